"""Phases laid end to end on one axis, so that the engine solves them as one problem."""
