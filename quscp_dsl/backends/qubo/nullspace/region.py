"""A subproblem's feasible set, seen from inside the null space of its equalities."""

from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
from scipy import sparse

from quscp_dsl.backends.qubo.form import Matrix
from quscp_dsl.backends.qubo.nullspace.cones import ConeFrames
from quscp_dsl.backends.qubo.nullspace.equalities import Equalities, orthonormal_range, unit_rows
from quscp_dsl.backends.qubo.nullspace.settings import ACTIVE_SET, NULL_SPACE
from quscp_dsl.core.arrays import Array
from quscp_dsl.core.cones import Cones
from quscp_dsl.core.subproblem import Subproblem


@dataclass(frozen=True)
class ConstraintFunctions:
    """Functions that a move changes by `slopes @ move`, with their slacks below and above."""

    slopes: Matrix  # (k, p)
    below: Array  # (k,) negative where the lower bound is broken
    above: Array  # (k,)

    @property
    def slack(self) -> Array:
        return np.maximum(np.minimum(self.below, self.above), 0.0)

    def after(self, move: Array) -> "ConstraintFunctions":
        """The same functions, with the slacks that `move` leaves."""
        change = self.slopes @ move
        return ConstraintFunctions(self.slopes, self.below + change, self.above - change)

    def longest(self, move: Array) -> float:
        """The ratio test: the largest multiple of `move` that keeps every bound."""
        change = self.slopes @ move
        tolerance = 1e-12 + ACTIVE_SET.leak * np.abs(move).max(initial=0.0)
        slack = np.maximum(np.where(change > 0, self.above, self.below), 0.0) + tolerance
        moving = np.abs(change) > 0
        return float(np.min(slack[moving] / np.abs(change[moving]), initial=np.inf))


class Region:
    """The positions (p,), each a move from the equalities' origin, that keep box, rows and cones.

    Its linear constraints are the p movable variables, then the inequality rows at unit length.
    It knows nothing of the cost.
    """

    def __init__(self, subproblem: Subproblem) -> None:
        self.equalities = Equalities(subproblem)
        origin, movable = self.equalities.origin, self.equalities.movable
        self.cones, self.size = Cones(0, 0, subproblem.cones.sizes), len(movable)
        self.nodes, self.defects = subproblem.layout.nodes[movable], subproblem.layout.defects
        first, count = subproblem.cones.equalities, subproblem.cones.inequalities
        values = (subproblem.rows @ origin + subproblem.offsets)[first:]
        rows = subproblem.rows[first:][:, movable]
        slopes, self.row_lengths = unit_rows(rows[:count])
        self._at_origin = ConstraintFunctions(
            sparse.vstack([sparse.eye_array(self.size, format="csr"), slopes], format="csr"),
            np.append((origin - subproblem.lower)[movable], values[:count] / self.row_lengths),
            np.append((subproblem.upper - origin)[movable], np.full(count, np.inf)),
        )
        self.cone_slopes, self._cone_values = rows[count:], values[count:]
        widths = (subproblem.upper - subproblem.lower)[movable]
        self.radius = min(1.0, widths.max() / 2) if len(widths) else 1.0

    @cached_property
    def leverages(self) -> Array:
        """(p,) about each variable's share of the freedom: the diagonal of the projector."""
        return np.mean(self._probes**2, axis=1)

    @cached_property
    def freedoms(self) -> int:
        """The null space's dimension; a little less if some equalities are redundant."""
        estimate = self.leverages.sum()
        scatter = 3 * np.sqrt(2 * estimate / NULL_SPACE.probes)
        return max(self.size - self.equalities.rows.shape[0], int(estimate - scatter), 0)

    @cached_property
    def basis(self) -> Array:
        """An orthonormal basis of all moves. It is dense, so it is for few `freedoms` only."""
        random = np.random.default_rng(0)
        draw = partial(self._random_moves, random=random)
        return orthonormal_range(draw, self.freedoms, NULL_SPACE.least_move)

    def sensitivities(self, constraints: ConstraintFunctions) -> Array:
        """(k,) about the most that a move of unit length can change each function."""
        return np.sqrt(np.mean((constraints.slopes @ self._probes) ** 2, axis=1))

    def step(self, position: Array) -> Array:
        step = self.equalities.origin.copy()
        step[self.equalities.movable] += position
        return step

    def linear_constraints(self, position: Array) -> ConstraintFunctions:
        return self._at_origin.after(position)

    def cone_values(self, position: Array) -> Array:
        return self._cone_values + self.cone_slopes @ position

    def frames(self, position: Array, duals: Array | None = None, short: float = 0.0) -> ConeFrames:
        """The cones in polar form at `position`; `duals` give the direction at an apex."""
        values = self.cone_values(position)
        return ConeFrames(self.cones.sizes, values, self.cone_slopes, duals, short)

    def constraints(self, position: Array, frames: ConeFrames) -> ConstraintFunctions:
        """The linear constraint functions, then those of the cones."""
        linear = self.linear_constraints(position)
        if not self.cones.sizes:
            return linear
        return ConstraintFunctions(
            sparse.vstack([linear.slopes, frames.slopes], format="csr"),
            np.append(linear.below, frames.below),
            np.append(linear.above, frames.above),
        )

    @cached_property
    def _probes(self) -> Array:
        return self._random_moves(NULL_SPACE.probes, np.random.default_rng(0))

    def _random_moves(self, count: int, random: np.random.Generator) -> Array:
        return self.equalities.projected(random.standard_normal((self.size, count)))
