"""What a result says of a model's phases."""

from typing import Any

import numpy as np

from quscp_dsl.compiler.compiled import Statement
from quscp_dsl.compiler.instance import Instance
from quscp_dsl.core.arrays import Array, Mask
from quscp_dsl.transcription.events.phases import phase_nodes
from quscp_dsl.transcription.verifier import Verifier

_FLYBY_UNITS = {"speed": ("km/s", 1e3), "turn": ("deg", np.pi / 180), "periapsis": ("km", 1e3)}
_IDLE_BURN = 1e-4  # of the relative speed


def phase_entries(verifier: Verifier, own_frees: dict[str, Any]) -> dict[str, Any]:
    """`phases`, `flybys` and `axis`. `own_frees` are the entries of the phases' free variables."""
    instance, path = verifier.instance, verifier.trajectory
    phases = instance.model.phases
    if phases is None:
        return {}
    times = instance.phase_times(path.frees) / instance.model.time.unit.factor
    inputs = verifier.inputs(path.states[:1], path.mesh[:1])[:, 0]
    measures = iter(instance.function(phases.flybys).value(inputs))
    found: dict[str, Any] = {"phases": [], "flybys": []}
    nodes = phase_nodes(instance, path.mesh)
    for phase, own, start, end in zip(phases.each, nodes, times, times[1:], strict=False):
        places = {"name": phase.name, "first": own.start, "last": own.stop - 1}
        span = {"start": start, "end": end, "duration": end - start}
        found["phases"].append(places | span | {"jumps": phase.jumped})
        for body in phase.flybys:
            flyby = {"body": body, "phase": phase.name, "time": start}
            for key, (unit, factor) in _FLYBY_UNITS.items():
                flyby[key] = {"value": next(measures) / factor, "unit": unit}
            impulse, burn = next(measures), next(measures)
            if not np.isnan(burn):
                flyby["burn"] = {"value": impulse / 1e3, "unit": "km/s"}
            found["flybys"].append(flyby)
    return found | {"axis": {"nodes": path.mesh, "free": own_frees}}


def burn_warnings(verifier: Verifier) -> list[str]:
    """A sentence for each powered flyby whose free variable exceeds the impulse that it needs."""
    instance, path = verifier.instance, verifier.trajectory
    if (phases := instance.model.phases) is None:
        return []
    inputs = verifier.inputs(path.states[:1], path.mesh[:1])[:, 0]
    measures = instance.function(phases.flybys).value(inputs).reshape(-1, 5)
    names = (phase.name for phase in phases.each for _ in phase.flybys)
    return [
        f"The flyby that begins phase {name} needs a burn of {impulse / 1e3:.6g} km/s, but its "
        f"free variable is {burn / 1e3:.6g} km/s, since nothing in the model is better for a "
        "smaller one."
        for name, (speed, _, _, impulse, burn) in zip(names, measures, strict=True)
        if burn - impulse > _IDLE_BURN * speed
    ]


def rate_statements(instance: Instance, mesh: Array, index: int) -> list[tuple[Statement, Mask]]:
    """The statements that move a state or a running integral, each with its segments."""
    model, phases = instance.model, instance.phase_of(mesh)
    before, after, found = phases[:-1], phases[1:], []
    for k, phase in enumerate(model.phases.each if model.phases else ()):
        for lines, own in ((phase.rates, before == k), (phase.jumps, before < k)):
            if index in lines and (segments := own & (after == k)).any():
                found.append((Statement(*lines[index]), segments))
    return found or [(model.dynamics[index], np.ones(len(before), dtype=bool))]
