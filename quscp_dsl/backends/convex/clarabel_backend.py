"""Subproblems on Clarabel, from sparse matrices."""

from dataclasses import replace
from types import SimpleNamespace
from typing import Any

import clarabel
import numpy as np
from scipy import sparse

from quscp_dsl.backends.convex.backend import ContinuousBackend
from quscp_dsl.backends.convex.certificates import is_optimal
from quscp_dsl.backends.convex.settings import CLARABEL
from quscp_dsl.backends.convex.standard_form import ConicProgram, standard_form
from quscp_dsl.core.arrays import Array, Indices
from quscp_dsl.core.layout import CONTROL
from quscp_dsl.core.processes.outside import Deadline
from quscp_dsl.core.processes.signals import signals_deferred
from quscp_dsl.core.status import StopRule
from quscp_dsl.core.subproblem import BudgetSpentError, Solution, Subproblem


class ClarabelBackend(ContinuousBackend):
    """A large subproblem is given up once the run has taken `time_limit` seconds."""

    _deadline = Deadline(None)

    def __init__(self, time_limit: float | None = None) -> None:
        self._deadline = Deadline(time_limit)

    def describe(self) -> str:
        return f"Clarabel {clarabel.__version__}"

    def solve(self, subproblem: Subproblem) -> Solution:
        """First a quick try, without the many bounds that cannot matter. Its answer is checked."""
        program = standard_form(subproblem)
        if len(subproblem.gradient) >= CLARABEL.screened_size:
            fewer = _without_far_bounds(subproblem)
            for each in ([standard_form(fewer)] if fewer else []) + [program]:
                answer = _answer(each, True, self._deadline)
                values, multipliers = np.array(answer.x), np.array(answer.z)[: len(each.offsets)]
                if "Solved" not in str(answer.status):
                    break
                if is_optimal(program, values, multipliers):
                    return program.solution(values, multipliers)
                if np.array_equal(*(np.clip(values, p.lower, p.upper) for p in (each, program))):
                    break  # the omitted bounds were not the fault
        return solve_conic(program, self._deadline)


def _without_far_bounds(subproblem: Subproblem) -> Subproblem | None:
    layout, lower, upper = subproblem.layout, subproblem.lower, subproblem.upper
    is_wide = np.mean(upper - lower > CLARABEL.far_control_bound) > 0.5
    if not is_wide or np.isfinite(subproblem.penalties).any():
        return None
    is_control = layout.kinds == CONTROL
    far = np.where(is_control, CLARABEL.far_control_bound, CLARABEL.far_state_bound)
    own_lower = is_control & (lower <= layout.lower - subproblem.point)
    own_upper = is_control & (upper >= layout.upper - subproblem.point)
    return replace(
        subproblem,
        lower=np.where(own_lower | (lower > -far), lower, -np.inf),
        upper=np.where(own_upper | (upper < far), upper, np.inf),
    )


def solve_conic(program: ConicProgram, deadline: Deadline | None = None) -> Solution:
    """Clarabel's most careful answer. A large `program` raises `BudgetSpentError` at `deadline`."""
    answer = _answer(program, False, deadline or Deadline(None))
    status = str(answer.status)
    if status in ("Solved", "AlmostSolved"):
        return program.solution(np.array(answer.x), np.array(answer.z))
    return program.no_solution("PrimalInfeasible" in status, f"Clarabel ended with {status}")


def _answer(program: ConicProgram, quick: bool, deadline: Deadline) -> Any:
    """`quick` leaves out iterative refinement and scaling, which few subproblems need."""
    is_pinned = program.lower == program.upper
    pinned = np.flatnonzero(is_pinned)
    below = np.flatnonzero(np.isfinite(program.lower) & ~is_pinned)
    above = np.flatnonzero(np.isfinite(program.upper) & ~is_pinned)
    signs = np.repeat([1.0, -1.0, 1.0], [len(pinned), len(below), len(above)])
    sides = [program.offsets, program.lower[pinned], -program.lower[below], program.upper[above]]
    cones = [
        clarabel.ZeroConeT(program.cones.equalities),
        clarabel.NonnegativeConeT(program.cones.inequalities),
        *map(clarabel.SecondOrderConeT, program.cones.sizes),
        clarabel.ZeroConeT(len(pinned)),
        clarabel.NonnegativeConeT(len(below) + len(above)),
    ]
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    settings.direct_solve_method = "qdldl"
    settings.iterative_refinement_enable = settings.equilibrate_enable = not quick
    # A chain of n segments has singular values near 1/n, which the default would swamp.
    settings.static_regularization_constant = np.clip(
        0.1 / (1 + len(program.offsets)) ** 2, 1e-10, 1e-8
    )
    tolerance = CLARABEL.quick_tolerance if quick else CLARABEL.tolerance
    settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = tolerance
    solver = clarabel.DefaultSolver(
        _upper_triangle(program.hessian),
        program.gradient.tolist(),
        _with_bound_rows(program.rows, np.concatenate([pinned, below, above]), signs),
        np.concatenate(sides).tolist(),
        cones,
        settings,
    )
    is_large = len(program.gradient) >= CLARABEL.watched_size
    return _watched(solver, deadline) if is_large else solver.solve()


def _watched(solver: Any, deadline: Deadline) -> Any:
    """Clarabel's answer, unless a request to stop or the deadline comes between its iterations."""
    with signals_deferred() as received:
        solver.set_termination_callback(lambda _: bool(received) or not deadline.left)
        answer = solver.solve()
    if not deadline.left and "Callback" in str(answer.status):
        raise BudgetSpentError(StopRule.TIME_LIMIT)
    return answer


def _with_bound_rows(rows: sparse.csr_array, bounded: Indices, signs: Array) -> SimpleNamespace:
    starts = np.concatenate([rows.indptr, rows.indptr[-1] + 1 + np.arange(len(bounded))])
    entries = np.concatenate([-rows.data, signs]), np.concatenate([rows.indices, bounded]), starts
    matrix = sparse.csr_array(entries, shape=(len(starts) - 1, rows.shape[1])).tocsc()
    matrix.sum_duplicates()
    return _as_lists(matrix.data, matrix.indices, matrix.indptr, matrix.shape)


def _upper_triangle(matrix: sparse.csc_array) -> SimpleNamespace:
    matrix = matrix.tocsc()
    matrix.sum_duplicates()
    kept = matrix.indices <= np.repeat(np.arange(matrix.shape[1]), np.diff(matrix.indptr))
    starts = np.concatenate([[0], np.cumsum(kept)])[matrix.indptr]
    return _as_lists(matrix.data[kept], matrix.indices[kept], starts, matrix.shape)


def _as_lists(data: Array, indices: Indices, starts: Indices, shape: tuple) -> SimpleNamespace:
    """Clarabel reads a matrix number by number, and that is several times quicker from lists."""
    return SimpleNamespace(
        data=data.tolist(),
        indices=indices.tolist(),
        indptr=starts.tolist(),
        shape=shape,
        has_canonical_format=True,
    )
