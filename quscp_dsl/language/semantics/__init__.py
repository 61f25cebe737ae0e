"""A syntax tree to the checked SymPy model."""
