"""Every schedule that obeys the rules, where those are few."""

from collections.abc import Iterator
from itertools import islice

import numpy as np

from quscp_dsl.core.arrays import Array, Indices
from quscp_dsl.engine.discrete.decisions import Decisions, Track
from quscp_dsl.engine.discrete.rules.dwell import dwells_at, dwells_move
from quscp_dsl.engine.discrete.rules.logic import HOLDS, Logic
from quscp_dsl.engine.discrete.rules.rounding import Runs
from quscp_dsl.engine.discrete.settings import EXACT


def legal_schedules(decisions: Decisions, logic: Logic, point: Array, most: int) -> Indices | None:
    """(schedules, slots); None if there are over `most`, or they take too long to list."""
    if dwells_move(decisions, point) or decisions.slots > EXACT.most_listed_slots:
        return None
    dwells, room = (
        dwells_at(decisions, point),
        most * (EXACT.unfiltered if len(logic.offsets) else 1),
    )
    schedules = np.zeros((1, 0), dtype=np.int16)
    for track, allowed in zip(decisions.tracks, logic.allowed, strict=True):
        runs, limit = Runs(track, allowed, dwells), _most_switches(decisions, logic, track)
        own = list(islice(_continued(runs, (), limit), room // len(schedules) + 1))
        if not 0 < len(own) * len(schedules) <= room:
            return None
        later = np.tile(np.array(own, dtype=np.int16), (len(schedules), 1))
        schedules = np.hstack([schedules.repeat(len(own), axis=0), later])
    parts = np.array_split(schedules.astype(np.intp), len(schedules) // EXACT.batch + 1)
    legal = np.vstack(
        [it[~logic.violations(decisions.coordinates(it)).any(axis=1)] for it in parts]
    )
    return legal if len(legal) <= most else None


def _continued(runs: Runs, begun: tuple[int, ...], switches: float) -> Iterator[tuple[int, ...]]:
    """Each legal track whose first runs are `begun`, with at most `switches` after its next run."""
    slot, (size, choices) = len(begun), runs.fewest.shape
    if slot == size:
        yield begun
        return
    for value in (it for it in range(choices) if (it,) != begun[-1:]):
        needed = runs.endings(slot, value)
        for length in np.flatnonzero(np.isfinite(needed) & (needed <= switches)).tolist():
            yield from _continued(runs, begun + (value,) * (length + 1), switches - 1)


def _most_switches(decisions: Decisions, logic: Logic, track: Track) -> float:
    """The most that the upper limits on counts leave to a whole track."""
    most, limits = np.inf, np.flatnonzero(logic.is_upper_limit)
    slopes = -logic.matrix[limits][:, decisions.counts].toarray() / decisions.count_scales
    for row, own in zip(limits, slopes, strict=True):
        prices = np.zeros(len(track) - 1)  # of a switch after each slot
        for count, (counted, slots), slope in zip(
            decisions.discrete.counts, decisions.counted, own, strict=True
        ):
            if counted is track and count.value is None:
                prices[slots - track.slots.start] += slope
        if len(prices) and prices.min() > 0:
            most = min(most, (logic.offsets[row] + HOLDS) / prices.min())
    return most
