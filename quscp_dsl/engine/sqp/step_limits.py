"""How far a step may go whatever the trust region allows."""

import numpy as np

from quscp_dsl.core.arrays import Array
from quscp_dsl.core.layout import STATE
from quscp_dsl.engine.sqp.settings import TRUST_REGION
from quscp_dsl.transcription.problem import Problem


def step_limits(
    problem: Problem, point: Array, shortening: float = TRUST_REGION.shortening
) -> tuple[Array, Array]:
    """The least and greatest steps that stay within bounds and that share of the span.

    At a span of zero no control has any effect, so the solver could not leave it.
    """
    least, most = problem.layout.lower - point, problem.layout.upper - point
    # A state that is kept above zero is likely to divide something.
    positive = (problem.layout.kinds == STATE) & (problem.layout.lower > 0)
    least[positive] = np.maximum(least[positive], -TRUST_REGION.largest_fall * point[positive])
    if count := problem.form.user_frees:
        own = problem.index.free_indices[:count]
        scale = problem.scale[own]
        cut = -shortening / (problem.form.span_slopes(point[own] * scale, scale) * scale)
        least[own] = np.maximum(least[own], np.where(cut < 0, cut, -np.inf))
        most[own] = np.minimum(most[own], np.where(cut > 0, cut, np.inf))
    return least, most
