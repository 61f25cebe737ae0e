"""The outer loop and its step rules."""
