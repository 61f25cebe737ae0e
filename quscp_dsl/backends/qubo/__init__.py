"""Subproblems as QUBOs: penalty form, encoding, builders, devices and refinement."""
