"""Mehrotra's predictor and corrector, started from the iterate and its multipliers.

A general solver spends most of its time on sparse indexing and on starting afresh. A subproblem's
matrix is a band, and its answer is near the last one. There is no test for infeasibility: an answer
is returned only if it passes the check of optimality, and anything else is left to another solver.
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
    """Steps stay short where the rows cannot be met, or barely."""
    recent = shares[-BANDED.patience :]
    is_slow = len(recent) == BANDED.patience and np.mean(recent) < BANDED.slow_step
    return len(shares) <= BANDED.most_iterations and shares[-1] > BANDED.least_step and not is_slow


class _Move(NamedTuple):
    """The moves of the cones' slacks and duals are scaled."""

    point: Array
    equality_duals: Array
    slacks: Array
    duals: Array
    cone_slacks: Array
    cone_duals: Array
    steepest: float  # one over the longest share that stays inside


class _Search:
    """`slacks` and `duals` are those of the inequalities, the lower bounds and the upper bounds."""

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
        cones = self._program.cones
        return np.concatenate([of_rows[cones.equalities : cones.linear], self._signs * of_bounded])

    def _of_rows(self, equalities: Array, linear: Array, in_cones: Array) -> Array:
        return np.concatenate([equalities, linear[: self._program.cones.inequalities], in_cones])

    def _pulled(self, equalities: Array, linear: Array, in_cones: Array) -> Array:
        """(n,) the constraints' gradients, with these weights."""
        of_bounds = self._signs * linear[self._program.cones.inequalities :]
        pulled = self._columns @ self._of_rows(equalities, linear, in_cones)
        return pulled + np.bincount(self._bounded, of_bounds, len(pulled))

    def _measure(self) -> None:
        program, cones = self._program, self._program.cones
        values, curved = program.rows @ self.point + program.offsets, program.hessian @ self.point
        pulled = self._pulled(self._equality_duals, self._duals, self._cone_duals)
        self._slope, self._defects = curved + program.gradient - pulled, values[: cones.equalities]
        self._misses = self._linear(values, self.point[self._bounded] - self._limits) - self._slacks
        self._cone_misses = values[cones.linear :] - self._cone_slacks
        self._gap = self._slacks @ self._duals + self._cone_slacks @ self._cone_duals
        cost = abs(self.point @ (curved / 2 + program.gradient))
        allowed = CERTIFICATES.gap + CERTIFICATES.cost_share * cost
        self.is_near = self._gap < BANDED.gap_share * allowed
        self.is_exact = self._gap < BANDED.last_gap + BANDED.gain_share * cost

    def step(self) -> float:
        """Take one step, and return its share of the whole."""
        algebra, plain = self._algebra, self._program.cones.inequalities
        scaling = Scaling(algebra, self._cone_slacks, self._cone_duals)
        ratios = self._duals / self._slacks
        self._system.factorise(
            np.bincount(self._bounded, ratios[plain:], len(self.point)).astype(float, copy=False),
            np.append(np.ones(plain), scaling.axes),
            np.append(ratios[:plain], scaling.weights),
        )
        trial = self._move(scaling, ratios, -self._duals, -scaling.point)
        share = 1 / max(trial.steepest, 1.0)
        centre = (1 - share) ** 3 * self._gap / self._count
        wanted = (centre - share * trial.slacks * trial.duals) / self._slacks - self._duals
        second = algebra.product(trial.cone_slacks, trial.cone_duals)
        in_cones = scaling.divided(centre * algebra.identity - share * second) - scaling.point
        move = self._move(scaling, ratios, wanted, in_cones)
        share = 1 / max(move.steepest / BANDED.to_boundary, 1.0)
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
        """Newton's, for which `duals + ratios * slacks` is `wanted`, and likewise in the cones."""
        program, size = self._program, len(self.point)
        cone_forces = scaling.inverse(in_cones - scaling.inverse(self._cone_misses))
        pulled = self._pulled(0 * self._defects, wanted - ratios * self._misses, cone_forces)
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
