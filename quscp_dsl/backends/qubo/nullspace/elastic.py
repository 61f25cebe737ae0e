"""Subproblems whose rows may be violated at a price, turned into ones with hard rows."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from quscp_dsl.backends.convex.clarabel_backend import solve_conic
from quscp_dsl.backends.convex.standard_form import standard_form
from quscp_dsl.core.arrays import Array
from quscp_dsl.core.cones import Cones
from quscp_dsl.core.subproblem import Solution, Subproblem

SHORTNESS = 0.02  # the share of the violation that a step to the trust region's edge must remove
VIOLATED = 1e-7
SHARES = (1.0, 0.7, 0.5, 0.3, 0.1, 0.03, 0.0)


def least_violation(subproblem: Subproblem) -> Solution:
    """A short step that brings the soft rows' penalties low. It does not see the cost."""
    size, soft = len(subproblem.gradient), np.isfinite(subproblem.penalties)
    price = subproblem.penalties[soft].max()
    prices = subproblem.penalties / price
    violation = prices[soft] @ subproblem.cones.violations(subproblem.offsets)[soft]
    reach = np.maximum(subproblem.upper, -subproblem.lower)
    radius = reach[np.isfinite(reach)].max(initial=0.0) or 1.0
    stiffness = np.clip(2 * SHORTNESS * violation / (size * radius**2), 1e-8, 1e4)
    hessian = sparse.eye_array(size, format="csc") * stiffness
    costless = replace(subproblem, hessian=hessian, gradient=np.zeros(size), penalties=prices)
    answer = solve_conic(standard_form(costless))
    return replace(answer, multipliers=answer.multipliers * price)


class Hardened:
    """The piece of an elastic subproblem on which the same rows are violated as at `step`.

    There the penalties are linear, so they join the gradient, and a violated row only has to keep
    its sign. A violated cone is widened until it holds.
    """

    def __init__(self, elastic: Subproblem, step: Array) -> None:
        self._elastic, cones = elastic, elastic.cones
        values = elastic.rows @ step + elastic.offsets
        violations, index = cones.violations(values), np.arange(len(values))
        priced = (violations > VIOLATED) & np.isfinite(elastic.penalties) & (index < cones.linear)
        equal = (index < cones.equalities) & ~priced
        shifts = np.where(equal, -values, np.where(priced, 0.0, violations))
        self._signs = np.where(priced, np.sign(values), 1.0)
        self._prices = np.where(priced, elastic.penalties, 0.0)
        self._order = order = np.argsort(~equal, kind="stable")
        rows = sparse.csr_array(sparse.diags_array(self._signs) @ elastic.rows)
        self.subproblem = replace(
            elastic,
            gradient=elastic.gradient + self._prices @ rows,
            rows=rows[order],
            offsets=(self._signs * (elastic.offsets + shifts))[order],
            cones=Cones(int(equal.sum()), cones.linear - int(equal.sum()), cones.sizes),
            penalties=np.full(len(values), np.inf),
        )

    def elastic_solution(self, hard: Solution) -> Solution:
        """`hard` in the elastic subproblem's terms, cut back if it overpays for feasibility."""
        elastic, cones = self._elastic, self._elastic.cones
        multipliers = self._signs * (hard.multipliers[np.argsort(self._order)] - self._prices)
        limit = elastic.penalties[: cones.linear]
        floor = np.where(np.arange(cones.linear) < cones.equalities, -limit, 0.0)
        multipliers[: cones.linear] = np.clip(multipliers[: cones.linear], floor, limit)
        step = hard.step
        if elastic.cost(step) > elastic.cost(0 * step):
            step = min((share * step for share in SHARES), key=elastic.cost)
        return Solution("solved", np.clip(step, elastic.lower, elastic.upper), multipliers)
