"""Quicker imports, which keep a short run short."""

import importlib.util
import sys

# Importing `scipy.sparse` reads every attribute of NumPy, which would load these as well. Few
# solves use them, and they are a sixth of the command's start-up.
_RARELY_USED = ("f2py", "testing", "polynomial", "fft", "ctypeslib")


def defer_numpy_tools() -> None:
    """Import NumPy's rarer tools lazily: each is loaded, whole, on its first use."""
    import numpy

    for name in _RARELY_USED:
        full_name = f"numpy.{name}"
        spec = None if full_name in sys.modules else importlib.util.find_spec(full_name)
        if spec and spec.loader:
            spec.loader = importlib.util.LazyLoader(spec.loader)
            module = sys.modules[full_name] = importlib.util.module_from_spec(spec)
            spec.loader.exec_module(module)
            setattr(numpy, name, module)  # as `import` binds any submodule
