"""Outer approximation, for a problem that is linear but for the terms of its cost.

Those terms are the end cost, and the growth over each segment of an integral or a state that feeds
nothing else. A MILP has their tangent planes in their place (Duran and Grossmann, 1986). Each round
solves the MILP, solves its schedule truly, and adds the planes at both points. If the terms are
convex, the MILP's cost is a lower bound that rises to the optimum. Convexity is not checked, so
this route only offers schedules, and proves nothing.
"""

import time
from dataclasses import replace

import numpy as np
from scipy import sparse

from quscp_dsl.core.arrays import Array, Mask
from quscp_dsl.core.binary import DiscreteBackend, MixedProgram
from quscp_dsl.engine.discrete.exact.expansion import expanded
from quscp_dsl.engine.discrete.exact.milp import Milp, UnboundedProductError
from quscp_dsl.engine.discrete.rules.dwell import dwells_at
from quscp_dsl.engine.discrete.search.search import Search
from quscp_dsl.engine.discrete.settings import EXACT
from quscp_dsl.engine.discrete.trials import Origin
from quscp_dsl.transcription.derivatives import Derivatives


def by_outer_approximation(search: Search, backend: DiscreteBackend) -> None:
    """Put the schedules of its rounds into the pool, if the problem has that form."""
    decisions, pool, point = search.decisions, search.pool, search.relaxed.point
    binaries = sum(len(track) * len(track.values) for track in decisions.tracks)
    if binaries > EXACT.most_outer_binaries or not search.has_continuous_variables:
        return
    model = expanded(decisions, point, with_curved_cost=True)
    if model is None or not model.is_curved.any():
        return
    try:
        milp = Milp(decisions, search.logic, dwells_at(decisions, point), model, near=point)
    except UnboundedProductError:
        return
    planes = _Planes(search, milp.program, model.is_curved)
    for known in (point, *(it.point for it in pool.trials)):
        planes.add(known)
    end = time.process_time() + EXACT.outer_seconds
    for _ in range(EXACT.outer_rounds):
        solutions: list[Array] = []
        if (left := end - time.process_time()) <= 0:
            break
        bound, _ = backend.solve_mixed(planes.program, None, left, solutions.append)
        if not solutions or bound >= pool.to_beat - EXACT.outer_gap * abs(pool.to_beat):
            break
        schedule, estimate = milp.decoded(solutions[-1])
        trials = search.try_schedule(schedule, estimate, Origin.OUTER_APPROXIMATION)
        for known in (estimate, *(it.point for it in trials)):
            planes.add(known)


class _Planes:
    """`program` is the MILP with the planes so far. Its last variable stands for the cost."""

    def __init__(self, search: Search, program: MixedProgram, is_curved: Mask) -> None:
        self._problem, self._derivatives = search.problem, Derivatives(search.problem)
        # A defect is one-sided where more of its integral costs more, or less.
        self._rows = np.flatnonzero(is_curved[:-1] & (np.abs(search.multipliers) > 1e-9))
        self._signs = np.append(np.sign(search.multipliers[self._rows]), -1.0)
        self._has_curved_cost = bool(is_curved[-1])
        self.program = replace(
            program,
            cost=np.append(program.cost, float(self._has_curved_cost)),
            rows=sparse.hstack([program.rows, np.zeros((len(program.least), 1))], format="csr"),
            lower=np.append(program.lower, -np.inf),
            upper=np.append(program.upper, np.inf),
            is_integer=np.append(program.is_integer, False),
        )

    def add(self, point: Array) -> None:
        at, program = self._derivatives.linearise(self._problem.evaluate(point)), self.program
        if not (at.evaluation.is_finite and at.is_finite):
            return
        slopes = sparse.vstack([at.rows[self._rows], sparse.csr_array(at.gradient[None])])
        values = np.append(at.evaluation.rows[self._rows], at.evaluation.cost)
        least = self._signs * (slopes @ at.evaluation.point - values)
        rest = sparse.lil_array((len(values), len(program.cost) - len(point)))
        rest[-1, -1] = 1.0
        added = sparse.hstack([sparse.diags_array(self._signs) @ slopes, rest], format="csr")
        kept = slice(len(values) - (not self._has_curved_cost))
        self.program = replace(
            program,
            rows=sparse.vstack([program.rows, added[kept]], format="csr"),
            least=np.append(program.least, least[kept]),
            most=np.append(program.most, np.full(len(values), np.inf)[kept]),
        )
