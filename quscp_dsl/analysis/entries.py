"""The entries of a result that describe a trajectory, whether it was solved for or simulated."""

import math
import sys
from typing import Any

import numpy as np

from quscp_dsl.analysis.phases import phase_entries
from quscp_dsl.compiler.compiled import Quantity
from quscp_dsl.compiler.derived.variants import ADDED, span_of
from quscp_dsl.compiler.instance import Instance
from quscp_dsl.core.arrays import Array
from quscp_dsl.results.phases import listed, listed_name
from quscp_dsl.results.si import declared
from quscp_dsl.transcription.verifier import Verifier
from quscp_dsl.version import __version__

_LIBRARIES = (
    "numpy",
    "scipy",
    "piqp",
    "clarabel",
    "pyomo",
    "casadi",
    "cyipopt",
    "dimod",
    "dwave.samplers",
)


def source_entries(instance: Instance) -> dict[str, Any]:
    """`model`, `params`, `overrides` and `versions`: what the trajectory was computed from."""
    model, span = instance.model, span_of(instance.model)
    params = (it for it in model.params if not it.name.startswith(ADDED))
    return {
        **({"horizon": span.value} if span else {}),
        "model": {"name": model.name, "file": model.file, "text": model.text}
        | ({"files": dict(model.files), "read": model.read} if model.files else {}),
        "params": {each.name: _entry(each, instance.constants) for each in params},
        "overrides": {name: np.nan_to_num(own) for name, own in instance.overrides.items()},
        "versions": _versions(),
    }


def _entry(quantity: Quantity, values: Array) -> dict[str, Any]:
    key = "values" if values.ndim == 2 else "value"
    unit = quantity.unit
    return {key: declared(quantity, values), "unit": unit.text, "si_unit": unit.si_text}


def objective_and_outputs(verifier: Verifier) -> dict[str, Any]:
    """`objective` and `outputs`."""
    mesh = verifier.trajectory.mesh
    instance, model = verifier.instance, verifier.instance.model
    inputs = verifier.inputs(verifier.trajectory.states, mesh)
    scalars = instance.function(model.scalars).value(inputs[:, 0])
    series = instance.function(model.series).value(inputs, mesh).T
    outputs = [(each, scalars[1:]) for each in model.scalar_outputs]
    outputs += [(each, series) for each in model.series_outputs]
    outputs.sort(key=lambda pair: pair[0].location.line)
    return {
        "objective": {
            "value": scalars[0],
            "unit": model.objective_unit.text,
            "sense": model.objective and ("maximize" if model.maximize else "minimize"),
            "text": model.objective and model.objective.text,
        },
        "outputs": {each.name: _entry(each, values) for each, values in outputs},
    }


def variable_entries(verifier: Verifier) -> dict[str, Any]:
    """`time`, `states`, `controls`, `free` and `integrals`, and the keys of the phases."""
    instance, model, path = verifier.instance, verifier.instance.model, verifier.trajectory
    times = instance.times(path.mesh, path.frees) / model.time.unit.factor
    found: dict[str, Any] = {
        "time": {"values": times, "unit": model.time.unit.text, "name": model.time.name}
    }
    for key, quantities, values, part in (
        ("states", model.states, path.states, instance.states),
        ("controls", model.controls, path.controls, instance.controls),
        ("free", model.frees, path.frees, instance.frees),
    ):
        found[key] = _entries_with_ranges(instance, quantities, values, part)
        if key != "free":
            series = {each: declared(each, values) for each in quantities}
            for name, own in listed(instance, series, path.mesh).items():
                found[key][name]["values"] = own
    of_phases = model.frees[model.phases.frees :] if model.phases else ()
    own_frees = {each.name: found["free"].pop(each.name) for each in of_phases}
    return found | {"integrals": verifier.integrals} | phase_entries(verifier, own_frees)


def _entries_with_ranges(
    instance: Instance, quantities: tuple[Quantity, ...], values: Array, part: slice
) -> dict[str, Any]:
    """Variables that are listed under one name have the widest of their ranges."""
    entries: dict[str, Any] = {}
    for each in quantities:
        entry = entries.setdefault(listed_name(instance, each), _entry(each, values))
        lower, upper = (declared(each, bounds[part]) for bounds in (instance.lower, instance.upper))
        entry["lower"] = np.minimum(lower, entry.get("lower", lower))
        entry["upper"] = np.maximum(upper, entry.get("upper", upper))
    for entry in entries.values():
        entry |= {side: None for side in ("lower", "upper") if np.isinf(entry[side]).all()}
    return entries


def _versions() -> dict[str, str]:
    """Of what this process has loaded; asking the installer would take longer than a solve."""
    loaded = {name: getattr(sys.modules.get(name), "__version__", None) for name in _LIBRARIES}
    known = {name: str(version) for name, version in loaded.items() if version}
    return {"quscp": __version__, "python": sys.version.split()[0], **known}


def strict(value: Any) -> Any:
    """Plain JSON data, with null for what is not a finite number."""
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist() if np.isfinite(value).all() else strict(value.tolist())
    if isinstance(value, dict):
        return {key: strict(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [strict(each) for each in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
