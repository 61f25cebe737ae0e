"""The paper's Problems 2 and 3, and the inner loop of its Algorithm 1."""
