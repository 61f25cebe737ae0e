"""Discrete decisions: the model as written, and the convexified one that the search works on."""
