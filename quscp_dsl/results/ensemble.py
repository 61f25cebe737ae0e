"""Many simulated runs of one model, in its declared units."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from quscp_dsl.core.arrays import Array, Mask
from quscp_dsl.core.unit import Unit
from quscp_dsl.core.wording import component_units
from quscp_dsl.results.record import Record


@dataclass(frozen=True)
class Breaches:
    """How each run fares with one statement of the model.

    `amounts` (runs,) are by how much it is exceeded, in `unit`, and negative where there is room.
    """

    label: str | None
    line: int
    text: str
    unit: Unit
    is_equality: bool
    amounts: Array
    is_broken: Mask


@dataclass(frozen=True, repr=False, eq=False)
class Ensemble:
    """The first axis of every array but `time` is the run. `nominal` is at the mean params."""

    nominal: Record
    time: Array
    params: dict[str, Array]
    states: dict[str, Array]
    controls: dict[str, Array]
    outputs: dict[str, Array]
    objective: Array
    failed: Mask
    breaches: list[Breaches]
    cautions: list[str]

    def __len__(self) -> int:
        return len(self.failed)

    @property
    def units(self) -> dict[str, str]:
        """The declared unit of each name, as a result gives them."""
        return self.nominal.units

    @property
    def warnings(self) -> list[str]:
        """What needs a second look, a sentence each."""
        found = [*self.nominal.warnings, *self.cautions]
        if count := int(self.failed.sum()):
            found.append(
                f"{count} of the {len(self)} runs could not be integrated to the end. They are NaN "
                "from there on, and the spreads leave those values out."
            )
        return found

    @property
    def broken(self) -> dict[str, Mask]:
        """For each range, limit and end condition, by its label or else its text: which runs
        break it. The mean is the share of such runs."""
        found: dict[str, Mask] = {}
        for each in self.breaches:
            name = each.label or each.text
            found[name] = found.get(name, False) | each.is_broken
        return found

    def is_series(self, output: str) -> bool:
        """Whether the output of this name varies in time."""
        return "values" in self.nominal.data["outputs"][output]

    def columns(self) -> list[tuple[str, str, Any]]:
        """The name, unit and values of all that has one number for each run."""
        units = self.units
        single = {name: own for name, own in self.outputs.items() if not self.is_series(name)}
        ends = {f"final({name})": own[:, -1] for name, own in self.states.items()}
        units |= {f"final({name})": units[name] for name in self.states}
        found = [
            (
                name + f"[{index}]" * (values.ndim > 1),
                component_units(units[name], index + 1)[index],
                column,
            )
            for name, values in (self.params | single | ends).items()
            for index, column in enumerate(values.reshape(len(self), -1).T)
        ]
        if self.nominal.data["objective"].get("sense") and "objective" not in single:
            found.append(("objective", self.nominal.data["objective"]["unit"], self.objective))
        return found + [(f"breaks {name}", "", 1 * own) for name, own in self.broken.items()]


def finite(values: Array) -> Array:
    """Those of the runs' `values` that are numbers."""
    return values[np.isfinite(values)]
