"""Multipliers for a sampled point, by least squares. They judge the point and never move it.

For the objective's gradient g, and the normals N and slacks s of the rows and nearby bounds, they
minimise `|g - Nᵀ y|² + |s ∘ y|²`, with `y >= 0` for the inequalities. The second term stands for
complementarity.
"""

import numpy as np
from scipy import sparse

from quscp_dsl.backends.convex.clarabel_backend import solve_conic
from quscp_dsl.backends.convex.standard_form import ConicProgram
from quscp_dsl.backends.qubo.published.penalties import PenaltyProblem
from quscp_dsl.core.arrays import Array
from quscp_dsl.core.cones import Cones

_RIDGE = 1e-6  # keeps the multipliers of dependent rows finite


def fitted_multipliers(problem: PenaltyProblem, point: Array) -> Array:
    """(m,) the multipliers that best cancel the objective's gradient, each discounted by its slack.

    A penalty's own estimate, 2ρ × residual, would be the grid's rounding error times ρ.
    """
    step, steps = point[problem.steps], problem.steps
    slack = np.zeros(len(problem.offset))
    slack[problem.with_slack] = (problem.slopes @ step + problem.offset)[problem.with_slack]
    to_bounds = step - problem.lower[steps], problem.upper[steps] - step
    low, high = (gap < 1.0 for gap in to_bounds)
    distances = (
        np.maximum(np.concatenate([slack, to_bounds[0][low], to_bounds[1][high]]), 0.0) + _RIDGE
    )
    identity = sparse.eye_array(len(step), format="csc")
    # The variables: multipliers of rows and of bounds, then what is left of the gradient.
    balance = sparse.hstack([problem.slopes.T, identity[:, low], -identity[:, high], identity])
    lower = np.full(balance.shape[1], -np.inf)
    lower[problem.subproblem.cones.equalities : len(distances)] = 0.0
    found = solve_conic(
        ConicProgram(
            sparse.diags_array(np.append(distances**2, np.ones(len(step))), format="csc"),
            np.zeros(len(lower)),
            sparse.csr_array(balance),
            -problem.gradient[steps],
            Cones(len(step), 0),
            lower,
            np.full(len(lower), np.inf),
            len(slack),
            np.arange(0),
        )
    )
    return found.step @ problem.planes
