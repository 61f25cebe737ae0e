"""A model as a scaled numeric problem on a grid, and a solution back in SI units."""
