"""What samples a QUBO: local samplers, the simulated QPU and D-Wave's cloud."""
