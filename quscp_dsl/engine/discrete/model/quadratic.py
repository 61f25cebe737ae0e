"""An expansion as a quadratic in the decisions alone, which is what a QUBO can hold.

The active limits c, with multipliers λ, weights w and targets t, enter as in an augmented
Lagrangian:

    cost - λᵀ (c - t) + ½ Σ w (c - t)².

With the Hessian of that split into decisions d and continuous variables u, the best u is `-H_uu⁻¹
(g_u + H_ud d)`. Putting it in leaves the Schur complement `H_dd - H_du H_uu⁻¹ H_ud`.

A limit that u cannot move has its target a margin inside it, since a schedule cannot meet it
exactly. Each call draws new weights and margins.
"""

from dataclasses import dataclass, replace

import numpy as np

from quscp_dsl.core.arrays import Array, Mask
from quscp_dsl.engine.discrete.model.expansion import Expansion
from quscp_dsl.engine.discrete.settings import MODEL
from quscp_dsl.engine.optimality import FEASIBLE


@dataclass(frozen=True)
class Quadratic:
    """`constant + gradientᵀ d + ½ dᵀ hessian d`, for a change d of the open coordinates.

    Attributes:
        limits, slopes: Inequalities that only the schedule moves, as `limits + slopes @ d >= 0`.
        response: (continuous, d + 1): how the continuous variables follow d, and 1.
        gap: The size of the differences in cost that matter.
        aims: The quadratic also holds the squares of those `limits` that are active.
    """

    expansion: Expansion
    constant: float
    gradient: Array
    hessian: Array
    limits: Array
    slopes: Array
    response: Array
    gap: float
    aims: bool

    def change(self, coordinates: Array) -> Array:
        """The change d of the open coordinates, for (..., coordinates)."""
        return (coordinates - self.expansion.coordinates)[..., self.expansion.open]

    def values(self, coordinates: Array) -> Array:
        """(schedules,) the modelled costs of (schedules, coordinates)."""
        change = self.change(coordinates)
        return self.constant + ((self.gradient + change @ self.hessian / 2) * change).sum(axis=1)

    def violations(self, coordinates: Array) -> Array:
        """(schedules,) the sum by which `limits` are expected to be broken."""
        return (-self.limits - self.change(coordinates) @ self.slopes.T).clip(min=0).sum(axis=1)

    def near_cost(self, cost: float, weight: float) -> "Quadratic":
        """The model plus `weight * (linearised cost - cost)²`."""
        slope, missed = self.expansion.gradient[: len(self.gradient)], self.expansion.cost - cost
        return replace(
            self,
            constant=self.constant + weight * missed**2,
            gradient=self.gradient + 2 * weight * missed * slope,
            hessian=self.hessian + 2 * weight * np.outer(slope, slope),
        )

    def followed(self, coordinates: Array) -> Array:
        """Each schedule's change d, followed by the continuous variables' response to it."""
        change = self.change(coordinates)
        return np.hstack([change, change @ self.response[:, :-1].T + self.response[:, -1]])


def quadratic_model(
    expansion: Expansion,
    gap: float,
    random: np.random.Generator,
    aims: bool = True,
    caution: float = 0.0,
) -> Quadratic:
    """`gap` is the size of the differences in cost that matter; infinite if that is not known.

    Unless it `aims`, inequalities that only the schedule moves are left to the encoding.
    `caution` is a weight on the mean square of the states' changes, in place of a trust region.
    """
    count, slopes, limits = len(expansion.open), expansion.slopes, expansion.limits
    by_schedule = np.abs(slopes[:, :count]).max(axis=1, initial=0.0)
    is_moved = ~expansion.is_steered & (by_schedule > 1e-12)
    is_active = expansion.is_equality | (limits < -FEASIBLE) | expansion.is_active
    # A limit that is active only in the relaxed solution is drawn to its present value.
    is_near = expansion.was_active & ~is_active
    weights = log_uniform(random, *MODEL.weights) * expansion.shares * expansion.is_steered
    weights *= is_active + is_near * log_uniform(random, *MODEL.near)
    targets = limits * is_near
    if (aimed := is_moved & is_active & (aims | expansion.is_equality)).any():
        steps = by_schedule[aimed]
        size = (
            gap if np.isfinite(gap) else _effect(expansion.gradient, expansion.hessian, expansion)
        )
        weights[aimed] = log_uniform(random, *MODEL.margins) * size / steps**2 / aimed.sum() ** 0.5
        targets[aimed] = random.uniform(0, MODEL.margin) * steps * ~expansion.is_equality[aimed]
    constant, gradient, hessian = augmented(expansion, weights > 0, weights, targets)
    if caution:
        of_states = expansion.moves[expansion.states]
        hessian += 2 * caution / len(of_states) * (of_states.T @ of_states)
    response = np.zeros((len(gradient) - count, count + 1))
    if len(response):
        hessian = convexified(hessian)
        inner = hessian[count:, count:] + MODEL.damping / expansion.nodes * np.eye(len(response))
        pulls = np.column_stack([hessian[count:, :count], gradient[count:]])
        response[:] = -np.linalg.solve(inner, pulls)
        gained = pulls.T @ response
        constant += gained[-1, -1] / 2
        gradient = gradient[:count] + gained[-1, :-1]
        hessian = hessian[:count, :count] + gained[:-1, :-1]
    if not np.isfinite(gap) or expansion.is_partial:
        gap = min(gap, _effect(gradient, hessian, expansion))
    kept = is_moved & ~expansion.is_equality
    unsteered = limits[kept], slopes[kept, :count]
    return Quadratic(expansion, float(constant), gradient, hessian, *unsteered, response, gap, aims)


def augmented(
    expansion: Expansion, used: Mask, weights: Array, targets: Array
) -> tuple[float, Array, Array]:
    """The constant, gradient and Hessian of the augmented Lagrangian of the `used` limits."""
    slopes, missed = expansion.slopes[used], (expansion.limits - targets)[used]
    weights, multipliers = weights[used], expansion.multipliers[used]
    return (
        expansion.cost + float(missed @ (weights * missed / 2 - multipliers)),
        expansion.gradient + slopes.T @ (weights * missed - multipliers),
        expansion.hessian + slopes.T @ (weights[:, None] * slopes),
    )


def convexified(hessian: Array) -> Array:
    """`hessian` with its negative eigenvalues set to zero."""
    sizes, axes = np.linalg.eigh(hessian)
    return (axes * sizes.clip(min=0)) @ axes.T


def log_uniform(random: np.random.Generator, least: float, most: float) -> float:
    """A number between these two, with each factor of ten equally likely."""
    return float(least * (most / least) ** random.random())


def _effect(gradient: Array, hessian: Array, expansion: Expansion) -> float:
    """How much one decision changes the cost, on average."""
    effects = (np.abs(hessian.diagonal()) + np.abs(gradient))[: len(expansion.open)]
    return max(float(effects.mean()), MODEL.least_effect / expansion.nodes)
