"""Automatic scales for variables, constraints and the cost."""
