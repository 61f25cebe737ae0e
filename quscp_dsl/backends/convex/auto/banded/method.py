"""A primal-dual interior-point method for large subproblems, started from the iterate.

For `minimise ½ xᵀ H x + gᵀ x subject to A x + a = 0, G x + h = s, s in K`, each step is Newton's on

    H x + g - Aᵀ y - Gᵀ z = 0,    A x + a = 0,    G x + h - s = 0,    s ∘ z = σ μ e,

where μ is the duality gap `sᵀ z` for each constraint, and ∘ and e are the product and the identity
of the cones' algebra. It is Mehrotra's predictor and corrector: a first solve with σ = 0 reaches
the step length α, and a second solve with the same factors uses σ = (1 - α)³ (Nocedal and Wright,
Numerical Optimization, section 16.6; for cones, see `scaling`).

A general solver spends most of its time on sparse indexing and on starting afresh. Here the matrix
is a band, and the start is the iterate with its multipliers. There is no test for infeasibility: an
answer is returned only if it passes the check of optimality, and anything else is left to another
solver.
"""

from contextlib import suppress
from typing import NamedTuple

import numpy as np

from quscp_dsl.backends.convex.auto.banded.scaling import Algebra, Scaling
from quscp_dsl.backends.convex.auto.banded.settings import BANDED
from quscp_dsl.backends.convex.auto.banded.system import BandedSystem
from quscp_dsl.backends.convex.certificates import is_optimal
from quscp_dsl.backends.convex.settings import CERTIFICATES
from quscp_dsl.backends.convex.standard_form import ConicProgram, standard_form
from quscp_dsl.core.arrays import Array
from quscp_dsl.core.deadline import check_deadline
from quscp_dsl.core.subproblem import Solution, Subproblem

_TO_BOUNDARY = 0.99  # the share of the way to the boundary of the cones that a step may go


class BandedSolver:
    """For large subproblems whose rows must all hold. It keeps its ordering while it can."""

    name = "banded interior-point steps"

    def __init__(self) -> None:
        self._system: BandedSystem | None = None

    def solve(self, subproblem: Subproblem) -> Solution | None:
        """The optimum, if the subproblem suits and the steps reach it."""
        is_plain = subproblem.ball is None and np.isinf(subproblem.penalties).all()
        least = BANDED.least_size if subproblem.cones.sizes else BANDED.least_without_cones
        if len(subproblem.gradient) < least or not (is_plain and subproblem.layout):
            return None
        program, system = standard_form(subproblem), self._system
        if not (
            system
            and program.has_pattern(system.pattern)
            and np.array_equal(system.moves, program.lower < program.upper)
        ):
            system = self._system = BandedSystem(program, subproblem.layout.nodes)
        if system.work > BANDED.most_work or system.has_sparse_border or not system.load(program):
            return None
        found = None
        with np.errstate(all="ignore"), suppress(np.linalg.LinAlgError):
            search, shares = _Search(program, system, subproblem.multipliers), [1.0]
            while _is_promising(shares):
                check_deadline()
                shares.append(search.step())
                if search.is_near and is_optimal(program, search.point, search.multipliers):
                    found = program.solution(search.point, search.multipliers)
                    if search.is_exact:
                        break
        return found


def _is_promising(shares: list[float]) -> bool:
    """Whether to go on, after steps of these lengths.

    Steps stay short where the rows cannot be met, or can only just be met.
    """
    recent = shares[-BANDED.patience :]
    is_slow = len(recent) == BANDED.patience and np.mean(recent) < BANDED.slow_step
    return len(shares) <= BANDED.most_iterations and shares[-1] > BANDED.least_step and not is_slow


class _Move(NamedTuple):
    """A Newton step in each part of `_Search`. Those of the cones are in the space scaled by W."""

    point: Array
    equality_duals: Array
    slacks: Array
    duals: Array
    cone_slacks: Array
    cone_duals: Array
    steepest: float  # 1 over the longest step length that keeps all slacks and duals in their cones


