"""An expansion as a quadratic in the decisions alone, which is what a QUBO can hold.

Active limits enter as in an augmented Lagrangian, and the continuous variables then take the values
that minimise it (a Schur complement). A limit that they cannot move is aimed at from a margin
inside it, since a schedule cannot meet it exactly. Each call draws new weights and margins.
"""

from dataclasses import dataclass

import numpy as np

from quscp_dsl.core.arrays import Array, Mask
from quscp_dsl.engine.discrete.expansion import Expansion
from quscp_dsl.engine.discrete.settings import MODEL
from quscp_dsl.engine.optimality import FEASIBLE


@dataclass(frozen=True)
class Quadratic:
    """`constant + gradientᵀ d + ½ dᵀ hessian d`, for a change d of the open coordinates.

    Attributes:
        limits, slopes: Inequalities that only the schedule moves, as `limits + slopes @ d >= 0`.
        response: (continuous, d + 1): how the continuous variables follow d, and 1.
    """

    expansion: Expansion
    constant: float
    gradient: Array
    hessian: Array
    limits: Array
    slopes: Array
    response: Array

    def change(self, coordinates: Array) -> Array:
        """d, from (..., coordinates)."""
        return (coordinates - self.expansion.coordinates)[..., self.expansion.open]

    def values(self, coordinates: Array) -> Array:
        """(schedules,) from (schedules, coordinates)."""
        change = self.change(coordinates)
        return self.constant + ((self.gradient + change @ self.hessian / 2) * change).sum(axis=1)

    def violations(self, coordinates: Array) -> Array:
        """(schedules,) the sum by which `limits` are expected to be broken."""
        return (-self.limits - self.change(coordinates) @ self.slopes.T).clip(min=0).sum(axis=1)

    def point(self, coordinates: Array) -> Array:
        """The problem's variables that are expected to go with a schedule."""
        change = self.change(coordinates)
        followed = np.append(change, self.response @ np.append(change, 1.0))
        return self.expansion.point + self.expansion.moves @ followed


def quadratic_model(
    expansion: Expansion, nodes: int, gap: float, random: np.random.Generator
) -> Quadratic:
    """`gap` is the size of the differences in cost that matter."""
    count, slopes, limits = len(expansion.open), expansion.slopes, expansion.limits
    by_schedule = np.abs(slopes[:, :count]).max(axis=1, initial=0.0)
    is_steered = np.abs(slopes[:, count:]).max(axis=1, initial=0.0) > 1e-6 * by_schedule + 1e-12
    is_moved = ~is_steered & (by_schedule > 1e-12)
    is_active = expansion.is_equality | (limits < -FEASIBLE)
    is_active |= expansion.multipliers * nodes > MODEL.active
    weights = log_uniform(random, *MODEL.weights) * np.where(expansion.is_at_ends, 1.0, 10 / nodes)
    weights *= is_steered & is_active
    targets = np.zeros(len(limits))
    if (aimed := is_moved & is_active).any():
        steps = by_schedule[aimed]
        weights[aimed] = log_uniform(random, *MODEL.margins) * gap / steps**2 / np.sqrt(aimed.sum())
        targets[aimed] = random.uniform(0, 0.7) * steps * ~expansion.is_equality[aimed]
    used = weights > 0
    own, missed, weights = slopes[used], (limits - targets)[used], weights[used]
    multipliers = expansion.multipliers[used]
    constant = expansion.cost + missed @ (weights * missed / 2 - multipliers)
    gradient = expansion.gradient + own.T @ (weights * missed - multipliers)
    hessian = expansion.hessian + own.T @ (weights[:, None] * own)
    response = np.zeros((len(gradient) - count, count + 1))
    if len(response):
        sizes, axes = np.linalg.eigh(hessian)
        hessian = (axes * sizes.clip(min=0)) @ axes.T
        inner = hessian[count:, count:] + MODEL.damping / nodes * np.eye(len(response))
        pulls = np.column_stack([hessian[count:, :count], gradient[count:]])
        response = -np.linalg.solve(inner, pulls)
        gained = pulls.T @ response
        constant += gained[-1, -1] / 2
        gradient = gradient[:count] + gained[-1, :-1]
        hessian = hessian[:count, :count] + gained[:-1, :-1]
    kept: Mask = is_moved & ~expansion.is_equality
    return Quadratic(
        expansion, float(constant), gradient, hessian, limits[kept], slopes[kept, :count], response
    )


def log_uniform(random: np.random.Generator, least: float, most: float) -> float:
    """A number between these two, with each factor of ten equally likely."""
    return float(least * (most / least) ** random.random())
