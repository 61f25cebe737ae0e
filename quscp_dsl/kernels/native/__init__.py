"""Machine code through LLVM: a small compiler, its cache, and kernels on vectors of segments."""
