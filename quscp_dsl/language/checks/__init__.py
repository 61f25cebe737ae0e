"""Refuse a finished model that contradicts itself, with its params as written."""
