"""A conic program as modelling systems want it: no pinned variables, and cones over variables.

A cone on rows, `G x + h in K`, is *lifted* to `G x + h - v = 0` and `v in K` for new variables v. A
variable with equal bounds is replaced by its value, and a row that is then constant is left out.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from quscp_dsl.backends.convex.plain_rows import affine_rows, products
from quscp_dsl.backends.convex.standard_form import ConicProgram, standard_form
from quscp_dsl.core.arrays import Array, Indices
from quscp_dsl.core.cones import Cones
from quscp_dsl.core.subproblem import Solution, Subproblem

_CONSTANT_ROW_TOLERANCE = 1e-9


@dataclass(frozen=True)
class LiftedProgram:
    """Minimise ½ xᵀ hessian x + gradientᵀ x within bounds, with each of `cones` a list of
    variables `s, *e` such that `norm(e) <= s`, and `rows @ x + offsets` zero, then non-negative.

    x is the source's free variables, then one variable for each row of a cone. An equality
    ties the two, and its multiplier is that row's.
    """

    hessian: sparse.csr_array
    gradient: Array
    rows: sparse.csr_array
    offsets: Array
    equalities: int
    lower: Array
    upper: Array
    cones: list[Indices]
    cone_values: Array  # the cones' variables at a step of zero
    cone_estimates: Array  # the multipliers that their rows had last time
    source: ConicProgram
    free: Indices  # the source's variables that are here
    source_rows: Indices  # which of the source's rows each row is
    contradictory: bool  # does a row that no variable enters fail?

    @property
    def heads(self) -> list[int]:
        return [cone[0] for cone in self.cones]

    def solution(self, values: Array, multipliers: Array) -> Solution:
        """The subproblem's solution, from this program's variables and multipliers."""
        all_values, all_multipliers = self.source.lower.copy(), np.zeros(len(self.source.offsets))
        all_values[self.free] = values[: len(self.free)]
        all_multipliers[self.source_rows] = multipliers[: len(self.source_rows)]
        cones = self.source.cones  # a cone of zero width has no row for its head
        all_multipliers[cones.heads] = np.maximum(
            all_multipliers[cones.heads], cones.tail_norms(all_multipliers)
        )
        return self.source.solution(all_values, all_multipliers)

    def error(self, values: Array, multipliers: Array) -> float:
        """How far an answer is from the optimality conditions; zero only at a solution."""
        row_errors = self.rows @ values + self.offsets
        one_sided = slice(self.equalities, None)
        row_errors[one_sided] = np.minimum(row_errors[one_sided], multipliers[one_sided])
        downhill = values - (self.hessian @ values + self.gradient - self.rows.T @ multipliers)
        allowed = np.clip(downhill, self.lower, self.upper)
        for cone in self.cones:
            allowed[cone] = _onto_cone(downhill[cone])
        return float(np.abs(np.concatenate([row_errors, values - allowed])).max())

    def plain(self) -> dict[str, Any]:
        """What `pyomo_model` reads."""
        start = np.clip(0.0, self.lower, self.upper)
        start[self.heads] = 1.0
        return {
            "bounds": [
                (low if low > -np.inf else None, high if high < np.inf else None)
                for low, high in zip(self.lower.tolist(), self.upper.tolist(), strict=True)
            ],
            "start": start.tolist(),
            "cost": (0.0, list(enumerate(self.gradient.tolist()))),
            "products": products(self.hessian, np.zeros(len(start))),
            "equalities": self.equalities,
            "rows": affine_rows(self.rows, self.offsets),
            "cones": [cone.tolist() for cone in self.cones],
        }


def _onto_cone(vector: Array) -> Array:
    """The nearest point to `vector` in the second-order cone."""
    length = np.linalg.norm(vector[1:])
    if length <= abs(vector[0]):
        return vector * (vector[0] > 0)
    return 0.5 * (vector[0] + length) * np.append(1.0, vector[1:] / length)


def _sorted_rows(
    cones: Cones, rows: sparse.csr_array, offsets: Array
) -> tuple[Indices, Indices, Indices, Indices, bool]:
    """The equalities, inequalities and cones' rows worth keeping, the sizes of those cones,
    and whether one that is left out fails."""
    varies = abs(rows).sum(axis=1) > 0
    equal = np.arange(len(offsets)) < cones.equalities
    conic = np.zeros(len(offsets), dtype=bool)
    failures = cones.violations(offsets) * ~varies
    sizes = []
    for head, size in zip(cones.heads, cones.sizes, strict=True):
        block = slice(head, head + size)
        if size == 1 or not varies[block].any():
            continue
        if varies[head] or offsets[head] > 0:
            conic[block], failures[head] = True, 0.0
            sizes.append(size)
        else:  # norm(e) <= 0 has no interior for Ipopt to work in, but e = 0 is plain
            equal[block] = True
            failures[block] = np.abs(offsets[block]) * ~varies[block]
    return (
        np.flatnonzero(equal & varies),
        np.flatnonzero(~equal & ~conic & varies),
        np.flatnonzero(conic),
        np.array(sizes, dtype=np.intp),
        bool((failures > _CONSTANT_ROW_TOLERANCE).any()),
    )


def lift(subproblem: Subproblem) -> LiftedProgram:
    """The subproblem's standard form, lifted."""
    program = standard_form(subproblem)
    estimates = np.zeros(len(program.offsets))
    estimates[program.own_rows] = subproblem.multipliers
    cones, pinned = program.cones, program.lower == program.upper
    free, held = np.flatnonzero(~pinned), np.where(pinned, program.lower, 0.0)
    rows, offsets = program.rows[:, free], program.offsets + program.rows @ held

    equal, one_sided, conic, sizes, contradictory = _sorted_rows(cones, rows, offsets)
    order, added = np.concatenate([equal, conic, one_sided]), np.arange(len(conic))
    ties = sparse.csr_array(
        (-np.ones(len(conic)), (len(equal) + added, added)), shape=(len(order), len(conic))
    )

    hessian = sparse.csr_array(program.hessian)[free][:, free]
    hessian.resize((len(free) + len(conic),) * 2)
    lower = np.append(program.lower[free], np.full(len(conic), -np.inf))
    heads = len(free) + np.cumsum(sizes) - sizes
    lower[heads] = 0.0
    return LiftedProgram(
        hessian,
        np.append((program.gradient + program.hessian @ held)[free], np.zeros(len(conic))),
        sparse.hstack([rows[order], ties], format="csr"),
        offsets[order],
        len(equal) + len(conic),
        lower,
        np.append(program.upper[free], np.full(len(conic), np.inf)),
        [head + np.arange(size) for head, size in zip(heads, sizes, strict=True)],
        offsets[conic],
        estimates[conic],
        program,
        free,
        order,
        contradictory,
    )
