"""Quicker imports, which keep a short run short."""

import dataclasses
import importlib.util
import marshal
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from types import CodeType
from typing import Any

# Importing `scipy.sparse` reads every attribute of NumPy, which would load these as well. Few
# solves use them, and they are a sixth of the command's start-up.
_RARELY_USED = ("f2py", "testing", "polynomial", "fft", "ctypeslib")
_MOST_METHODS = 5000  # that are remembered


@contextmanager
def quick_imports() -> Iterator[None]:
    """For a block that imports the solver."""
    defer_numpy_tools()
    with _remembered_dataclass_methods():
        yield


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


@contextmanager
def _remembered_dataclass_methods() -> Iterator[None]:
    """Keep the bytecode of the methods that `dataclasses` writes, as Python does for modules.

    It compiles them from text at every import, which is another sixth of the start-up. The same
    text gives the same code, so only the time changes.
    """
    from quscp_dsl.core.cache_files import entry_for, read_entry, write_entry

    entry = entry_for((sys.version, sys.flags.optimize), ".methods")
    saved = read_entry(entry)
    known: dict[str, CodeType] = marshal.loads(saved) if saved else {}
    count = len(known)

    def run(text: str, *namespaces: Any) -> None:
        if text not in known:
            known[text] = compile(text, "<string>", "exec", dont_inherit=True)
        exec(known[text], *namespaces)

    vars(dataclasses)["exec"] = run
    try:
        yield
    finally:
        vars(dataclasses).pop("exec", None)
        if len(known) > count:
            write_entry(entry, marshal.dumps(dict(list(known.items())[-_MOST_METHODS:])))
