"""The result of a solve: a thin view of the result file's data."""

import math
from os import PathLike
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

Array = NDArray[np.float64]


def entry_value(entry: dict[str, Any]) -> Any:
    """The number or array of a `{"value" | "values", "unit"}` entry; null becomes NaN."""
    array = np.array(entry["values"] if "values" in entry else entry["value"], dtype=float)
    return float(array) if array.ndim == 0 else array


def _number(value: float | None) -> float:
    return math.nan if value is None else float(value)


class Result:
    """What a solve found, in the model's declared units.

    `data` is the result file's content. A series has a row for each node, and a vector a column
    for each component. A number that was not finite reads as NaN.
    """

    def __init__(self, data: dict[str, Any]) -> None:
        self.data = data

    def __repr__(self) -> str:
        name = self.data.get("model", {}).get("name", "model")
        return f"<Result of {name}: {self.status}, objective {self.objective:.8g}>"

    def _group(self, key: str) -> dict[str, Any]:
        return {name: entry_value(entry) for name, entry in (self.data.get(key) or {}).items()}

    @property
    def status(self) -> str:
        """converged, infeasible, unbounded, stalled, limit, interrupted or failed."""
        return self.data["status"]

    @property
    def message(self) -> str:
        return self.data["message"]

    @property
    def stop_rule(self) -> str | None:
        """The name of the rule that ended the run."""
        return self.data.get("stop_rule")

    @property
    def objective(self) -> float:
        """The objective as the model writes it, in SI units."""
        return _number(self.data["objective"]["value"])

    @property
    def outputs(self) -> dict[str, Any]:
        return self._group("outputs")

    @property
    def time(self) -> Array:
        return entry_value(self.data["time"])

    @property
    def states(self) -> dict[str, Array]:
        return self._group("states")

    @property
    def controls(self) -> dict[str, Array]:
        return self._group("controls")

    @property
    def free(self) -> dict[str, Any]:
        return self._group("free")

    @property
    def params(self) -> dict[str, Any]:
        return self._group("params")

    @property
    def costates(self) -> dict[str, Array]:
        return self._group("costates")

    @property
    def multipliers(self) -> dict[str, Any]:
        """The multiplier of each labelled constraint."""
        return self._group("multipliers")

    @property
    def violation(self) -> float:
        """The largest scaled violation of the dynamics and constraints at the nodes."""
        return _number(self.data["violation"])

    @property
    def verification(self) -> dict[str, Any]:
        """`state_error` and `path_violation`, from an independent integration."""
        return self.data["verification"]

    @property
    def iterations(self) -> int:
        return self.data["iterations"]

    @property
    def solve_seconds(self) -> float:
        return _number(self.data["solve_seconds"])

    @property
    def qubo(self) -> dict[str, Any] | None:
        """Calls, binaries, builder and sampler; `None` on a continuous back end."""
        return self.data["qubo"]

    @property
    def history(self) -> list[dict[str, Any]]:
        """A row for each iteration."""
        return self.data.get("history") or []

    def save(self, path: str | PathLike[str]) -> None:
        """Write the result file. The path holds its old content until the new is complete."""
        from quscp_dsl.results.files import save_result

        save_result(self, path)

    def at(self, time: ArrayLike) -> dict[str, Any]:
        """Every state, control and output series by name, at a time or at an array of times.

        Times are in the declared unit and within the span, ends included. States are integrated
        from the nodes, not interpolated.
        """
        from quscp_dsl.results.dense import sample

        times = np.asarray(time, dtype=float)
        sampled = sample(self, times.ravel())
        found = {}
        for group in ("states", "controls", "outputs"):
            for name, series in sampled[group].items():
                if "values" in self.data[group][name]:
                    shaped = np.reshape(series, times.shape + np.shape(series)[1:])
                    found[name] = float(shaped) if shaped.ndim == 0 else shaped
        return found
