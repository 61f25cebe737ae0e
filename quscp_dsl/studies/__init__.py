"""Work made of several solves or subproblems: sweeps, comparisons, emitted files."""
