"""The best schedule on a grid, with a proof. Only convex back ends take these routes."""
