"""A model's equations, or one of its subproblems, in a form that other tools read."""
