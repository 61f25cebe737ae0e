"""What every layer shares: errors, array types, cones, statuses and the convex subproblem."""
