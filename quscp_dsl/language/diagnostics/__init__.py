"""Hints, notes and syntax errors."""
