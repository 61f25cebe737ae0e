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
from quscp_dsl.core.warning import QuscpWarning
from quscp_dsl.version import __version__

if TYPE_CHECKING:
    from quscp_dsl.api import solve
    from quscp_dsl.api.controller import Controller
    from quscp_dsl.api.model import Model, load, parse
    from quscp_dsl.api.result import Result, load_result
    from quscp_dsl.api.runs import Runs
    from quscp_dsl.api.simulating import simulate
    from quscp_dsl.studies.sweep.results import SweepResults, sweep

__all__ = [
    "Controller",
    "FileError",
    "Model",
    "ModelError",
    "OptionError",
    "QuscpError",
    "QuscpWarning",
    "Result",
    "Runs",
    "SolverUnavailableError",
    "SweepResults",
    "__version__",
    "load",
    "load_result",
    "parse",
    "simulate",
    "solve",
    "sweep",
]

# Imported on first use, so that the command starts without NumPy or SymPy.
_HOMES = {
    "Controller": "api.controller",
    "Model": "api.model",
    "Result": "api.result",
    "Runs": "api.runs",
    "SweepResults": "studies.sweep.results",
    "load": "api.model",
    "load_result": "api.result",
    "parse": "api.model",
    "simulate": "api.simulating",
    "solve": "api",
    "sweep": "studies.sweep.results",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module '{__name__}' has no attribute '{name}'")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
