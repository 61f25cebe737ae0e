"""Optimal control from a small language, on convex solvers or annealers."""
