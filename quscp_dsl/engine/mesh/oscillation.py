"""Where a grid is too coarse to follow the model's own cycles, such as the days of a year.

The error estimates and the rows between the nodes take the path within a segment for a cubic at
most. If a segment holds several cycles, a grid twice as fine does no better, and so shows no error.
Cycles are therefore counted directly: within a segment, the total variation of a quantity over its
range is the number of its sweeps from one extreme to the other.
"""

import numpy as np

from quscp_dsl.core.arrays import Array
from quscp_dsl.engine.mesh.inspection import Inspection
from quscp_dsl.engine.mesh.settings import OSCILLATION
from quscp_dsl.transcription.events.grid import carries_a_jump
from quscp_dsl.transcription.scaling.probes import scatter


def unresolved_sweeps(look: Inspection) -> Array:
    """(segments,) the most sweeps of any rate or path limit; 0 where a cubic could make as many."""
    instance, mesh = look.state.problem.form.instance, look.mesh
    segments = len(mesh) - 1
    count = max(OSCILLATION.samples // segments, OSCILLATION.least_samples)
    # Irregular samples, since even ones can all fall on the same point of a cycle.
    shares = (np.arange(count) + 0.5 + 0.45 * scatter((count,))) / count
    fractions = (mesh[:-1, None] + np.diff(mesh)[:, None] * shares).ravel()
    inputs = look.dense.inputs(look.dense.moments(fractions))
    rates = instance.function(instance.model.rates).value(inputs, fractions)
    sides = instance.function(instance.model.limit_sides).value(inputs, fractions)
    excess = (sides[::2] - sides[1::2]) / look.violations.sizes[:, None]
    series = np.vstack([rates / look.scales.max(axis=0)[:, None], excess])
    series = np.nan_to_num(series, posinf=0.0, neginf=0.0).reshape(len(series), segments, count)
    ranges = np.ptp(series, axis=2)
    sweeps = np.abs(np.diff(series, axis=2)).sum(axis=2) / np.maximum(ranges, 1e-300)
    sweeps = np.where(ranges > look.tolerance, sweeps, 0.0).max(axis=0)
    return sweeps * (sweeps > OSCILLATION.resolved) * ~carries_a_jump(instance, mesh)
