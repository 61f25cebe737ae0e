"""How the free variables move the ends of the span and of its phases.

Where a function takes `sizes`, those are the free variables' scales, and the derivatives are finite
differences over a millionth of them.
"""

import numpy as np

from quscp_dsl.compiler.instance import Instance
from quscp_dsl.core.arrays import Array
from quscp_dsl.transcription.formulation import Formulation


def time_slopes(instance: Instance, frees: Array, sizes: Array) -> Array:
    """(phases + 1, frees): the derivatives of the first time and of each phase's end, over the
    span.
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
    first, last = time_slopes(instance, frees, sizes)[[0, -1]]
    # Two times that move together differ only by rounding.
    return np.where(np.abs(last - first) > 1e-6 * np.abs(first), last - first, 0.0)


def duration_slopes(form: Formulation, frees: Array) -> Array:
    """(phases, frees): how fast each of a program's frees lengthens each phase, relatively."""
    function = form.instance.function(form.program.durations)
    durations = function.value(frees)
    shares = np.maximum(durations / durations.sum(), 1e-12)
    slopes = function.dense_jacobian(frees) / (shares * durations.sum())[:, None]
    return np.nan_to_num(slopes, posinf=0.0, neginf=0.0)
