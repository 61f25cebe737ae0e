"""The integrators as machine code, on eight segments at a time.

Each module mirrors one of the NumPy modules a level above, which states the method and is the
reference in tests. The routines are written in the subset of Python that `kernels.native` compiles:

- A *vector* holds one number for each of eight *lanes*, and a lane is one segment. The eight
  segments that step together are a *group*.
- `Vectors`, `Floats` and `Ints` are pointers, so `work + n` is the part of `work` from entry n on.
- Nothing is allocated. Each routine cuts its arrays out of one `work` buffer that Python provides.
- Lanes cannot branch apart, so a choice is `where(condition, a, b)`.
"""
