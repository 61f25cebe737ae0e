"""A subproblem's feasible set, seen from inside the null space of its equalities."""

from dataclasses import dataclass

import numpy as np

from quscp_dsl.backends.qubo.nullspace.cones import ConeFrames
from quscp_dsl.backends.qubo.nullspace.equalities import Equalities
from quscp_dsl.core.arrays import Array
from quscp_dsl.core.subproblem import Subproblem


@dataclass(frozen=True)
class ConstraintFunctions:
    """Functions that a move changes by `slopes @ move`, with their slacks below and above."""

    slopes: Array  # (k, p)
    below: Array  # (k,) negative where the lower bound is broken
    above: Array  # (k,)

    @property
    def slack(self) -> Array:
        return np.maximum(np.minimum(self.below, self.above), 0.0)

    def longest(self, move: Array, tolerance: float = 1e-12) -> float:
        """The ratio test: the largest multiple of `move` that keeps every bound."""
        change = self.slopes @ move
        slack = np.maximum(np.where(change > 0, self.above, self.below), 0.0) + tolerance
        moving = np.abs(change) > 0
        return float(np.min(slack[moving] / np.abs(change[moving]), initial=np.inf))

    def joined(self, other: "ConstraintFunctions") -> "ConstraintFunctions":
        return ConstraintFunctions(
            np.vstack([self.slopes, other.slopes]),
            np.concatenate([self.below, other.below]),
            np.concatenate([self.above, other.above]),
        )


class Region:
    """The positions z (p,) whose step `origin + basis @ z` keeps the box, rows and cones.

    Its linear constraints are the movable variables, then the inequality rows at unit length.
    It knows nothing of the cost.
    """

    def __init__(self, subproblem: Subproblem) -> None:
        self.cones = cones = subproblem.cones
        self.equalities = Equalities(subproblem)
        origin, basis = self.equalities.origin, self.equalities.basis
        movable = self.equalities.movable
        rows = subproblem.rows[cones.equalities :]
        slopes, values = rows @ basis, rows @ origin + subproblem.offsets[cones.equalities :]
        count = cones.inequalities
        lengths = np.sqrt(rows[:count].power(2).sum(axis=1))
        self.row_lengths = np.where(lengths > 1e-12, lengths, 1.0)
        self._at_origin = ConstraintFunctions(
            np.vstack([basis[movable], slopes[:count] / self.row_lengths[:, None]]),
            np.concatenate(
                [(origin - subproblem.lower)[movable], values[:count] / self.row_lengths]
            ),
            np.concatenate([(subproblem.upper - origin)[movable], np.full(count, np.inf)]),
        )
        self._cone_slopes, self._cone_values = slopes[count:], values[count:]
        widths = (subproblem.upper - subproblem.lower)[movable]
        self.radius = min(1.0, widths.max() / 2) if len(widths) else 1.0

    @property
    def dimension(self) -> int:
        return self.equalities.basis.shape[1]

    def step(self, position: Array) -> Array:
        return self.equalities.origin + self.equalities.basis @ position

    def linear_constraints(self, position: Array) -> ConstraintFunctions:
        start = self._at_origin
        change = start.slopes @ position
        return ConstraintFunctions(start.slopes, start.below + change, start.above - change)

    def frames(self, position: Array, duals: Array | None = None, short: float = 0.0) -> ConeFrames:
        """The cones in polar form at `position`; `duals` give the direction at an apex."""
        values = self._cone_values + self._cone_slopes @ position
        return ConeFrames(self.cones.sizes, values, self._cone_slopes, duals, short)

    def constraints(self, position: Array, frames: ConeFrames) -> ConstraintFunctions:
        """The linear constraint functions, then those of the cones."""
        linear = self.linear_constraints(position)
        if not self.cones.sizes:
            return linear
        return linear.joined(ConstraintFunctions(frames.slopes, frames.below, frames.above))
