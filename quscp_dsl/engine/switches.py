"""The times at which a control jumps."""

from dataclasses import dataclass

import numpy as np

from quscp_dsl.transcription.layout import Array
from quscp_dsl.transcription.problem import Problem
from quscp_dsl.transcription.trajectory import Values

_JUMP = 0.3  # of the control's range, within two segments
_CALM = 0.25  # of the jump: the most that the segments either side may change


@dataclass(frozen=True)
class Switch:
    control: str
    fraction: float  # of the span


def find_switches(problem: Problem, values: Values) -> list[Switch]:
    """A vector control is judged by its length. Free angles only seem to jump, while idle."""
    program, found = problem.program, []
    for control in problem.form.instance.model.controls:
        if control.start not in program.angles:
            series = values.nodes[:, program.flowing :][:, control.span]
            signal = np.linalg.norm(series, axis=1) if control.size > 1 else series[:, 0]
            scale = problem.scales.variables[program.flowing :][control.span].max()
            if np.ptp(signal) > 0.05 * scale:
                found += [Switch(control.name, at) for at in _jumps(problem.mesh, signal)]
    return sorted(found, key=lambda switch: switch.fraction)


def _jumps(mesh: Array, signal: Array) -> list[float]:
    """Where a step would have the same area as each steep stretch of the signal."""
    changes = np.abs(np.diff(signal))
    jumps = []
    while (steepest := int(changes.argmax())) >= 0 and changes[steepest] > _JUMP / 2 * np.ptp(signal):
        first, last = max(steepest - 1, 0), min(steepest + 2, len(changes))
        rise = signal[last] - signal[first]
        beside = np.concatenate([np.diff(signal)[max(first - 1, 0) : first], np.diff(signal)[last : last + 1]])
        changes[first:last] = 0.0
        if abs(rise) > _JUMP * np.ptp(signal) and np.all(np.abs(beside) < _CALM * abs(rise)):
            span = slice(first, last + 1)
            area = np.trapezoid(signal[span] - signal[first], mesh[span])
            jumps.append(float(np.clip(mesh[last] - area / rise, mesh[first], mesh[last])))
    return jumps
