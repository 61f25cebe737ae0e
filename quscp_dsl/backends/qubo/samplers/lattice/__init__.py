"""A classical sampler for QUBOs whose bits are those of fixed-point numbers."""
