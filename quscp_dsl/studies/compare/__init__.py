"""Builders, QUBOs and back ends side by side."""
