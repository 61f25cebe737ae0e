"""Conic programs on a solver of plain QPs, such as HiGHS, in rounds.

A second-order cone `s >= |e|` is the intersection of the half-spaces `s >= d · e` over all unit
vectors d. Each round solves a QP with the half-spaces found so far, and adds the one that touches
the cone at the answer, `d = e / |e|` (Kelley's cutting-plane method). The cone's curvature, `λ (I -
d dᵀ) / |e|` for its multiplier λ, is added to the cost, so that the rounds converge as Newton's
method does.

Each QP is for the correction to the last answer, magnified by a factor `zoom`. The result is thus
more accurate than the solver's own tolerances.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy import sparse

from quscp_dsl.backends.convex.lifted import LiftedProgram
from quscp_dsl.backends.convex.pyomo_solver import Answer
from quscp_dsl.backends.convex.settings import CUTTING_PLANES
from quscp_dsl.core.arrays import Array
from quscp_dsl.core.subproblem import Outcome

SolveQp = Callable[[LiftedProgram], Answer]  # is given no cones
_SAME_PLANE = 1e-2  # radians: a new plane replaces those this near, since they confuse QP solvers


class _Planes:
    """The outer approximation `s >= direction · e` of each cone."""

    def __init__(self, program: LiftedProgram) -> None:
        self._cones, self._first = program.cones, len(program.free)
        axes = [np.eye(len(cone) - 1) for cone in program.cones]
        self._directions = [np.vstack([axis, -axis]) for axis in axes]

    def touch(self, point: Array) -> None:
        """Add the plane that touches each cone in the direction of its tail at `point`."""
        for index, cone in enumerate(self._cones):
            if (length := np.linalg.norm(point[cone[1:]])) > 1e-13:
                known, new = self._directions[index], point[cone[1:]] / length
                apart = np.linalg.norm(known - new, axis=1) > _SAME_PLANE
                self._directions[index] = np.vstack([known[apart], new])

    def rows(self) -> sparse.csr_array:
        """A row `s - direction · e` for each plane, over all the program's variables."""
        blocks = [np.column_stack([np.ones(len(planes)), -planes]) for planes in self._directions]
        return self._placed(blocks, 0)

    def curvature(self, point: Array, multipliers: Array) -> sparse.csr_array:
        """The Hessian of `Σ multiplier * norm(e)`, capped near an apex."""
        blocks = []
        for cone, multiplier in zip(self._cones, multipliers, strict=True):
            length = max(float(np.linalg.norm(point[cone[1:]])), 1e-300)
            direction = point[cone[1:]] / length
            block = np.zeros((len(cone), len(cone)))
            if length > 1e-7:
                across = np.eye(len(direction)) - np.outer(direction, direction)
                block[1:, 1:] = min(multiplier / length, 1e6) * across
            blocks.append(block)
        return self._placed(blocks, self._first)

    def _placed(self, blocks: list[Array], above: int) -> sparse.csr_array:
        """A block for each cone, along a diagonal, in the columns of the cone's variables."""
        return sparse.csr_array(
            sparse.block_diag([sparse.csr_array((above, self._first)), *blocks])
        )


def solve_in_rounds(solve: SolveQp, program: LiftedProgram, takes_quadratic: bool) -> Answer:
    """The answer to `program`, from several calls of `solve`.

    `takes_quadratic` says whether the solver accepts a quadratic cost. Without one, the cones'
    curvature is left out, and the rounds converge only linearly.
    """
    rounds = _Rounds(solve, program, takes_quadratic)
    # The gradient holds the penalties of soft rows, and the error grows with those.
    acceptable = CUTTING_PLANES.acceptable * max(1.0, np.abs(program.gradient).max())
    best, least_error, idle = (rounds.point, rounds.multipliers), np.inf, 0
    zoom, damping = CUTTING_PLANES.first_zoom, 0.0
    for _ in range(CUTTING_PLANES.rounds):
        status = rounds.advance(zoom, damping)
        idle += 1
        if status == Outcome.SOLVED:
            error = program.error(rounds.point, rounds.multipliers)
            if error < least_error / 2:
                idle = 0
            if error < least_error:
                best, least_error = (rounds.point, rounds.multipliers), error
            zoom = float(
                np.clip(
                    1e-2 / max(error, CUTTING_PLANES.tolerance),
                    CUTTING_PLANES.first_zoom,
                    CUTTING_PLANES.most_zoom,
                )
            )
            damping = damping / 10 if damping > 1e-7 else 0.0
        elif status == Outcome.FAILED:
            # An active-set solver fails less often on a strictly convex cost.
            zoom, damping = max(1.0, zoom / 100), max(1e-5, 10 * damping)
        elif zoom > 1:  # infeasible, but perhaps only by a magnified rounding error
            zoom = 1.0
        else:
            return Answer(Outcome.INFEASIBLE, "infeasible", *best)
        if least_error < CUTTING_PLANES.tolerance or (
            least_error < acceptable and idle >= CUTTING_PLANES.patience
        ):
            break
    if least_error < acceptable:
        return Answer(Outcome.SOLVED, "", *best)
    return Answer(Outcome.FAILED, f"no accurate answer in {CUTTING_PLANES.rounds} rounds", *best)


class _Rounds:
    """The answer so far, starting from the reference trajectory."""

    def __init__(self, solve: SolveQp, program: LiftedProgram, takes_quadratic: bool) -> None:
        self._takes_quadratic = takes_quadratic
        self._solve, self._program, self._planes = solve, program, _Planes(program)
        first = len(program.free)
        self.point = np.append(
            np.clip(0, program.lower, program.upper)[:first], program.cone_values
        )
        self.multipliers = np.zeros(len(program.offsets))
        self._cone_multipliers = np.append(np.zeros(first), program.cone_estimates)[
            program.heads
        ].clip(0)
        self._planes.touch(self.point)
        self._random = np.random.default_rng(0)

    def advance(self, zoom: float, damping: float) -> Outcome:
        """Solve for the correction times `zoom`, with `damping` on its square; the status."""
        program, point, height = self._program, self.point, len(self.multipliers)
        cuts, hessian = self._planes.rows(), program.hessian
        if self._takes_quadratic:
            proximal = damping * sparse.eye_array(len(point))
            hessian = hessian + self._planes.curvature(point, self._cone_multipliers) + proximal
        # Without the equalities' share, the gradient stays small when it is magnified.
        known = self.multipliers * (np.arange(height) < program.equalities)
        slope = program.hessian @ point + program.gradient - program.rows.T @ known
        # HiGHS takes values below 1e-4 in its first vertex for zeros, so stay away from zero.
        shift = self._random.uniform(1.0, 2.0, len(point))
        origin = point - shift / zoom
        correction = replace(
            program,
            hessian=hessian,
            gradient=zoom * slope - hessian @ shift,
            rows=sparse.vstack([program.rows, cuts], format="csr"),
            offsets=zoom * np.concatenate([program.rows @ origin + program.offsets, cuts @ origin]),
            lower=zoom * (program.lower - origin),
            upper=zoom * (program.upper - origin),
            cones=[],
        )
        answer = self._solve(correction)
        if answer.status == Outcome.SOLVED:
            self.point = np.clip(origin + answer.values / zoom, program.lower, program.upper)
            self.multipliers = known + answer.multipliers[:height] / zoom
            self._cone_multipliers = (cuts.T @ answer.multipliers[height:])[program.heads] / zoom
            self._planes.touch(self.point)
        return answer.status
