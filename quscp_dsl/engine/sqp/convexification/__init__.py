"""From the Hessian of the Lagrangian to the convex model of a subproblem."""
