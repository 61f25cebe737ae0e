"""The last step on a grid that is not fixed: the switching times become continuous variables."""
