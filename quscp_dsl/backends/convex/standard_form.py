"""A subproblem as a plain conic QP: soft rows and the l1 ball become extra variables.

A soft row `r(x) >= 0` with the penalty p becomes `r(x) + s >= 0` for a new variable `s >= 0` that
costs `p s`. A soft equality gets two such variables, one for each direction, and a soft cone gets
one on its head. The ball `Σ w |x| <= radius` becomes `-t <= x <= t` and `Σ w t <= radius`.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from quscp_dsl.core.arrays import Array, Indices
from quscp_dsl.core.cones import Cones
from quscp_dsl.core.subproblem import Outcome, Solution, Subproblem


@dataclass(frozen=True)
class ConicProgram:
    """Minimise ½ xᵀ hessian x + gradientᵀ x; rows @ x + offsets in cones, lower <= x <= upper."""

    hessian: sparse.csc_array
    gradient: Array
    rows: sparse.csr_array
    offsets: Array
    cones: Cones
    lower: Array
    upper: Array
    steps: int  # the first so many variables are the subproblem's
    own_rows: Indices  # where the subproblem's rows are

    @property
    def pattern(self) -> tuple[Indices, ...]:
        """All that a symbolic factorisation depends on."""
        hessian, rows, split = self.hessian, self.rows, np.array(self.cones.equalities)
        return hessian.indptr, hessian.indices, rows.indptr, rows.indices, split

    def has_pattern(self, pattern: tuple[Indices, ...]) -> bool:
        """Is `pattern`, which may be empty, that of this program?"""
        return bool(pattern) and all(map(np.array_equal, self.pattern, pattern))

    def solution(self, values: Array, multipliers: Array) -> Solution:
        """The subproblem's solution from this program's."""
        within = np.clip(values, self.lower, self.upper)
        return Solution(Outcome.SOLVED, within[: self.steps], multipliers[self.own_rows])

    def no_solution(self, infeasible: bool, message: str) -> Solution:
        """The subproblem's outcome if it is `infeasible`, or else if the solver failed."""
        nothing = np.zeros(self.steps), np.zeros(len(self.own_rows))
        return Solution(Outcome.INFEASIBLE if infeasible else Outcome.FAILED, *nothing, message)


def standard_form(subproblem: Subproblem) -> ConicProgram:
    """The conic QP whose first variables are the subproblem's step."""
    program = ConicProgram(
        subproblem.hessian,
        subproblem.gradient,
        subproblem.rows,
        subproblem.offsets,
        subproblem.cones,
        subproblem.lower,
        subproblem.upper,
        len(subproblem.gradient),
        np.arange(len(subproblem.offsets)),
    )
    program = _with_slacks(program, subproblem.penalties)
    if subproblem.ball is not None:
        program = _with_ball(program, subproblem.ball.weights, subproblem.ball.radius)
    return program


def _with_slacks(program: ConicProgram, penalties: Array) -> ConicProgram:
    """The program with a slack variable for each way in which a soft row can be violated."""
    cones = program.cones
    candidates = np.concatenate([np.arange(cones.linear), cones.heads])
    raised = candidates[np.isfinite(penalties[candidates])]
    lowered = raised[raised < cones.equalities]
    softened = np.concatenate([raised, lowered])
    if not len(softened):
        return program
    signs = np.concatenate([np.ones(len(raised)), -np.ones(len(lowered))])
    columns = sparse.csr_array(
        (signs, (softened, np.arange(len(softened)))), shape=(len(penalties), len(softened))
    )
    return _with_variables(program, columns, penalties[softened])


def _with_ball(program: ConicProgram, weights: Array, radius: float) -> ConicProgram:
    """The program with the l1 ball, as new variables t and new inequality rows."""
    inside = np.flatnonzero((weights > 0) & (program.lower < program.upper)[: len(weights)])
    count, (height, width) = len(inside), program.rows.shape
    wider = _with_variables(program, sparse.csr_array((height, count)), np.zeros(count))
    chosen = sparse.eye_array(width, format="csr")[inside]
    sizes = sparse.eye_array(count)
    total = sparse.csr_array(-weights[inside][None, :])
    added = sparse.block_array([[chosen, sizes], [-chosen, sizes], [None, total]])
    cones, split = program.cones, program.cones.linear
    return ConicProgram(
        wider.hessian,
        wider.gradient,
        sparse.vstack([wider.rows[:split], added, wider.rows[split:]], format="csr"),
        np.insert(program.offsets, split, np.append(np.zeros(2 * count), radius)),
        Cones(cones.equalities, cones.inequalities + 2 * count + 1, cones.sizes),
        wider.lower,
        wider.upper,
        program.steps,
        program.own_rows + (program.own_rows >= split) * (2 * count + 1),
    )


def _with_variables(program: ConicProgram, columns: sparse.csr_array, cost: Array) -> ConicProgram:
    """The program with more variables, each at least zero and with a linear cost."""
    hessian = program.hessian.copy()
    hessian.resize((len(program.gradient) + len(cost),) * 2)
    return ConicProgram(
        hessian,
        np.concatenate([program.gradient, cost]),
        sparse.hstack([program.rows, columns], format="csr"),
        program.offsets,
        program.cones,
        np.concatenate([program.lower, np.zeros(len(cost))]),
        np.concatenate([program.upper, np.full(len(cost), np.inf)]),
        program.steps,
        program.own_rows,
    )
