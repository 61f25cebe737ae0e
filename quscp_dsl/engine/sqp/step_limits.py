"""Bounds on a step that apply in addition to the trust region."""

import numpy as np

from quscp_dsl.core.arrays import Array
from quscp_dsl.core.layout import STATE
from quscp_dsl.engine.sqp.settings import TRUST_REGION
from quscp_dsl.transcription.durations import duration_slopes
from quscp_dsl.transcription.problem import Problem

_LAST_STEP = 0.02  # With phases, a free variable may always move by this share of its scale.


def step_limits(
    problem: Problem, point: Array, shortening: float = TRUST_REGION.shortening
) -> tuple[Array, Array]:
    """(n,) lower and upper bounds on the step from the scaled `point`.

    A step keeps each variable within its range, takes at most `largest_fall` of its value off a
    state whose lower bound is positive, and takes at most about the share `shortening` off the
    duration of each phase. At a duration of zero no control has any effect, so the solver might
    never leave such a point.
    """
    least, most = problem.layout.lower - point, problem.layout.upper - point
    # A state with a positive lower bound, such as a mass, is often a divisor in the dynamics.
    positive = (problem.layout.kinds == STATE) & (problem.layout.lower > 0)
    least[positive] = np.maximum(least[positive], -TRUST_REGION.largest_fall * point[positive])
    if problem.form.user_frees:
        own = problem.index.frees
        scale = problem.scale[own]
        slopes = duration_slopes(problem.form, point[own] * scale) * scale
        cuts = -shortening / slopes
        # Free variables that shorten the same phase share the allowance. `_LAST_STEP` lets a phase
        # reach zero length.
        if problem.form.instance.model.phases:
            cuts /= np.sqrt(np.count_nonzero(slopes, axis=1))[:, None]
            cuts = np.copysign(np.maximum(np.abs(cuts), _LAST_STEP), cuts)
        least[own] = np.maximum(least[own], np.where(cuts < 0, cuts, -np.inf).max(axis=0))
        most[own] = np.minimum(most[own], np.where(cuts > 0, cuts, np.inf).min(axis=0))
    return least, most
