"""An interior-point method for large subproblems, on a native banded factorisation."""
