"""A model as a smooth program with cones."""
