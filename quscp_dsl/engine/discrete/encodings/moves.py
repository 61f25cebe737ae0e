"""The changes to a schedule that an edit may stand for. Each concerns one variable."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from quscp_dsl.core.arrays import Indices
from quscp_dsl.engine.discrete.decisions import Track
from quscp_dsl.engine.discrete.encodings.neighbourhood import Neighbourhood
from quscp_dsl.engine.discrete.settings import ENCODING


def moves(around: Neighbourhood, others: list[Indices]) -> Indices:
    """(moves, slots): distinct schedules one change from the centre, within its open slots.

    `others` are good schedules, from which stretches may be taken.
    """
    tracks, found = around.decisions.tracks, {}
    for track in tracks:
        own = around.centre[track.slots]
        changes = [
            *_fills(around, track),
            *_shifts(own),
            *(change for other in others for change in _grafts(own, other[track.slots])),
        ]
        for number in around.random.permutation(len(changes))[: ENCODING.most_edits // len(tracks)]:
            first, values = changes[number]
            schedule = around.centre.astype(np.int16)
            schedule[track.slots][first : first + len(values)] = values
            found[schedule.tobytes()] = schedule
    schedules = np.array(list(found.values()), dtype=np.int16).reshape(-1, len(around.centre))
    changed = schedules != around.centre
    return schedules[changed.any(axis=1) & ~(changed & ~around.open).any(axis=1)].astype(np.intp)


Change = tuple[int, Indices]  # a track's slot, and the values from there on


def _fills(around: Neighbourhood, track: Track) -> Iterator[Change]:
    """One value for a slot or two, for the length of a dwell, or for a whole run."""
    own, size = around.centre[track.slots], len(track)
    edges = np.concatenate([[0], np.flatnonzero(np.diff(own)) + 1, [size]]).tolist()
    lengths = {1, 2} | {it.reach for it in around.dwells if it.track is track and it.rule.is_least}
    is_open = around.open[track.slots]
    spans = {(at, min(at + it, size)) for at in np.flatnonzero(is_open).tolist() for it in lengths}
    spans |= set(pairwise(edges))
    order = np.argsort(track.values, kind="stable")
    places, half = np.argsort(order), ENCODING.nearest_values - 1
    for first, stop in sorted(spans):
        place = places[own[first]]
        for value in order[max(place - half, 0) : place + half + 1]:
            if value != own[first] or value != own[stop - 1]:
                yield first, np.full(stop - first, value)


def _shifts(own: Indices) -> Iterator[Change]:
    """A switch moved, or several successive ones together; or the slots beside one exchanged."""
    switches, size = (np.flatnonzero(np.diff(own)) + 1).tolist(), len(own)
    for number, first in enumerate(switches):
        for last in dict.fromkeys(
            [*switches[number : number + ENCODING.runs_shifted + 1], switches[-1]]
        ):
            for shift in ENCODING.shifts:
                later = np.append(np.full(shift, own[first - 1]), own[first:last])
                yield first, later[: size - first]
                earlier = np.append(own[first:last], np.full(shift, own[last]))
                yield max(first - shift, 0), earlier[max(shift - first, 0) :]
        for before, after in ((1, 1), (2, 1), (1, 2)):
            if first >= before and first + after <= size:
                yield first - before, own[first - before : first + after][::-1]


def _grafts(own: Indices, other: Indices) -> Iterator[Change]:
    """Each cluster of slots in which `other` differs: alone, and with all before or after it."""
    differ = np.flatnonzero(own != other)
    if len(differ):
        for cluster in np.split(differ, np.flatnonzero(np.diff(differ) > 2) + 1):
            for first, last in (
                (cluster[0], cluster[-1]),
                (differ[0], cluster[-1]),
                (cluster[0], differ[-1]),
            ):
                yield int(first), other[first : last + 1]
