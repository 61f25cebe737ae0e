"""Between a result's declared units and the engine's SI values."""

import sys
from typing import Any

import numpy as np

from quscp_dsl.compiler.compiled import Quantity
from quscp_dsl.compiler.instance import Instance
from quscp_dsl.core.arrays import Array, Mask
from quscp_dsl.core.errors import FileError, ModelError, OptionError
from quscp_dsl.results.phases import exists_at, listed_name
from quscp_dsl.results.record import Record, entry_value
from quscp_dsl.transcription.events.phases import phase_count
from quscp_dsl.transcription.trajectory import Trajectory

_APART = 1e-3  # of the saved grid, mixed into another so that its nodes stay apart


def declared(quantity: Quantity, values: Array) -> Array:
    """The quantity's part of SI `values` (..., components), in its own unit and shape."""
    own = values[..., quantity.span] / quantity.unit.factor
    return own if quantity.is_vector else own[..., 0]


def saved_overrides(result: Record) -> dict[str, list[float]]:
    """What `--set` changed in `result`, in SI.

    JSON has no infinity, so the largest number stands for it.
    """
    return {
        name: [value * np.inf if abs(value or 0) == sys.float_info.max else value for value in own]
        for name, own in (result.data.get("overrides") or {}).items()
    }


def saved_mesh(result: Record) -> Array:
    """The fraction of the span at each node of `result`. With phases, the span is their axis."""
    elapsed = (
        np.array(result.data["axis"]["nodes"]) if result.phases else result.time - result.time[0]
    )
    mesh = elapsed / elapsed[-1] if elapsed[-1] else np.linspace(0.0, 1.0, len(elapsed))
    if not np.all(np.diff(mesh) > 0):
        raise FileError("this result's times are not in order")
    return mesh


def _mesh_for(result: Record, instance: Instance, frees: Array | None) -> Array | None:
    """The nodes of `result` in the span of `instance`; None if that needs its `frees`.

    Where the two differ in their number of phases, equal shares of their whole times are matched.
    """
    mesh, count = saved_mesh(result), phase_count(instance)
    if max(len(result.phases), 1) == count:
        return mesh
    if frees is None:
        return None
    own, saved = (
        np.maximum.accumulate(it - it[0]) for it in (instance.phase_times(frees), result.time)
    )
    if not (own[-1] > 0 and saved[-1] > 0):
        return mesh
    places = np.interp(saved / saved[-1], own / own[-1], np.linspace(0.0, 1.0, count + 1))
    return places + _APART * (mesh - places)


def saved_trajectory(
    result: Record, instance: Instance, fallback: Trajectory | None = None
) -> Trajectory | None:
    """The values that `result` has for the variables of `instance`, matched by name.

    A variable that the result lacks comes from `fallback`.
    None means that the result does not fit: it lacks a variable and there is no fallback, or it
    has none of them.
    """
    model, mesh = instance.model, _mesh_for(result, instance, fallback.frees if fallback else None)
    if mesh is None:
        return None
    if fallback and not np.array_equal(fallback.mesh, mesh):
        fallback = fallback.on(mesh, instance.holds)
    of_phases = result.data["axis"]["free"] if result.phases else {}
    counts = (result.data.get("discrete") or {}).get("counts", {})
    saved = result.data | {"free": result.data["free"] | of_phases | counts}
    groups = [("states", model.states), ("controls", model.controls), ("free", model.frees)]
    tables, matched = [], 0
    for number, (key, quantities) in enumerate(groups):
        height = 1 if key == "free" else len(mesh)
        columns = [np.zeros((height, 0))]
        for quantity in quantities:
            entry = saved[key].get(listed_name(instance, quantity))
            values = _in_si(quantity, entry, height)
            if values is not None and key != "free" and (result.phases or model.phases):
                values = _filled(values, exists_at(instance, quantity, mesh))
            if values is not None and not np.isfinite(values).all():
                values = None
            matched += values is not None
            if values is None:
                if fallback is None:
                    return None
                spare = (fallback.states, fallback.controls, fallback.frees[None])[number]
                values = spare[:, quantity.span]
            columns.append(values)
        tables.append(np.hstack(columns))
    return Trajectory(mesh, tables[0], tables[1], tables[2][0]) if matched else None


def _filled(values: Array, is_own: Mask) -> Array:
    """(nodes, components), which stand still outside their own phases and where they are NaN."""
    known = np.flatnonzero(is_own & np.isfinite(values).all(axis=1))
    if not len(known):
        return np.full_like(values, np.nan)
    return values[known[np.maximum(np.searchsorted(known, np.arange(len(values)), "right") - 1, 0)]]


def _in_si(quantity: Quantity, entry: dict[str, Any] | None, height: int) -> Array | None:
    if entry is None:
        return None
    values = np.reshape(entry_value(entry), (height, -1))
    if values.shape[1] != quantity.size:
        return None
    if entry["unit"] == quantity.unit.text:
        return values * quantity.unit.factor
    from quscp_dsl.language.setting import parse_setting

    try:
        one = f"1 [{entry['unit']}]" if entry["unit"] else "1 * 1"
        return values * parse_setting(quantity.name, one, quantity.unit, 1)[0]
    except (OptionError, ModelError):
        return None
