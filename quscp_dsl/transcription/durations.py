"""How the free variables move the ends of the span and of its phases.

`sizes` are the free variables' scales, from which differences are taken.
"""

import numpy as np

from quscp_dsl.compiler.instance import Instance
from quscp_dsl.core.arrays import Array


def time_slopes(instance: Instance, frees: Array, sizes: Array) -> Array:
    """(phases + 1, frees): how fast the user's frees move the first time and each phase's end.

    They are shares of the whole span.
    """
    nudges = 1e-6 * sizes[:, None] * np.eye(len(frees), len(frees) + 1)
    times = instance.phase_times(frees[:, None] + nudges)
    shares = (times[:, :-1] - times[:, -1:]) / (times[-1, -1] - times[0, -1])
    return np.nan_to_num(shares / (1e-6 * sizes), posinf=0.0, neginf=0.0)


def largest_time_slopes(instance: Instance, frees: Array, sizes: Array) -> Array:
    """(frees,): the largest size of each free's `time_slopes`."""
    return np.abs(time_slopes(instance, frees, sizes)).max(axis=0)


def span_slopes(instance: Instance, frees: Array, sizes: Array) -> Array:
    """How fast each of the user's frees lengthens the span, as a share of the span."""
    return _lengthening(time_slopes(instance, frees, sizes)[[0, -1]])[0]


def duration_slopes(instance: Instance, frees: Array, sizes: Array) -> Array:
    """(phases, frees): the same for each phase, as a share of its own duration."""
    times = instance.phase_times(frees)
    shares = np.maximum(np.diff(times) / (times[-1] - times[0]), 1e-12)
    return _lengthening(time_slopes(instance, frees, sizes)) / shares[:, None]


def _lengthening(slopes: Array) -> Array:
    """The differences of successive rows, but for the rounding of two times that move together."""
    changes = np.diff(slopes, axis=0)
    return np.where(np.abs(changes) > 1e-6 * np.abs(slopes[:-1]), changes, 0.0)
