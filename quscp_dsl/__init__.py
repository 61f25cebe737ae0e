"""Optimal control from a small language, on convex solvers or annealers."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from quscp_dsl.core.errors import (
    FileError,
    ModelError,
    OptionError,
    QuscpError,
    SolverUnavailableError,
)
from quscp_dsl.version import __version__

if TYPE_CHECKING:
    from quscp_dsl.api import solve
    from quscp_dsl.api.result import Result, load_result
    from quscp_dsl.language.load import load, parse
    from quscp_dsl.language.model import Model

__all__ = [
    "FileError",
    "Model",
    "ModelError",
    "OptionError",
    "QuscpError",
    "Result",
    "SolverUnavailableError",
    "__version__",
    "load",
    "load_result",
    "parse",
    "solve",
]

# Imported on first use, so that the command starts without NumPy or SymPy.
_HOMES = {
    "Model": "language.model",
    "Result": "api.result",
    "load": "language.load",
    "load_result": "api.result",
    "parse": "language.load",
    "solve": "api",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module '{__name__}' has no attribute '{name}'")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
