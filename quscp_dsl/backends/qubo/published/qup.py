"""The paper's Problem 2 on Clarabel, with its soft trust region."""

from dataclasses import replace

import clarabel
import numpy as np
from scipy import sparse

from quscp_dsl.backends.convex.backend import ContinuousBackend
from quscp_dsl.backends.convex.clarabel_backend import solve_conic
from quscp_dsl.backends.convex.standard_form import ConicProgram
from quscp_dsl.backends.qubo.published.penalties import PenaltyProblem, Weights
from quscp_dsl.core.cones import Cones
from quscp_dsl.core.subproblem import Outcome, Solution, Subproblem
from quscp_dsl.options import Options

_LARGEST_GROWTH = 1e24  # of ρ3 within one subproblem


class PublishedQupBackend(ContinuousBackend):
    def __init__(self, options: Options) -> None:
        self._options = options

    def describe(self) -> str:
        return f"the paper's continuous penalty problem, on Clarabel {clarabel.__version__}"

    def solve(self, subproblem: Subproblem) -> Solution:
        options = self._options
        problem = PenaltyProblem(subproblem, options)
        trust = first = problem.first_trust_weight(options.penalty_margin)
        while trust <= _LARGEST_GROWTH * first:
            found = minimise(problem, Weights(options.qup_penalty, options.qup_penalty, trust))
            if found.status != Outcome.SOLVED:
                break
            if problem.respects_trust_region(found.step):
                multipliers = found.multipliers @ problem.planes
                return Solution(Outcome.SOLVED, problem.full_step(found.step), multipliers)
            trust *= options.trust_penalty_growth
        cause = found.message or "no step stayed inside the trust region"
        return Solution(Outcome.FAILED, 0 * subproblem.gradient, subproblem.multipliers, cause)


def minimise(problem: PenaltyProblem, weights: Weights) -> Solution:
    """The y that minimises `problem.form(weights)`, as `step`, and each row's multiplier.

    Residuals are variables of their own, in units that make their weights 1: multiplied out,
    the penalties would square the condition number.
    """
    rows = len(problem.offset)
    row_weights = np.where(problem.is_defect, weights.dynamics, weights.constraints)
    row_weights /= problem.row_ranges**2
    units = np.concatenate([np.ones(problem.size), row_weights**-0.5])
    units[problem.virtuals] = problem.virtual_weight**-0.5
    curvature = np.concatenate([np.zeros(problem.size), np.full(rows, 2.0)])
    curvature[problem.steps] = 2 * weights.trust * problem.trust_weights**2
    curvature[problem.virtuals] = 2.0
    upper = np.concatenate([problem.upper, np.full(rows, np.inf)])
    upper[problem.size - 1] = 0.0  # σ_R only costs
    matrix = sparse.hstack([problem.matrix, -sparse.eye_array(rows)]) @ sparse.diags_array(units)
    program = ConicProgram(
        sparse.diags_array(curvature, format="csc"),
        np.concatenate([problem.gradient, np.zeros(rows)]),
        sparse.csr_array(matrix),
        problem.offset,
        Cones(rows, 0),
        np.concatenate([problem.lower, np.full(rows, -np.inf)]),
        upper,
        problem.size,
        np.arange(rows),
    )
    found, size = solve_conic(program), 1.0
    if (
        found.status != Outcome.SOLVED
    ):  # rows that cannot be met make the penalties dwarf the objective
        size = max(1.0, float(np.abs(problem.offset * row_weights**0.5).max()))
        found = solve_conic(_with_larger_residuals(program, size, problem))
    point = found.step * units[: problem.size]
    point[problem.virtuals] *= size
    return Solution(found.status, point, found.multipliers * size**2, found.message)


def _with_larger_residuals(
    program: ConicProgram, size: float, problem: PenaltyProblem
) -> ConicProgram:
    """Residuals and virtual controls in units `size` times as large; the cost over `size`²."""
    units = np.full(len(program.gradient), size)
    units[problem.steps] = units[problem.slacks] = 1.0
    return replace(
        program,
        hessian=sparse.diags_array(program.hessian.diagonal() * (units / size) ** 2, format="csc"),
        gradient=program.gradient / size**2,
        rows=sparse.csr_array(program.rows @ sparse.diags_array(units)),
    )
