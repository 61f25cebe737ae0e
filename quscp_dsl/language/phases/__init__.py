"""Phases: their names, their times and the links between them."""
