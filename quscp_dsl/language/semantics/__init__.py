"""Statements to the checked SymPy model."""
