"""What solves a subproblem: convex solvers, or samplers of QUBOs."""
