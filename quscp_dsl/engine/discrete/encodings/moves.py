"""The changes to a schedule that an edit may stand for. Each is of one track or one group."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from quscp_dsl.core.arrays import Indices, Mask
from quscp_dsl.engine.discrete.decisions import Group, Track
from quscp_dsl.engine.discrete.encodings.neighbourhood import Neighbourhood
from quscp_dsl.engine.discrete.settings import ENCODING


def moves(around: Neighbourhood, others: list[Indices]) -> Indices:
    """(moves, slots): distinct schedules one change from the centre, within its open slots.

    `others` are good schedules, from which stretches may be taken.
    """
    decisions, found = around.decisions, {}
    wholes: list[Track | Group] = [*decisions.tracks, *decisions.groups]
    shape: tuple[int, ...]
    for whole in wholes:
        if isinstance(whole, Track):
            own, *rest = (it[whole.slots] for it in (around.centre, *others))
            slots, shape = np.arange(decisions.slots)[None, whole.slots], (len(whole.values),)
        else:
            own, *rest = (whole.combinations(it) for it in (around.centre, *others))
            slots, shape = whole.slots(), whole.shape
        changes = [*_fills(around, whole, own, around.open[slots[0]]), *_shifts(own)]
        changes += [change for other in rest for change in _grafts(own, other)]
        for number in around.random.permutation(len(changes))[: ENCODING.most_edits // len(wholes)]:
            first, values = changes[number]
            schedule = around.centre.astype(np.int16)
            schedule[slots[:, first : first + len(values)]] = (
                values if len(shape) == 1 else np.unravel_index(values, shape)
            )
            found[schedule.tobytes()] = schedule
    schedules = np.array(list(found.values()), dtype=np.int16).reshape(-1, len(around.centre))
    changed = schedules != around.centre
    return schedules[changed.any(axis=1) & ~(changed & ~around.open).any(axis=1)].astype(np.intp)


Change = tuple[int, Indices]  # a track's slot, and the values from there on


def _fills(
    around: Neighbourhood, whole: Track | Group, own: Indices, is_open: Mask
) -> Iterator[Change]:
    """Changes that set one value for a slot or two, the length of a dwell, or a whole run."""
    edges = np.concatenate([[0], np.flatnonzero(np.diff(own)) + 1, [len(own)]]).tolist()
    lengths = {1, 2} | {it.reach for it in around.dwells if it.track is whole and it.rule.is_least}
    starts = np.flatnonzero(is_open).tolist()
    spans = {(at, min(at + it, len(own))) for at in starts for it in lengths} | {*pairwise(edges)}
    if isinstance(whole, Track):
        order, reach = np.argsort(whole.values, kind="stable"), ENCODING.nearest_values - 1
        # A value that picks a mode may be worth trying however far it is from the present one.
        reach = len(order) if whole.variable.weights or whole.variable.is_free else reach
    else:
        order, reach = np.arange(len(whole.codes)), len(whole.codes)
    places = np.argsort(order)
    for first, stop in sorted(spans):
        place = places[own[first]]
        for value in order[max(place - reach, 0) : place + reach + 1]:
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
