"""Kernels as machine code, through LLVM, on eight points (*lanes*) at once.

Routines are written in a `subset` of Python. `translator` and `ir` turn one into LLVM's text form,
and `machine` compiles and calls it. `program` runs a kernel's tape. The other modules are the
tape's operations, each the counterpart of a NumPy one in the package above.
"""
