"""Events in time on a grid: break points, the nodes that follow them, and sums of samples."""
