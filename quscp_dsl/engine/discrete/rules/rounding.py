"""The schedule that the search starts from: the relaxed solution, rounded.

This is sum-up rounding (Sager, 2005): each segment takes the value whose relaxed integral is
furthest ahead of its rounded one, looking a dwell ahead (Zeile, Robuschi and Sager, 2021). A
backward recursion over the runs first finds which choices can still be completed legally. It is
exact, so it also proves when no schedule obeys the rules.
"""

from itertools import count

import numpy as np

from quscp_dsl.core.arrays import Array, Indices, Mask
from quscp_dsl.engine.discrete.decisions import Decisions, Group, Track
from quscp_dsl.engine.discrete.rules.dwell import Dwell, dwells_at, obeys
from quscp_dsl.engine.discrete.rules.logic import Logic


class Runs:
    """The legal runs of one track, under `dwells` and with the `allowed` (slots, choices).

    `fewest[slot, value]` is the least number of switches after a run that begins there.
    """

    def __init__(self, track: Track, allowed: Mask, dwells: list[Dwell]) -> None:
        self._track, self._dwells = track, [it for it in dwells if it.track is track]
        size, choices = allowed.shape
        barred = np.where(allowed, size, np.arange(size)[:, None])
        self._latest = np.minimum.accumulate(barred[::-1], axis=0)[::-1]
        self.fewest = np.full((size, choices), np.inf)
        self._after = np.zeros((size + 1, choices))  # the fewest switches once a run ends here
        for slot in reversed(range(size)):
            own = self.fewest[slot]
            own[:] = [self.endings(slot, value).min(initial=np.inf) for value in range(choices)]
            least, second = np.sort(np.append(own, np.inf))[:2]
            self._after[slot] = 1 + least
            self._after[slot, own.argmin()] = 1 + second

    @property
    def exist(self) -> bool:
        return bool(np.isfinite(self.fewest[0]).any())

    @property
    def lookahead(self) -> int:
        return max((dwell.reach for dwell in self._dwells if dwell.rule.is_least), default=1)

    def endings(self, slot: int, value: int) -> Array:
        """The switches still needed if a run from `slot` lasts 1, 2, .. slots; inf if it cannot."""
        ends, first = np.arange(slot + 1, self._latest[slot, value] + 1), self._track.slots.start
        needed = self._after[ends, value]
        for dwell in self._dwells:
            needed[~dwell.allows(value, first + slot, first + ends)] = np.inf
        return needed

    def rounded(self, areas: Array, reluctance: float) -> Indices:
        """Sum-up rounding of `areas`, the (slots, choices) integrals of the relaxed weights.

        The present value's score gains `reluctance`, which makes switches rarer. With an infinite
        reluctance, the schedule has the fewest switches possible.
        """
        ahead, chosen = np.zeros(areas.shape[1]), np.zeros(len(areas), dtype=np.intp)
        value, endings, lookahead = -1, np.zeros(0), self.lookahead
        for slot in range(len(areas)):
            scores = ahead + areas[slot : slot + lookahead].sum(axis=0)
            needed = self.fewest[slot] + 1
            if slot:
                needed[:] = needed if np.isfinite(endings[0]) else np.inf
                needed[value] = endings[1:].min(initial=np.inf)
                scores[value] += min(reluctance, areas.sum())
            is_open = needed <= needed.min() if reluctance == np.inf else np.isfinite(needed)
            best = int(np.where(is_open, scores, -np.inf).argmax())
            endings = endings[1:] if best == value else self.endings(slot, best)
            chosen[slot] = value = best
            ahead += areas[slot]
            ahead[value] -= areas[slot].sum()
        return chosen


def rounded(
    decisions: Decisions, logic: Logic, point: Array, preferred: list[Mask] | None = None
) -> Indices | None:
    """A schedule near the relaxed `point`; None if none obeys the dwell rules.

    It has no more switches than are allowed, or else the fewest possible. The tracks are rounded in
    turn. Where the dwells let it, each keeps to the values that the logic leaves after the tracks
    before it, and to its `preferred` (slots, choices).
    """
    dwells = dwells_at(decisions, point)
    runs = [Runs(*own, dwells) for own in zip(decisions.tracks, logic.allowed, strict=True)]
    if not all(own.exist for own in runs):
        return None

    def narrowest_runs(chosen: list[Indices]) -> Runs:
        number, left = len(chosen), logic.allowed_after(chosen)
        for allowed in (left & preferred[number], left) if preferred else (left,):
            if np.array_equal(allowed, logic.allowed[number]):
                break
            if (own := Runs(decisions.tracks[number], allowed, dwells)).exist:
                return own
        return runs[number]

    lengths = np.append(np.abs(np.diff(decisions.times(point))), 1.0)
    lengths = np.maximum(lengths / (lengths[:-1].sum() or 1.0), 1e-12)
    areas = [decisions.shares(point, it) * lengths[it.segments, None] for it in decisions.tracks]
    for doublings in count():
        reluctance = (2.0**doublings - 1) * lengths[:-1].mean() / 2
        reluctance = reluctance if reluctance < 1 else np.inf
        parts: list[Indices] = []
        for own, area in zip(runs, areas, strict=True):
            parts.append(
                (narrowest_runs(parts) if reluctance < 1 else own).rounded(area, reluctance)
            )
        schedule = np.concatenate(parts)
        for group in decisions.groups if not reluctance else ():
            _round_together(decisions, logic, group, point, lengths, schedule)
        missed = logic.violations(decisions.coordinates(schedule[None]))[0]
        if reluctance == np.inf or not missed[logic.is_upper_limit].any():
            break
    return schedule


def _round_together(
    decisions: Decisions,
    logic: Logic,
    group: Group,
    point: Array,
    lengths: Array,
    schedule: Indices,
) -> None:
    """Put the rounding of a group's combinations into `schedule`, unless it breaks a rule."""
    track, own = group.tracks[0], schedule.copy()
    areas = decisions.shares(point, group) * lengths[track.segments, None]
    runs = Runs(track, logic.allowed_together(group, schedule), [])
    combinations = runs.rounded(areas, 0.0) if runs.exist else group.combinations(schedule)
    own[group.slots()] = np.unravel_index(combinations, group.shape)
    if obeys(dwells_at(decisions, point), own[None])[0] and logic.allows(own[None])[0]:
        schedule[:] = own
