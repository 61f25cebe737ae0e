"""The record of a solve: a read-only view of a result file's data."""

import math
from typing import Any

import numpy as np

from quscp_dsl.core.arrays import Array
from quscp_dsl.results.shown_units import objective_unit


def entry_value(entry: dict[str, Any]) -> Any:
    """The number or array of a `{"value" | "values", "unit"}` entry; null becomes NaN."""
    array = np.array(entry["values"] if "values" in entry else entry["value"], dtype=float)
    return float(array) if array.ndim == 0 else array


def _number(value: float | None) -> float:
    return math.nan if value is None else float(value)


class Record:
    """A result's data by name, in the model's declared units.

    This is all that the layers below the Python interface know of a result. Users get its
    subclass `Result`, which also saves, samples and draws itself.

    Args:
        data: The content of a result file.
    """

    def __init__(self, data: dict[str, Any]) -> None:
        self.data = data

    def __repr__(self) -> str:
        name = self.data.get("model", {}).get("name", "model")
        unit, factor = objective_unit(self.data["objective"])
        objective = f"{self.objective / factor:.8g} {unit}".rstrip()
        return f"<Result of {name}: {self.status}, objective {objective}>"

    def _group(self, key: str) -> dict[str, Any]:
        return {name: entry_value(entry) for name, entry in (self.data.get(key) or {}).items()}

    @property
    def status(self) -> str:
        """converged, infeasible, unbounded, stalled, limit, interrupted, failed or simulated."""
        return self.data["status"]

    @property
    def message(self) -> str:
        """Why the run ended as it did, and what to try if it did not converge."""
        return self.data["message"]

    @property
    def stop_rule(self) -> str | None:
        """The name of the rule that ended the run."""
        return self.data.get("stop_rule")

    @property
    def warnings(self) -> list[str]:
        """What needs a second look, a sentence each. A converged result may have some."""
        return list(self.data.get("warnings") or [])

    @property
    def objective(self) -> float:
        """The objective as the model writes it, in SI units."""
        return _number(self.data["objective"]["value"])

    @property
    def outputs(self) -> dict[str, Any]:
        """Each `output` by name: a number or vector, or a series if it varies in time."""
        return self._group("outputs")

    @property
    def time(self) -> Array:
        """The time of each node. Nodes need not be evenly spaced."""
        return entry_value(self.data["time"])

    @property
    def phases(self) -> dict[str, dict[str, Any]]:
        """Each phase by name, in order; none for a model without phases.

        It has its `start`, `end` and `duration`, and its `nodes` as a slice of every series.
        """
        return {
            phase["name"]: {key: _number(phase[key]) for key in ("start", "end", "duration")}
            | {"nodes": slice(phase["first"], phase["last"] + 1)}
            for phase in self.data.get("phases") or ()
        }

    @property
    def states(self) -> dict[str, Array]:
        """Each state by name, at the nodes."""
        return self._group("states")

    @property
    def controls(self) -> dict[str, Array]:
        """Each control by name, at the nodes."""
        return self._group("controls")

    @property
    def free(self) -> dict[str, Any]:
        """Each free variable by name."""
        return self._group("free")

    @property
    def params(self) -> dict[str, Any]:
        """Each param by name, as this run had it."""
        return self._group("params")

    @property
    def costates(self) -> dict[str, Array]:
        """By state: the objective's change, in SI, for a unit jump of the state at each node."""
        return self._group("costates")

    @property
    def multipliers(self) -> dict[str, Any]:
        """By label: the objective's change, in SI, for a unit rise of the right side."""
        return self._group("multipliers")

    @property
    def units(self) -> dict[str, str]:
        """The declared unit of time and of each param, variable and output, by name.

        A quantity without a unit has "". `"objective"` gives the SI unit of `objective`, unless
        the model has a name like it.
        """
        data, clock = self.data, self.data["time"]
        found = {"objective": data["objective"]["unit"], clock.get("name") or "time": clock["unit"]}
        for group in ("params", "free", "states", "controls", "outputs"):
            found |= {name: entry["unit"] for name, entry in (data.get(group) or {}).items()}
        return found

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
        """How many subproblems were solved."""
        return self.data["iterations"]

    @property
    def solve_seconds(self) -> float:
        """Wall time from the compiled model to the last iterate."""
        return _number(self.data["solve_seconds"])

    @property
    def qubo(self) -> dict[str, Any] | None:
        """Calls, binaries, builder and sampler; `None` on a continuous back end."""
        return self.data["qubo"]

    @property
    def history(self) -> list[dict[str, Any]]:
        """A row for each iteration."""
        return self.data.get("history") or []
