"""A compiled model as a scaled nonlinear program on a grid."""
