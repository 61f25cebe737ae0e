"""Subproblems on convex solvers."""
