"""A local search by true solves, which only a convex back end makes after the sampler's.

The quadratic model judges a schedule by the constraints' slopes at another one. That misleads where
a discrete variable picks among constraints. So the neighbours of the best schedule are solved one
by one, and the first that is better takes its place.
"""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from quscp_dsl.core.arrays import Indices
from quscp_dsl.core.deadline import check_deadline
from quscp_dsl.engine.discrete.decisions import Decisions
from quscp_dsl.engine.discrete.search.search import Search
from quscp_dsl.engine.discrete.settings import ENCODING, SEARCH
from quscp_dsl.engine.discrete.trials import Origin


def descend(search: Search) -> bool:
    """Whether a neighbour betters the best schedule, among as many as may still be solved."""
    best, pool, decisions = search.pool.best, search.pool, search.decisions
    to_beat = pool.to_beat
    most = min(SEARCH.most_descents, SEARCH.descent_work / search.problem.segments)
    for schedule in _neighbours(decisions, best.schedule):
        check_deadline()
        if search.descents >= most:
            break
        if not search.logic.violations(decisions.coordinates(schedule[None])).any():
            search.descents += len(search.try_schedule(schedule, best.point, Origin.DESCENT))
        if pool.to_beat < to_beat - pool.least_gain or pool.best.violation < 0.99 * best.violation:
            return True
    return False


def _neighbours(decisions: Decisions, schedule: Indices) -> Iterator[Indices]:
    """Each switch moved by a slot; each run given another value; then each slot given another."""

    def changed(first: int, stop: int, value: int) -> Indices:
        own = schedule.copy()
        own[first:stop] = value
        return own

    edges = [
        (
            it.slots.start + np.flatnonzero(np.diff(schedule[it.slots], prepend=-1, append=-1))
        ).tolist()
        for it in decisions.tracks
    ]
    for slot in (it for own in edges for it in own[1:-1]):
        yield changed(slot, slot + 1, schedule[slot - 1])
        yield changed(slot - 1, slot, schedule[slot])
    slots = [list(range(it.slots.start, it.slots.stop + 1)) for it in decisions.tracks]
    for pieces in (edges, slots):
        for track, own in zip(decisions.tracks, pieces, strict=True):
            for first, stop in pairwise(own):
                distances = np.abs(track.values - track.values[schedule[first]])
                for value in np.argsort(distances)[1 : ENCODING.nearest_values]:
                    yield changed(first, stop, value)
