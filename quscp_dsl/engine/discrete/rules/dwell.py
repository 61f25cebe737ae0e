"""Dwell rules on a grid: which runs of one value are long enough, and which are too long."""

from dataclasses import dataclass

import numpy as np

from quscp_dsl.compiler.discrete.compiled import DwellRule
from quscp_dsl.core.arrays import Array, Indices, Mask
from quscp_dsl.core.errors import ModelError
from quscp_dsl.engine.discrete.decisions import Decisions, Track

ROUNDING = 1e-8  # the share of the span by which a run may miss its dwell


@dataclass(frozen=True)
class Dwell:
    """One rule over one stretch of slots. Positions count from the stretch's first slot.

    Attributes:
        value: The number of the value whose runs it limits; None for all.
        nodes: (slots + 1,) the node at which each slot begins, then that at which the last ends.
        edges: The time from the first of those nodes to each.
        ends: For a run that begins at each slot, the earliest position at which the next run may
            begin; for a most dwell, the latest.
    """

    rule: DwellRule
    track: Track
    slots: slice
    value: int | None
    time: float
    nodes: Indices
    edges: Array
    ends: Indices

    def broken(self, schedules: Indices) -> Mask:
        """(schedules, slots of the stretch): where a run begins that breaks the rule."""
        own = schedules[:, self.slots]
        begins, ends = runs(own)
        is_wrong = ends < self.ends if self.rule.is_least else ends > self.ends
        return begins & is_wrong & (True if self.value is None else own == self.value)

    def allows(self, value: int, begin: int, ends: Indices) -> Mask:
        """Whether a run of `value` may last from the slot `begin` to just before each of `ends`."""
        first, stop = self.slots.start, self.slots.stop
        if self.value not in (None, value) or begin >= stop:
            return np.ones(len(ends), dtype=bool)
        inside, limit = np.minimum(ends, stop) - first, self.ends[max(begin - first, 0)]
        return (inside <= 0) | (inside >= limit if self.rule.is_least else inside <= limit)

    @property
    def reach(self) -> int:
        """The most slots that the rule's time spans."""
        return int((self.ends - np.arange(len(self.ends))).max())

    @property
    def on_grid(self) -> Array:
        """The least and the most of the rule's time when rounded to whole segments."""
        lengths = self.edges[self.ends] - self.edges[:-1]
        whole = lengths[self.edges[:-1] + self.time <= self.edges[-1]]
        return np.array([whole.min(), whole.max()]) if len(whole) else np.full(2, self.time)


def runs(schedules: Indices) -> tuple[Mask, Indices]:
    """For each entry of (schedules, slots): whether a run begins there, and where its run ends."""
    count = schedules.shape[1]
    begins = np.ones((len(schedules), count + 1), dtype=bool)
    begins[:, 1:-1] = schedules[:, 1:] != schedules[:, :-1]
    following = np.where(begins[:, 1:], np.arange(1, count + 1), count)
    return begins[:, :-1], np.minimum.accumulate(following[:, ::-1], axis=1)[:, ::-1]


def dwells_at(decisions: Decisions, point: Array) -> list[Dwell]:
    """The model's rules, at the times that the free variables of `point` give the nodes."""
    if not decisions.discrete.dwells:
        return []
    times, found = decisions.times(point), []
    slack = ROUNDING * abs(times[-1] - times[0])
    for rule in decisions.discrete.dwells:
        track = decisions.tracks[rule.variable]
        time, *value = decisions.problem.form.instance.function(rule.numbers).value(np.zeros(0))
        if np.isnan(time):
            raise ModelError("this dwell is not a number with these params", rule.location)
        number = _number_of(value[0], track, rule) if value else None
        for slots in filter(len, decisions.stretches(track, rule.phase)):
            segments = decisions.segment_of[slots]
            nodes = np.append(segments, segments[-1] + 1)
            edges = np.abs(times[nodes] - times[nodes[0]])
            if rule.is_least:
                ends = np.searchsorted(edges, edges[:-1] + time - slack)
                ends = ends.clip(np.arange(1, len(edges)), len(slots))
            else:
                ends = np.searchsorted(edges, edges[:-1] + time + slack, side="right") - 1
                ends = np.maximum(ends, np.arange(len(slots)))
            own = slice(int(slots[0]), int(slots[-1]) + 1)
            found.append(Dwell(rule, track, own, number, float(time), nodes, edges, ends))
    return found


def dwells_move(decisions: Decisions, point: Array) -> bool:
    """Whether a dwell takes another number of segments at other values of the free variables."""
    moved = point.copy()
    moved[decisions.problem.index.frees] += 1e-3
    is_same = np.array_equal(decisions.times(moved), decisions.times(point))
    return bool(decisions.discrete.dwells) and not is_same


def obeys(dwells: list[Dwell], schedules: Indices) -> Mask:
    """(schedules,) which of (schedules, slots) break no rule."""
    is_legal = np.ones(len(schedules), dtype=bool)
    for dwell in dwells:
        is_legal &= ~dwell.broken(schedules).any(axis=1)
    return is_legal


def _number_of(value: float, track: Track, rule: DwellRule) -> int:
    matches = np.abs(track.values - value) <= 1e-9 * np.abs(track.values).max()
    if not matches.any():
        raise ModelError(
            f"with these params, '{track.variable.name}' never takes the value in this dwell",
            rule.location,
        )
    return int(matches.argmax())
