"""Expressions as a graph, their derivatives, and the NumPy code that evaluates them."""
