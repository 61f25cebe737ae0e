"""The quadratic model of the cost that a QUBO holds."""
