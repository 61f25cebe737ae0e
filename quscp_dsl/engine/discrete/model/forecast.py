"""What schedules are expected to cost, more closely than one quadratic can say.

Each schedule makes other limits active. So for each, the continuous variables minimise the
expansion with one-sided penalties, by a few semismooth Newton steps at rising weights. This only
decides which samples are worth a solve, and where that starts.
"""

import numpy as np

from quscp_dsl.core.arrays import Array
from quscp_dsl.engine.discrete.model.quadratic import Quadratic, augmented, convexified
from quscp_dsl.engine.discrete.settings import MODEL


def forecast(model: Quadratic, coordinates: Array, closely: bool) -> tuple[Array, Array]:
    """The (schedules,) costs and (schedules, variables) points. Unless `closely`, the model's."""
    expansion, count = model.expansion, len(model.expansion.open)
    changes, values = model.followed(coordinates), model.values(coordinates)
    is_small = len(expansion.limits) * len(model.response) ** 2 <= MODEL.forecast_work
    if closely and len(model.response) and is_small:
        values, changes = _minimised(model, changes, count)
    return values, expansion.point + changes @ expansion.moves.T


def _minimised(model: Quadratic, changes: Array, count: int) -> tuple[Array, Array]:
    expansion = model.expansion
    firm, sided = (expansion.is_steered & (expansion.is_equality == it) for it in (True, False))
    weights = MODEL.forecast_weights[-1] * expansion.shares
    constant, gradient, hessian = augmented(expansion, firm, weights, np.zeros(len(weights)))
    hessian = convexified(hessian)
    inner = hessian[count:, count:] + MODEL.damping / expansion.nodes * np.eye(len(hessian) - count)
    slopes, multipliers = expansion.slopes[sided], expansion.multipliers[sided]
    own = slopes[:, count:]

    def forces(weights: Array) -> Array:
        return (multipliers - weights * (expansion.limits[sided] + changes @ slopes.T)).clip(min=0)

    for weight in MODEL.forecast_weights:
        weights = weight * expansion.shares[sided]
        pushes = forces(weights)
        slope = gradient[count:] + changes[:, :count] @ hessian[:count, count:] - pushes @ own
        slope += changes[:, count:] @ inner
        curvature = inner + (own.T * ((pushes > 0) * weights)[:, None]) @ own
        changes[:, count:] -= np.linalg.solve(curvature, slope[..., None])[..., 0]
    # A last step may have crossed a limit, which the next would have mended at little cost.
    crossed = np.where(pushes > 0, forces(weights), 0.0)
    penalties = ((crossed**2 - multipliers**2) / (2 * weights)).sum(axis=1)
    return constant + ((gradient + changes @ hessian / 2) * changes).sum(
        axis=1
    ) + penalties, changes
