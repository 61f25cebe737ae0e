"""Subproblems on Clarabel, an interior-point solver for conic programs with a quadratic cost.

Clarabel takes `minimise ½ xᵀ P x + qᵀ x subject to A x + s = b, s in K`, with no bounds on x. So A
is minus our rows, b is our offsets, and each finite bound becomes one more row.

A subproblem gets up to four tries, each slower and more careful than the last. The first answer
that passes `certificates.kkt_error` is returned.
"""

from dataclasses import replace
from enum import Enum, auto
from types import SimpleNamespace
from typing import Any, NamedTuple

import clarabel
import numpy as np
from scipy import sparse

from quscp_dsl.backends.convex.backend import ContinuousBackend
from quscp_dsl.backends.convex.certificates import kkt_error
from quscp_dsl.backends.convex.settings import CLARABEL
from quscp_dsl.backends.convex.standard_form import ConicProgram, standard_form
from quscp_dsl.core.arrays import Array, Indices
from quscp_dsl.core.deadline import check_deadline, current_deadline
from quscp_dsl.core.layout import CONTROL
from quscp_dsl.core.processes.signals import signals_deferred
from quscp_dsl.core.subproblem import Solution, Subproblem

# The least KKT error, in tolerances, that a quick answer is given if it may be the run's last step.
# It is above 1, so a careful try follows, but the answer still wins over a much worse one.
_LAST_STEP_ERROR = 2.0


class _Care(Enum):
    """The settings of one try."""

    QUICK = auto()  # no iterative refinement, and a looser tolerance
    REFINED = auto()  # iterative refinement, and the full tolerance
    SCALED = auto()  # also Clarabel's own scaling, which mostly harms a subproblem that is scaled
    # The cost divided by its largest slope. Beside a huge penalty, Clarabel can take a subproblem
    # for unbounded, which the trust region rules out.
    SMALL_COST = auto()


class _Answer(NamedTuple):
    """Clarabel's status by name, the variables (n,), and the multipliers of our rows (m,)."""

    status: str
    values: Array
    multipliers: Array


class ClarabelBackend(ContinuousBackend):
    """`--backend clarabel`, and the last resort of `--backend auto`."""

    def describe(self) -> str:
        return f"Clarabel {clarabel.__version__}"

    def solve(self, subproblem: Subproblem) -> Solution:
        """The first answer that meets the KKT conditions, or else the one that comes nearest."""
        program, answers = standard_form(subproblem), []
        tries = [(program, _Care.REFINED)]
        if len(subproblem.gradient) >= CLARABEL.screened_size:
            fewer = _without_far_bounds(subproblem)
            tries.insert(0, (standard_form(fewer) if fewer else program, _Care.QUICK))
        for tried, care in tries:
            answer = _answer(tried, care)
            if "Infeasible" in answer.status:
                break
            if "Solved" in answer.status:
                error = kkt_error(program, answer.values, answer.multipliers)
                if care == _Care.QUICK and _is_last_step(program, answer):
                    error = max(error, _LAST_STEP_ERROR)
                answers.append((error, answer))
                if error <= 1:
                    return _solution(program, answer)
        answer = _answer(program, _Care.SCALED)
        if "DualInfeasible" in answer.status:
            answer = _answer(program, _Care.SMALL_COST)
        if "Solved" in answer.status:
            last = kkt_error(program, answer.values, answer.multipliers), answer
            answer = min([last, *answers], key=lambda pair: pair[0])[1]
        return _solution(program, answer)


def _is_last_step(program: ConicProgram, answer: _Answer) -> bool:
    """A step that gains so little decides the run's stationarity, and needs the full tolerance."""
    step = answer.values
    return bool(abs(step @ (program.hessian @ step / 2 + program.gradient)) < CLARABEL.least_gain)


def _without_far_bounds(subproblem: Subproblem) -> Subproblem | None:
    """The subproblem without the bounds that a step is unlikely to reach, which makes it quicker.

    A control keeps the bounds that the model gives it. The answer is checked against all the
    bounds. None if the trust region is narrow or some rows are soft, since most bounds then matter.
    """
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


def solve_conic(program: ConicProgram) -> Solution:
    """Clarabel's answer to any `program`, however it is scaled."""
    return _solution(program, _answer(program, _Care.SCALED))


def _solution(program: ConicProgram, answer: _Answer) -> Solution:
    status = answer.status
    if status in ("Solved", "AlmostSolved"):
        return program.solution(answer.values, answer.multipliers)
    return program.no_solution("PrimalInfeasible" in status, f"Clarabel ended with {status}")


def _answer(program: ConicProgram, care: _Care) -> _Answer:
    """One call of Clarabel."""
    unit = 1.0 if care == _Care.SCALED else _cost_unit(program)
    if care == _Care.SMALL_COST:
        unit = max(unit, float(np.abs(program.gradient).max()))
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
    settings.iterative_refinement_enable = care != _Care.QUICK
    settings.equilibrate_enable = care == _Care.SCALED
    # A chain of n segments has singular values near 1/n, which the default would swamp.
    settings.static_regularization_constant = np.clip(
        0.1 / (1 + len(program.offsets)) ** 2, 1e-10, 1e-8
    )
    tolerance = CLARABEL.quick_tolerance if care == _Care.QUICK else CLARABEL.tolerance
    settings.tol_gap_abs = settings.tol_gap_rel = tolerance / unit
    settings.tol_feas = tolerance
    solver = clarabel.DefaultSolver(
        _upper_triangle(program.hessian / unit),
        (program.gradient / unit).tolist(),
        _with_bound_rows(program.rows, np.concatenate([pinned, below, above]), signs),
        np.concatenate(sides).tolist(),
        cones,
        settings,
    )
    is_large = len(program.gradient) >= CLARABEL.watched_size
    found = _watched(solver) if is_large else solver.solve()
    multipliers = unit * np.array(found.z)[: len(program.offsets)]
    return _Answer(str(found.status), np.array(found.x), multipliers)


def _cost_unit(program: ConicProgram) -> float:
    """The factor by which the cost is divided for Clarabel: 1, unless the Hessian is huge.

    Beside a huge Hessian, Clarabel's regularisation would let the rows be broken.
    """
    largest = np.abs(program.hessian.data).max(initial=CLARABEL.usual_curvature)
    return float(largest / CLARABEL.usual_curvature) ** CLARABEL.curvature_power


def _watched(solver: Any) -> Any:
    """Clarabel's answer, unless a request to stop or the deadline comes between its iterations."""
    deadline = current_deadline()
    with signals_deferred() as received:
        solver.set_termination_callback(lambda _: bool(received) or deadline.has_passed)
        answer = solver.solve()
    if "Callback" in str(answer.status):
        check_deadline()
    return answer


def _with_bound_rows(rows: sparse.csr_array, bounded: Indices, signs: Array) -> SimpleNamespace:
    """Clarabel's A: minus `rows`, then a row `signs[i] * x[bounded[i]]` for each bound."""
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
    """A stand-in for a SciPy CSC matrix, with the attributes that Clarabel reads as lists.

    Clarabel reads a matrix number by number, which is several times quicker from lists than from
    arrays. Its manual does not promise this, so its version is capped and a test compares the two.
    """
    return SimpleNamespace(
        data=data.tolist(),
        indices=indices.tolist(),
        indptr=starts.tolist(),
        shape=shape,
        has_canonical_format=True,
    )