class _Search:
    """The primal and dual variables of one solve.

    `_slacks` and `_duals` are s and z of the linear constraints: the inequality rows, then the
    lower bounds, then the upper bounds. `_cone_slacks` and `_cone_duals` are those of the cones.

    Attributes:
        point: (n,) x.
        is_near: The gap is small enough for the answer to be worth checking.
        is_exact: The gap is small enough to stop.
    """

    def __init__(self, program: ConicProgram, system: BandedSystem, estimate: Array) -> None:
        self._program, self._system, self._columns = program, system, program.rows.T
        cones, self._algebra = program.cones, Algebra(program.cones.sizes)
        below, above = (
            np.flatnonzero(system.moves & np.isfinite(it)) for it in (program.lower, program.upper)
        )
        self._bounded, self._signs = (
            np.append(below, above),
            np.repeat([1.0, -1.0], [len(below), len(above)]),
        )
        self._limits = np.append(program.lower[below], program.upper[above])
        self.point = np.clip(0.0, program.lower, program.upper)
        self._equality_duals = estimate[: cones.equalities].copy()
        values, algebra = program.rows @ self.point + program.offsets, self._algebra
        margins = self._linear(values, self.point[self._bounded] - self._limits)
        widest = min(BANDED.first_slack, np.median(program.upper - program.lower))
        self._slacks = np.maximum(margins, widest)
        self._cone_slacks = algebra.inside(values[cones.linear :], widest)
        self._count = max(1, len(margins) + len(cones.sizes))
        # Each dual starts at the iterate's multiplier plus μ / slack, near the central path.
        slope = (program.gradient - self._columns @ estimate)[self._bounded]
        centre = BANDED.first_gap * widest / self._count
        known = np.maximum(self._linear(estimate, slope), 0.0) * (margins < widest)
        self._duals = known + centre / self._slacks
        inverse = (
            self._cone_slacks
            * algebra.signs
            / algebra.sizes(self._cone_slacks)[algebra.owners] ** 2
        )
        self._cone_duals = algebra.inside(estimate[cones.linear :], 0.0) + centre * inverse
        self._measure()

    @property
    def multipliers(self) -> Array:
        return self._of_rows(self._equality_duals, self._duals, self._cone_duals)

    def _linear(self, of_rows: Array, of_bounded: Array) -> Array:
        """A vector over the linear constraints, from one over the rows and one over the bounds."""
        cones = self._program.cones
        return np.concatenate([of_rows[cones.equalities : cones.linear], self._signs * of_bounded])

    def _of_rows(self, equalities: Array, linear: Array, in_cones: Array) -> Array:
        """A vector over the program's rows, from its three parts. The bounds are left out."""
        return np.concatenate([equalities, linear[: self._program.cones.inequalities], in_cones])

    def _weighted_gradients(self, equalities: Array, linear: Array, in_cones: Array) -> Array:
        """(n,) `Aᵀ y + Gᵀ z`, for the weights y of the equalities and z of the others."""
        of_bounds = self._signs * linear[self._program.cones.inequalities :]
        pulled = self._columns @ self._of_rows(equalities, linear, in_cones)
        return pulled + np.bincount(self._bounded, of_bounds, len(pulled))

    def _measure(self) -> None:
        """Compute the residuals of the first three equations, and the duality gap."""
        program, cones = self._program, self._program.cones
        values, curved = program.rows @ self.point + program.offsets, program.hessian @ self.point
        pulled = self._weighted_gradients(self._equality_duals, self._duals, self._cone_duals)
        self._slope, self._defects = curved + program.gradient - pulled, values[: cones.equalities]
        self._misses = self._linear(values, self.point[self._bounded] - self._limits) - self._slacks
        self._cone_misses = values[cones.linear :] - self._cone_slacks
        self._gap = self._slacks @ self._duals + self._cone_slacks @ self._cone_duals
        cost = abs(self.point @ (curved / 2 + program.gradient))
        allowed = CERTIFICATES.gap + CERTIFICATES.cost_share * cost
        self.is_near = self._gap < BANDED.gap_share * allowed
        self.is_exact = self._gap < BANDED.last_gap + BANDED.gain_share * cost

    def step(self) -> float:
        """Take one step, and return its length as a share of the Newton step."""
        algebra, plain = self._algebra, self._program.cones.inequalities
        scaling = Scaling(algebra, self._cone_slacks, self._cone_duals)
        ratios = self._duals / self._slacks
        self._system.factorise(
            np.bincount(self._bounded, ratios[plain:], len(self.point)).astype(float, copy=False),
            np.append(np.ones(plain), scaling.axes),
            np.append(ratios[:plain], scaling.weights),
        )
        # The predictor aims at a gap of zero. How far it gets sets the corrector's target, σ μ.
        trial = self._move(scaling, ratios, -self._duals, -scaling.point)
        share = 1 / max(trial.steepest, 1.0)
        centre = (1 - share) ** 3 * self._gap / self._count
        # The corrector also makes up for the predictor's second-order term, Δs ∘ Δz.
        wanted = (centre - share * trial.slacks * trial.duals) / self._slacks - self._duals
        second = algebra.product(trial.cone_slacks, trial.cone_duals)
        in_cones = scaling.divided(centre * algebra.identity - share * second) - scaling.point
        move = self._move(scaling, ratios, wanted, in_cones)
        share = 1 / max(move.steepest / _TO_BOUNDARY, 1.0)
        changes = (self._program.rows @ move.point)[self._program.cones.linear :]
        self.point = self.point + share * move.point
        self._equality_duals += share * move.equality_duals
        self._slacks += share * move.slacks
        self._duals += share * move.duals
        self._cone_slacks += share * (changes + self._cone_misses)
        self._cone_duals += share * scaling.inverse(move.cone_duals)
        self._measure()
        return share if np.isfinite(self._gap) else 0.0

    def _move(self, scaling: Scaling, ratios: Array, wanted: Array, in_cones: Array) -> _Move:
        """The Newton step, for given right sides of the linearised complementarity equations.

        For the linear constraints that is `Δz + ratios * Δs = wanted`, where `ratios` is z / s. For
        the cones it is `W Δz + W⁻¹ Δs = in_cones`.
        """
        program, size = self._program, len(self.point)
        cone_forces = scaling.inverse(in_cones - scaling.inverse(self._cone_misses))
        pulled = self._weighted_gradients(
            0 * self._defects, wanted - ratios * self._misses, cone_forces
        )
        found = self._system.solve(np.concatenate([pulled - self._slope, -self._defects]))
        point, changes = found[:size], program.rows @ found[:size]
        slacks = self._linear(changes, point[self._bounded]) + self._misses
        cone_slacks = scaling.inverse(changes[program.cones.linear :] + self._cone_misses)
        duals, cone_duals = wanted - ratios * slacks, in_cones - cone_slacks
        steepest = max(
            -(slacks / self._slacks).min(initial=0.0),
            -(duals / self._duals).min(initial=0.0),
            scaling.steepest(cone_slacks),
            scaling.steepest(cone_duals),
        )
        return _Move(point, -found[size:], slacks, duals, cone_slacks, cone_duals, steepest)
