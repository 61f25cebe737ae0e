"""A forecast of the costs of schedules that is closer than that of one quadratic.

Each schedule makes other limits active. So for each, the continuous variables minimise the
expansion within its linear limits, which are elastic. All these small quadratic programs take
primal-dual interior-point steps together (Nocedal and Wright, section 16.6).
"""

from dataclasses import dataclass

import numpy as np

from quscp_dsl.core.arrays import Array
from quscp_dsl.engine.discrete.model.expansion import Expansion
from quscp_dsl.engine.discrete.model.quadratic import Quadratic, augmented, convexified
from quscp_dsl.engine.discrete.settings import FORECAST, MODEL


@dataclass(frozen=True)
class Forecast:
    """Each array has a row for each schedule. A cost includes the price of any `violations`."""

    costs: Array
    violations: Array
    changes: Array  # (schedules, d) of the expansion

    def points(self, expansion: Expansion) -> Array:
        return expansion.point + self.changes @ expansion.moves.T


def affordable(expansion: Expansion) -> int:
    """How many schedules one call may forecast closely; none without continuous variables."""
    size = len(expansion.gradient) - len(expansion.open)
    work = (expansion.is_steered.sum() + size) * size**2
    return int(FORECAST.work // work) if size and not expansion.is_partial else 0


def forecast(model: Quadratic, coordinates: Array, closely: bool) -> Forecast:
    """The forecast of (schedules, coordinates); just `model`'s values unless made `closely`."""
    expansion, count = model.expansion, len(model.expansion.open)
    changes, unsteered = model.followed(coordinates), model.violations(coordinates)
    if not (closely and 0 < len(changes) <= affordable(expansion)):
        return Forecast(model.values(coordinates), unsteered, changes)
    # Adding the equalities' squares changes no feasible cost, and removes negative curvature.
    firm = expansion.is_steered & expansion.is_equality
    weights = FORECAST.weight * expansion.shares
    constant, gradient, hessian = augmented(expansion, firm, weights, np.zeros(len(weights)))
    hessian, size = convexified(hessian), changes.shape[1] - count
    inner = (
        hessian[count:, count:] + MODEL.damping / expansion.nodes * np.eye(size) * FORECAST.damping
    )
    rows = np.append(np.flatnonzero(expansion.is_steered), np.flatnonzero(firm))
    signs = np.where(np.arange(len(rows)) < expansion.is_steered.sum(), 1.0, -1.0)
    slopes, fixed = signs[:, None] * expansion.slopes[rows], changes[:, :count]
    prices = FORECAST.price * (expansion.shares + np.abs(expansion.multipliers).max(initial=0.0))
    pulls = gradient[count:] + fixed @ hessian[:count, count:]
    limits = signs * expansion.limits[rows] + fixed @ slopes[:, :count].T
    changes[:, count:] = _minimisers(inner, pulls, slopes[:, count:], limits, prices[rows])
    missed = (-signs * expansion.limits[rows] - changes @ slopes.T).clip(min=0)
    costs = constant + ((gradient + changes @ hessian / 2) * changes).sum(axis=1)
    costs += missed @ prices[rows] + unsteered * prices.min(initial=FORECAST.price)
    violations = (missed * (missed > FORECAST.met)).sum(axis=1) + unsteered
    return Forecast(costs, violations, changes)


def _minimisers(hessian: Array, pulls: Array, slopes: Array, limits: Array, prices: Array) -> Array:
    """For each row of `pulls` and `limits`, the x that minimises

        ½ xᵀ hessian x + pullsᵀ x + pricesᵀ max(0, -limits - slopes @ x).

    A limit is `slack - excess`, both positive. Their multipliers are y and `prices - y`.
    """
    if not len(prices):
        return np.asarray(np.linalg.solve(hessian, -pulls.T).T, dtype=float)
    x, size = np.zeros(pulls.shape), len(hessian)
    slack, excess = limits.clip(min=0) + FORECAST.start, (-limits).clip(min=0) + FORECAST.start
    y, shrink = np.tile(prices * FORECAST.start, (len(x), 1)), np.full((len(x), 1), 0.1)
    squares = (slopes[:, :, None] * slopes[:, None, :]).reshape(len(slopes), -1)
    for _ in range(FORECAST.steps):
        rest = prices - y
        gap = (slack * y + excess * rest).mean(axis=1, keepdims=True) / 2
        if gap.max() * len(prices) < FORECAST.accuracy:
            break
        aim = np.maximum(shrink * gap, FORECAST.accuracy / 10 / len(prices))
        weights = 1 / (slack / y + excess / rest)
        wanted = aim / y - aim / rest - limits - x @ slopes.T
        curvature = hessian + (weights @ squares).reshape(-1, size, size)
        force = (y + weights * wanted) @ slopes - x @ hessian - pulls
        step = np.linalg.solve(curvature, force[..., None])[..., 0]
        of_y = weights * (wanted - step @ slopes.T)
        of_slack, of_excess = (
            (aim - slack * of_y) / y - slack,
            (aim + excess * of_y) / rest - excess,
        )
        falls = np.maximum.reduce([-of_slack / slack, -of_excess / excess, -of_y / y, of_y / rest])
        share = 1 / np.maximum(falls.max(axis=1, keepdims=True) / 0.99, 1.0)
        x, y = x + share * step, y + share * of_y
        slack, excess = slack + share * of_slack, excess + share * of_excess
        shrink = np.clip((1 - share) ** 2, 0.03, 0.5)
    return x
