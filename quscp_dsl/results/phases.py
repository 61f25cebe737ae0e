"""Between a result's phases and the axis on which the engine lays them."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from quscp_dsl.compiler.compiled import Quantity
from quscp_dsl.compiler.instance import Instance
from quscp_dsl.core.arrays import Array, Mask
from quscp_dsl.core.errors import OptionError, suggestion


def listed_name(instance: Instance, quantity: Quantity) -> str:
    """A variable's name in a result. The controls of several phases may share one."""
    phases = instance.model.phases
    return phases.listed_as.get(quantity.name, quantity.name) if phases else quantity.name


def exists_at(instance: Instance, quantity: Quantity, fractions: Array) -> Mask:
    """Whether each fraction of the span lies in a phase that has the variable."""
    return np.isin(instance.phase_of(fractions), quantity.phases) | (not quantity.phases)


def listed(
    instance: Instance, series: Mapping[Quantity, Array], fractions: Array
) -> dict[str, Array]:
    """These series by their names in a result, with NaN where a phase lacks one."""
    found: dict[str, Array] = {}
    for quantity, values in series.items():
        own = found.setdefault(listed_name(instance, quantity), np.full(values.shape, np.nan))
        exists = exists_at(instance, quantity, fractions)
        own[exists] = values[exists]
    return found


def places_on_axis(data: dict[str, Any], times: Array, phase: str | None) -> Array:
    """Where times, in the declared unit, lie in this phase or else in the last that has begun."""
    phases, nodes = data["phases"], np.array(data["axis"]["nodes"], dtype=float)
    starts, ends = (np.array([it[key] for it in phases], dtype=float) for key in ("start", "end"))
    own = np.maximum(np.searchsorted(starts, times, side="right") - 1, 0)
    if phase is not None:
        own[:] = phase_number(data, phase)
    lengths = (ends - starts)[own]
    shares = np.divide(times - starts[own], lengths, np.zeros(len(times)), where=lengths > 0)
    first, last = (nodes[[it[key] for it in phases]][own] for key in ("first", "last"))
    return np.clip((own + shares) / len(phases), first, last)


def phase_number(data: dict[str, Any], name: str) -> int:
    names = [phase["name"] for phase in data.get("phases") or ()]
    if name not in names:
        hint = suggestion(str(name), names) or f"; it has {', '.join(names) or 'none'}"
        raise OptionError(f"the result has no phase '{name}'{hint}")
    return names.index(name)
