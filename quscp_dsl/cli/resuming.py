"""What `--resume` takes from a result file, which may be a stranger's."""

import argparse
import os
from itertools import cycle
from typing import TYPE_CHECKING, Any

from quscp_dsl.cli.console import note
from quscp_dsl.core.errors import FileError, OptionError
from quscp_dsl.options import DECLARATIONS, Options

if TYPE_CHECKING:
    from quscp_dsl.api.result import Result

# These may be what stopped the run, so they are given afresh.
BUDGETS = ("max_iterations", "max_calls", "time_limit")


def earlier_run(arguments: argparse.Namespace) -> "Result | None":
    """The run that `arguments` continue. A bare `--resume` starts afresh until `--out` exists."""
    if arguments.resume is None:
        return None
    if not arguments.resume and not arguments.out:
        raise OptionError("--resume needs the file to continue: give it, or give --out")
    if not arguments.resume and not os.path.exists(arguments.out):  # noqa: PTH110
        note(f"there is no {arguments.out} to resume yet: starting afresh")
        return None

    from quscp_dsl.api.result import load_result

    path = arguments.resume or arguments.out
    earlier = load_result(path)
    if arguments.model and not len(earlier.time):
        note(f"the run in {path} had no iterate yet: starting afresh")
        return None
    if not earlier.data.get("model"):
        raise FileError(f"{path} holds no model, so it cannot be resumed; try --guess")
    return earlier


def backend_flags(result: "Result") -> list[str]:
    """The options of `result` that only a command line may set, as its words."""
    words, defaults = [], Options()
    for name, value in result.data["options"].items():
        if not DECLARATIONS[name].in_model and value != getattr(defaults, name):
            words += ["--" + name.replace("_", "-"), *([] if value is True else [str(value)])]
    return words


def repeated_options(earlier: "Result", given: dict[str, Any]) -> dict[str, Any]:
    """The numerical options of the run `earlier`: a result may set no more than a model may.

    The options now `given` must name its back end again, so that a file never picks what runs or
    what is paid for, and a cloud run is never finished locally by accident.
    """
    stored = earlier.data.get("options") or {}
    if "backend" not in given and stored.get("backend", "auto") not in ("auto", "clarabel"):
        raise OptionError(
            f"that run used --backend {str(stored['backend'])[:20]}, and a result file never "
            "chooses the back end: give --backend again"
        )
    # Naming the segments of a grid that the run chose for itself would fix it.
    left_out = {*BUDGETS, *["segments"] * bool(earlier.verification.get("automatic_grid"))}
    return {
        name: value
        for name, value in stored.items()
        if name in DECLARATIONS and DECLARATIONS[name].in_model and name not in left_out
    }


def repeated_params(earlier: "Result") -> dict[str, str]:
    """The `--set` values of the run `earlier`, in SI so that they are the same to the last bit."""
    from quscp_dsl.results.si import saved_overrides

    found, params = {}, earlier.data.get("params") or {}
    for name, values in saved_overrides(earlier).items():
        units = (params.get(name, {}).get("si_unit") or "").split(", ")
        parts = [
            f"{value!r} [{unit}]" if unit not in ("", "1") else f"{value!r} * 1"
            for value, unit in zip(values, cycle(units))
        ]
        found[name] = f"({', '.join(parts)})"
    return found
