"""The units in which the objective, multipliers and inferred units are shown. The file keeps SI.

This is arithmetic on the units' text, because a cached run does not load the unit library.
"""

import math
import re
from collections import Counter
from typing import TYPE_CHECKING, Any

from quscp_dsl.core.dates import DATE_UNIT

if TYPE_CHECKING:
    from quscp_dsl.compiler.compiled import CompiledModel

Powers = dict[str, int]

# In order of preference.
_DERIVED: dict[str, Powers] = {
    "N": {"kg": 1, "m": 1, "s": -2},
    "J": {"kg": 1, "m": 2, "s": -2},
    "W": {"kg": 1, "m": 2, "s": -3},
    "Pa": {"kg": 1, "m": -1, "s": -2},
    "V": {"kg": 1, "m": 2, "s": -3, "A": -1},
}
_FACTOR = re.compile(r"([*/])(1|[^\W\d]+\d*)(?:\^(-?\d{1,3}))?")


def _powers(unit: str) -> Powers | None:
    """Of a unit such as `kg*m^2/s`; `None` for one that is written in another way."""
    if _FACTOR.sub("", f"*{unit or 1}"):
        return None
    found: Counter[str] = Counter()
    for sign, name, power in _FACTOR.findall(f"*{unit}"):
        found[name] += int(power or 1) * (1 if sign == "*" else -1) * (name != "1")
    return {name: power for name, power in found.items() if power}


def _times(first: Powers, second: Powers, exponent: int) -> Powers:
    total = {name: first.get(name, 0) + exponent * second.get(name, 0) for name in first | second}
    return {name: power for name, power in total.items() if power}


def _text(powers: Powers) -> str:
    def raised(name: str, power: int) -> str:
        return name if power == 1 else f"{name}^{power}"

    above = "*".join(raised(name, power) for name, power in powers.items() if power > 0)
    below = "".join("/" + raised(name, -power) for name, power in powers.items() if power < 0)
    return (above or "1") + below if below else above


def simplified(unit: str) -> str:
    """The SI `unit` with a derived unit, where that takes fewer factors: `N^2*s`."""
    powers = _powers(unit)
    if not powers:
        return unit
    forms = [
        {name: exponent} | _times(powers, derived, -exponent)
        for name, derived in _DERIVED.items()
        for exponent in (1, 2)
        if name not in powers
    ]
    return _text(min([powers, *forms], key=len))


def shown_unit(unit: str, source: str) -> str:
    """`unit` as it is if the model's text, `source`, has it; simplified if it was inferred."""
    return unit if unit in source else simplified(unit)


def interval_unit(unit: str) -> str:
    """The unit of a difference between two values in `unit`: days, where they are dates."""
    return re.sub(rf"\b{DATE_UNIT}\b", "day", unit)


def per(above: str, below: str) -> str:
    """The unit `above` over the unit `below`. Factors cancel, unless all do: `kg/kg` says more."""
    bare = below[1:-1] if below[:1] + below[-1:] == "()" else below
    first, second = _powers(above), _powers(bare)
    if first and second and first.keys() & second.keys() and (left := _times(first, second, -1)):
        return _text(left)
    return f"{above or 1}/{below}"


def written_unit(model: "CompiledModel") -> tuple[str, float]:
    """The unit that its own terms give the objective of `model`, and that unit's size in SI."""
    unit = model.objective_written_unit
    declared = (*model.scalar_outputs, *model.states, *model.frees, *model.params)
    for other in (each.unit for each in declared if unit.si_text):
        same = other.si_text == unit.si_text and math.isclose(other.factor, unit.factor)
        # `kWh`, if the model has it, for `kW*h`; but a date is not a number of days.
        if same and other.text != other.si_text and DATE_UNIT not in (unit.text, other.text):
            return other.text, other.factor
    return simplified(unit.text) if unit.text == unit.si_text else unit.text, unit.factor


def choose_objective_unit(model: "CompiledModel", data: dict[str, Any]) -> dict[str, Any]:
    """The entry `objective.shown` for the result `data` of `model`: a unit, and its size in SI.

    It is the unit of an output that equals the objective, or else the one that the objective's
    own terms give it.
    """
    value, unit = data["objective"]["value"], model.objective_unit
    for output in model.scalar_outputs:
        own = data["outputs"][output.name]["value"]
        if (
            value
            and isinstance(own, float)
            and output.unit.si_text == unit.si_text
            and math.isclose(abs(own * output.unit.factor), abs(value), rel_tol=1e-12)
        ):
            return {"unit": output.unit.text, "factor": output.unit.factor}
    return dict(zip(("unit", "factor"), written_unit(model), strict=True))


def objective_unit(objective: dict[str, Any]) -> tuple[str, float]:
    """The unit in which to show a result's `objective` entry, and its size in SI."""
    shown = objective.get("shown")
    if shown and shown["factor"]:
        return shown["unit"], shown["factor"]
    return simplified(objective["unit"]), 1.0


def _divided(value: Any, factor: float) -> Any:
    if isinstance(value, list):
        return [_divided(part, factor) for part in value]
    return None if value is None else value / factor


def shown_entry(entry: dict[str, Any], objective: dict[str, Any]) -> dict[str, Any]:
    """`entry` is in the SI unit of `objective`, alone or per another; this is it as shown."""
    unit, factor = objective_unit(objective)
    prefix, parts = f"{objective['unit'] or 1}/", []
    for part in entry["unit"].split(", "):  # a vector's components may differ
        if part in (objective["unit"], objective["unit"] or "1"):
            parts.append(unit or part)
        elif part.startswith(prefix):
            parts.append(per(*map(interval_unit, (unit, part.removeprefix(prefix)))))
        else:
            return entry
    keys = entry.keys() & {"value", "values", "loosened"}
    values = {key: _divided(entry[key], factor) for key in keys}
    return entry | values | {"unit": interval_unit(", ".join(parts))}
