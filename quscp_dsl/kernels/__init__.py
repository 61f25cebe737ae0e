"""Vector functions of a model, with their derivatives, as code that can be run.

A *kernel* is one such function: the rates, the path constraints, the outputs. `graph` turns SymPy
expressions into shared scalar operations and differentiates them. `codegen` writes those as NumPy
source, which `function` runs, and as a `tape`, which `native` runs as machine code. `enclosing`
runs the same source on intervals, to bound a function between samples. `implicit`, `linear` and
`newton` solve systems of equations inside a kernel.

A kernel's inputs are its variables, any *signals* (further inputs, by which it is not
differentiated), the params, and the *fraction*: the share of the time span that has passed.
"""
