"""The times at which a switching function crosses its levels.

Between the jumps inside it the function is continuous. It is enclosed on pieces of time, which are
cut up until each holds no level or is nearly straight. Each level between the ends of a straight
piece is then crossed once, at a time that regula falsi finds.
"""

from typing import NamedTuple

import numpy as np

from quscp_dsl.compiler.events.compiled import Switching
from quscp_dsl.compiler.instance import Instance
from quscp_dsl.core.arrays import Array
from quscp_dsl.core.errors import ModelError
from quscp_dsl.kernels.enclosing import enclosing
from quscp_dsl.kernels.intervals import Affine
from quscp_dsl.transcription.events.settings import BREAKS

_FIRST_PIECES, _MOST_PIECES = 64, 2_000_000  # that the search starts from, and may look at in all
_STRAIGHT = 1e-3  # of its rise: how far the function may bend on a piece that counts as straight
_ROUNDING = 3e-13  # of the numbers compared: the least by which they differ at a jump's two nodes


class Crossings(NamedTuple):
    times: Array
    margins: Array  # how far before and after each time the function is clear of its level
    cells: Array  # (cells, crossings): the level, and the function's constant parts there


def find_crossings(
    instance: Instance, switching: Switching, frees: Array, begins: Array, ends: Array
) -> Crossings:
    """All crossings within the stretches of time from `begins` to `ends`.

    No jump of the function's own parts may lie inside a stretch.
    """
    function = instance.function(switching.function)

    def at(times: Array) -> Array:
        return function.value(np.vstack([times, np.repeat(frees[:, None], len(times), axis=1)]))

    low, high = _straight_pieces(instance, switching, frees, begins, ends)
    before, after = at(low)[0], at(high)[0]
    first = _count(switching, np.minimum(before, after))
    counts = np.nan_to_num(_count(switching, np.maximum(before, after)) - first, posinf=0.0)
    counts *= np.isfinite(before + after)
    if counts.sum() > BREAKS.most:
        raise _too_many(switching)
    piece = np.repeat(np.arange(len(low)), counts.astype(np.intp))
    places = first[piece] + np.arange(len(piece)) - (np.cumsum(counts) - counts)[piece]
    levels = places if switching.levels is None else switching.levels[places.astype(np.intp)]
    low, high, before, after = (
        low[piece],
        high[piece],
        before[piece] - levels,
        after[piece] - levels,
    )
    slopes = (after - before) / (high - low)
    for _ in range(8):
        share = np.nan_to_num(before / (before - after))
        times = low + np.clip(share, 0.0, 1.0) * (high - low)
        values = at(times)
        misses = values[0] - levels
        is_past = misses * before <= 0
        low, before = np.where(is_past, (low, before), (times, misses))
        high, after = np.where(is_past, (times, misses), (high, after))
    margins = (_ROUNDING * values[1] + 2 * np.abs(misses)) / np.abs(slopes)
    return Crossings(times, margins, np.vstack([levels, values[2:]]))


def _count(switching: Switching, values: Array) -> Array:
    """For each value, the index of the first level above it, or the next whole number."""
    if switching.levels is None:
        return np.floor(values) + 1
    return np.searchsorted(switching.levels, values, side="right").astype(float)


def _straight_pieces(
    instance: Instance, switching: Switching, frees: Array, begins: Array, ends: Array
) -> tuple[Array, Array]:
    """The first and last times of pieces on which the function is nearly straight and may cross a
    level.

    Affine arithmetic encloses the function on a piece as a line plus an error. A piece whose
    enclosure holds no level is dropped, and one whose error is not small beside its rise is cut in
    eight.
    """
    enclose = enclosing(instance.function(switching.function))
    shortest = BREAKS.half_gap * np.abs([begins, ends]).max()
    parts, budget = max(_FIRST_PIECES // len(begins), 1), _MOST_PIECES
    found = [np.zeros((2, 0))]
    while len(begins):
        edges = np.linspace(begins, ends, parts + 1)
        begins, ends, parts = edges[:-1].ravel(), edges[1:].ravel(), 8
        value = enclose([Affine((begins + ends) / 2, (ends - begins) / 2, 0.0), *frees], 0.0)[0]
        if not isinstance(value, Affine):
            break
        least, most = value.range.low, value.range.high
        holds_level = _count(switching, np.nextafter(least, -np.inf)) != _count(switching, most)
        holds_level &= ~np.isnan(least + most) | np.isinf(least)
        is_straight = value.radius <= _STRAIGHT * np.abs(value.slope)
        is_done = is_straight | (ends - begins < shortest)
        found.append(np.stack([begins, ends])[:, holds_level & is_done])
        begins, ends = begins[holds_level & ~is_done], ends[holds_level & ~is_done]
        if (budget := budget - parts * len(begins)) < 0:
            raise _too_many(switching)
    low, high = np.hstack(found)
    return low, high


def _too_many(switching: Switching) -> ModelError:
    return ModelError(
        f"this has more than {BREAKS.most:,} jumps or corners in time; use fewer of them",
        switching.location,
    )
