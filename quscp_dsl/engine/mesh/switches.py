"""The times at which a control jumps."""

from dataclasses import dataclass

import numpy as np

from quscp_dsl.core.arrays import Array
from quscp_dsl.engine.mesh.settings import SWITCHES
from quscp_dsl.transcription.problem import Problem
from quscp_dsl.transcription.trajectory import Values


@dataclass(frozen=True)
class Switch:
    """Where a control changes abruptly."""

    control: str
    fraction: float  # of the span
    length: float  # of the steepest segment, as a share of the span


def find_switches(problem: Problem, values: Values) -> list[Switch]:
    """The jumps of all controls, in order of time. A vector control is judged by its norm.

    Angles are left out, because an angle may jump freely while it has no effect.
    """
    program, found = problem.program, []
    mesh = problem.form.trajectory(values, problem.mesh).mesh
    for control in problem.form.instance.model.controls:
        if control.start not in program.angle_controls:
            series = values.nodes[:, program.flowing :][:, control.span]
            signal = np.linalg.norm(series, axis=1) if control.size > 1 else series[:, 0]
            scale = problem.scales.variables[program.flowing :][control.span].max()
            if np.ptp(signal) > SWITCHES.least_range * scale:
                found += [Switch(control.name, *jump) for jump in _jumps(mesh, signal)]
    return sorted(found, key=lambda switch: switch.fraction)


def _jumps(mesh: Array, signal: Array) -> list[tuple[float, float]]:
    """The time and the steepest segment's length for each jump of `signal`, as shares of the span.

    The time is that of the ideal step with the same integral as the signal over the steep stretch.
    """
    changes, lengths, least = np.abs(np.diff(signal)), np.diff(mesh), SWITCHES.jump * np.ptp(signal)
    slopes, left = changes / lengths, np.where(lengths <= SWITCHES.longest, changes, 0.0)
    jumps = []
    while left.max() > least / 2:
        steepest = int(left.argmax())
        first, last = max(steepest - 1, 0), min(steepest + 2, len(changes))
        left[first:last] = 0.0
        rise = signal[last] - signal[first]
        beside = np.append(slopes[:first][-1:], slopes[last:][:1])
        if abs(rise) > least and np.all(beside < SWITCHES.calm * slopes[steepest]):
            span = slice(first, last + 1)
            area = np.trapezoid(signal[span] - signal[first], mesh[span])
            middle = np.clip(mesh[last] - area / rise, mesh[first], mesh[last])
            jumps.append((float(middle), float(lengths[steepest])))
    return jumps
