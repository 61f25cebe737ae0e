"""Scalars, vectors and matrices of SymPy expressions, and the operations on them."""
