"""Subproblems whose rows may be violated at a penalty, turned into ones with hard rows.

The penalty `Σ p |violation|` is piecewise linear, and a QUBO cannot hold it. So a classical solve
that does not see the cost first finds a step of little violation. The sampler then lowers the cost
on the piece where the same rows are violated, on which the penalty is linear.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse

from quscp_dsl.backends.convex.clarabel_backend import solve_conic
from quscp_dsl.backends.convex.standard_form import standard_form
from quscp_dsl.backends.qubo.nullspace.settings import RESTORATION
from quscp_dsl.core.arrays import Array
from quscp_dsl.core.cones import Cones
from quscp_dsl.core.subproblem import Outcome, Solution, Subproblem


def least_violation(subproblem: Subproblem) -> Solution:
    """The step d that minimises the soft rows' penalties plus `½ damping |d|²`, without the cost.

    The damping is such that a step of full length must remove the share `least_gain` of the
    violation.
    """
    size, soft = len(subproblem.gradient), np.isfinite(subproblem.penalties)
    largest = subproblem.penalties[soft].max()
    weights = subproblem.penalties / largest
    violation = weights[soft] @ subproblem.cones.violations(subproblem.offsets)[soft]
    reach = np.maximum(subproblem.upper, -subproblem.lower)
    radius = reach[np.isfinite(reach)].max(initial=0.0) or 1.0
    damping = np.clip(2 * RESTORATION.least_gain * violation / (size * radius**2), 1e-8, 1e4)
    hessian = sparse.eye_array(size, format="csc") * damping
    costless = replace(subproblem, hessian=hessian, gradient=np.zeros(size), penalties=weights)
    answer = solve_conic(standard_form(costless))
    return replace(answer, multipliers=answer.multipliers * largest)


class ActivePiece:
    """The piece of an elastic subproblem on which the same rows are violated as at `step`.

    There the penalties are linear, so they join the gradient, and a violated row only has to keep
    its sign. A violated cone is widened until it holds.
    """

    def __init__(self, elastic: Subproblem, step: Array) -> None:
        self._elastic, cones = elastic, elastic.cones
        values = elastic.rows @ step + elastic.offsets
        violations, index = cones.violations(values), np.arange(len(values))
        penalised = (
            (violations > RESTORATION.violated)
            & np.isfinite(elastic.penalties)
            & (index < cones.linear)
        )
        equal = (index < cones.equalities) & ~penalised
        shifts = np.where(equal, -values, np.where(penalised, 0.0, violations))
        self._signs = np.where(penalised, np.sign(values), 1.0)
        self._weights = np.where(penalised, elastic.penalties, 0.0)
        self._order = order = np.argsort(~equal, kind="stable")
        rows = sparse.csr_array(sparse.diags_array(self._signs) @ elastic.rows)
        self.subproblem = replace(
            elastic,
            gradient=elastic.gradient + self._weights @ rows,
            rows=rows[order],
            offsets=(self._signs * (elastic.offsets + shifts))[order],
            cones=Cones(int(equal.sum()), cones.linear - int(equal.sum()), cones.sizes),
            penalties=np.full(len(values), np.inf),
        )

    def elastic_solution(self, hard: Solution) -> Solution:
        """`hard` in the elastic subproblem's terms, cut back if it costs more than no step."""
        elastic, cones = self._elastic, self._elastic.cones
        multipliers = self._signs * (hard.multipliers[np.argsort(self._order)] - self._weights)
        limit = elastic.penalties[: cones.linear]
        floor = np.where(np.arange(cones.linear) < cones.equalities, -limit, 0.0)
        multipliers[: cones.linear] = np.clip(multipliers[: cones.linear], floor, limit)
        step = hard.step
        if elastic.cost(step) > elastic.cost(0 * step):
            step = min((share * step for share in RESTORATION.step_shares), key=elastic.cost)
        return Solution(Outcome.SOLVED, np.clip(step, elastic.lower, elastic.upper), multipliers)
