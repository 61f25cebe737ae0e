"""The default QUBO method: a reduced-gradient descent in which a sampler picks every step."""
