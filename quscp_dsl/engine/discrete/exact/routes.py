"""Three ways to prove the best schedule on a grid: a MILP, dynamic programming, enumeration."""

from collections.abc import Callable
from dataclasses import dataclass
from enum import StrEnum

import numpy as np

from quscp_dsl.core.arrays import Array
from quscp_dsl.core.binary import DiscreteBackend
from quscp_dsl.engine.discrete.exact.dynamic import DynamicProgram, suits_dynamic_programming
from quscp_dsl.engine.discrete.exact.enumeration import legal_schedules
from quscp_dsl.engine.discrete.exact.expansion import expanded
from quscp_dsl.engine.discrete.exact.milp import Milp, UnboundedProductError
from quscp_dsl.engine.discrete.rules.dwell import dwells_at
from quscp_dsl.engine.discrete.search.search import Search
from quscp_dsl.engine.discrete.settings import EXACT
from quscp_dsl.engine.discrete.trials import Origin


class Finding(StrEnum):
    """What a route has shown of the schedules on its grid."""

    OPTIMAL = "optimal"  # none is better than the pool's best
    INFEASIBLE = "infeasible"  # none is feasible
    ALL_TRIED = "all_tried"  # each was tried, but by a local solve, which proves nothing
    UNFINISHED = "unfinished"  # the MILP solver ran out of time, or its answer was not confirmed


@dataclass(frozen=True)
class Proof:
    """`bound` is a scaled cost below which there is no schedule, if the route gave one."""

    by: Origin
    finding: Finding
    bound: float | None = None

    @property
    def ends_search(self) -> bool:
        return self.finding is not Finding.UNFINISHED


def by_milp(search: Search, backend: DiscreteBackend, seconds: float) -> Proof | None:
    """Put the MILP solver's best schedules into the pool. None if the problem is not linear."""
    decisions, pool, point = search.decisions, search.pool, search.relaxed.point
    if sum(len(track) * len(track.values) for track in decisions.tracks) > EXACT.most_binaries:
        return None
    if (model := expanded(decisions, point)) is None:
        return None
    try:
        milp = Milp(decisions, search.logic, dwells_at(decisions, point), model)
    except UnboundedProductError:
        return None
    solutions: list[Array] = []
    start = None if pool.best.violation else milp.bits(pool.best.schedule)
    try:
        bound, is_finished = backend.solve_mixed(milp.program, start, seconds, solutions.append)
    finally:  # also after Ctrl-C or the time limit, so that the best schedule is kept
        for solution in solutions[: -EXACT.kept_solutions - 1 : -1]:
            search.try_schedule(*milp.decoded(solution), Origin.HIGHS, again=True)
    # The solver's claim stands only if the model's own functions bear it out.
    slack = EXACT.confirmed * (abs(bound) + 1e-3)
    if is_finished and bound == np.inf and pool.best.violation:
        return Proof(Origin.HIGHS, Finding.INFEASIBLE)
    if is_finished and np.isfinite(bound) and abs(pool.to_beat - bound) <= slack:
        return Proof(Origin.HIGHS, Finding.OPTIMAL, bound)
    is_bound = np.isfinite(bound) and bound <= pool.to_beat + slack
    return Proof(Origin.HIGHS, Finding.UNFINISHED, bound if is_bound else None)


def by_dynamic_programming(search: Search) -> Proof | None:
    """Put its best schedules into the pool. None if it does not apply, or has proved nothing."""
    decisions, pool = search.decisions, search.pool
    if search.has_continuous_variables or not suits_dynamic_programming(decisions):
        return None
    program = DynamicProgram(decisions, search.logic, search.relaxed, search.multipliers)
    if program.width < EXACT.least_states:
        return None
    schedules = program.best_schedules(EXACT.kept_labels)
    if len(new := pool.unseen(schedules)):
        search.try_all(new, Origin.DYNAMIC_PROGRAMMING)
    if not program.is_exact or pool.diverged:
        return None
    finding = Finding.INFEASIBLE if pool.best.violation else Finding.OPTIMAL
    return Proof(Origin.DYNAMIC_PROGRAMMING, finding)


def by_enumeration(search: Search, after_batch: Callable[[], None]) -> Proof | None:
    """Try every legal schedule, and call `after_batch` now and then. None if there are too many."""
    is_solved, pool = search.has_continuous_variables, search.pool
    most = EXACT.most_solved if is_solved else EXACT.most_simulated
    legal = legal_schedules(search.decisions, search.logic, search.relaxed.point, most)
    if legal is None:
        return None
    waiting, size = pool.unseen(legal), EXACT.solved_batch if is_solved else EXACT.batch
    for first in range(0, len(waiting), size):
        search.try_all(waiting[first : first + size], Origin.ENUMERATION)
        after_batch()
    if is_solved or pool.diverged:
        return Proof(Origin.ENUMERATION, Finding.ALL_TRIED)
    return Proof(Origin.ENUMERATION, Finding.INFEASIBLE if pool.best.violation else Finding.OPTIMAL)
