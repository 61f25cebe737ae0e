"""A controller's fast path: SQP on a horizon of dense stages, in native code.

`newton` iterates. `stages` evaluates and linearises the horizon, `interior_point` solves the
quadratic program, and `riccati` its linear systems. `horizon` has the memory that they share.
"""
