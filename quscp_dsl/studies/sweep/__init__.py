"""Trade studies: one solve for each point of a grid of params."""
