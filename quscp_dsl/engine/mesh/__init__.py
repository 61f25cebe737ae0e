"""Error estimates and refinement of the grid."""
