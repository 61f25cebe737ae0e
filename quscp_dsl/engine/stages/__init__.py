"""One stage of a solve: what it is, what it starts from, and where the solver stands on it."""
