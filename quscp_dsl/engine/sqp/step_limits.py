"""How far a step may go whatever the trust region allows."""

import numpy as np

from quscp_dsl.core.arrays import Array
from quscp_dsl.core.layout import STATE
from quscp_dsl.engine.sqp.settings import TRUST_REGION
from quscp_dsl.transcription.durations import duration_slopes
from quscp_dsl.transcription.problem import Problem

_LAST_STEP = 0.02  # of its scale: a free variable may always shorten a phase by so much


def step_limits(
    problem: Problem, point: Array, shortening: float = TRUST_REGION.shortening
) -> tuple[Array, Array]:
    """The least and greatest steps that stay within bounds and that share of each phase.

    At a duration of zero no control has any effect, so the solver might not leave it.
    """
    least, most = problem.layout.lower - point, problem.layout.upper - point
    # A state that is kept above zero is likely to divide something.
    positive = (problem.layout.kinds == STATE) & (problem.layout.lower > 0)
    least[positive] = np.maximum(least[positive], -TRUST_REGION.largest_fall * point[positive])
    if problem.form.user_frees:
        own = problem.index.frees
        scale = problem.scale[own]
        slopes = duration_slopes(problem.form, point[own] * scale) * scale
        cuts = -shortening / slopes
        if problem.form.instance.model.phases:  # several frees may shorten one, and it may vanish
            cuts /= np.sqrt(np.count_nonzero(slopes, axis=1))[:, None]
            cuts = np.copysign(np.maximum(np.abs(cuts), _LAST_STEP), cuts)
        least[own] = np.maximum(least[own], np.where(cuts < 0, cuts, -np.inf).max(axis=0))
        most[own] = np.minimum(most[own], np.where(cuts > 0, cuts, np.inf).min(axis=0))
    return least, most
