"""The times of break points as functions of the free variables, and the inverse problem.

Before a grid is made, the free variables are moved so that its break points are in a usable order.
"""

import numpy as np

from quscp_dsl.compiler.instance import Instance
from quscp_dsl.core.arrays import Array, Indices, Mask
from quscp_dsl.kernels.function import Kernel
from quscp_dsl.transcription.events.break_points import (
    BreakPoints,
    find_break_points,
    least_lengths,
    phase_edges,
)
from quscp_dsl.transcription.events.settings import BREAKS

_MOST_MOVES = 20  # of the free variables, in `untangled`
_CLOSE = 1e-6  # of the wanted gap: `parted` ends within this of it


class Anchors:
    """The times of some break points, given by their (signals, anchors); see `BreakPoints`."""

    def __init__(self, instance: Instance, signals: Array, kernel: Kernel | None = None) -> None:
        """With a program's `anchor_time` as the `kernel`, the frees are a node's local frees."""
        kernel = kernel or instance.model.events.anchor_time
        assert kernel is not None
        self._signals, self._time = signals[:-1], instance.function(kernel)
        self._fractions = (signals[-1] + 0.5) / (len(instance.boundaries) + 1)

    def times(self, frees: Array) -> Array:
        """(anchors,) for frees that are (frees,) or (frees, anchors)."""
        return self._time.value(self._inputs(frees), self._fractions)[0]

    def slopes(self, frees: Array) -> Array:
        """(anchors, frees)."""
        return self._time.dense_jacobian(self._inputs(frees), self._fractions)[:, 0, : len(frees)]

    def curvatures(self, frees: Array, weights: Array) -> Array:
        """(anchors, frees, frees), times `weights` (anchors,)."""
        hessians = self._time.dense_hessian(self._inputs(frees), self._fractions, weights[None])
        return hessians[:, : len(frees), : len(frees)]

    def _inputs(self, frees: Array) -> Array:
        by_anchor = frees if frees.ndim == 2 else frees[:, None]
        shape = len(frees), self._signals.shape[1]
        return np.vstack([np.broadcast_to(by_anchor, shape), self._signals])


def seen_from(signals: Array, phases: Indices) -> Array:
    """The signals of anchors in these phases: the start of the next phase becomes their end."""
    seen, is_end = signals.copy(), (signals[1] > 0) & (signals[-1] > phases)
    seen[1:3, is_end], seen[-1] = [[0.0], [1.0]], phases
    return seen


def parted(
    instance: Instance, frees: Array, pair: Array, gap: float, movable: Mask | bool = True
) -> Array:
    """The frees, moved within their ranges until the second of two anchors is `gap` past the first.

    `pair` holds their signals, and `gap` is a fraction of the span. These are minimum-norm Newton
    steps, in which a free variable that is on a bound stays there.
    """
    anchors = Anchors(instance, pair)
    lower, upper = instance.lower[instance.frees], instance.upper[instance.frees]
    wanted = gap * np.diff(instance.span(frees))[0]
    for _ in range(4):
        short = wanted - np.diff(anchors.times(frees))[0]
        if abs(short) < _CLOSE * abs(wanted):
            break
        slopes = np.diff(anchors.slopes(frees), axis=0)[0]
        slopes *= np.where(slopes * short > 0, frees < upper, frees > lower) & movable
        weights = slopes * (np.abs(frees) + 1e-3 * np.abs(frees).max() + 1e-100) ** 2
        step = short * weights / (slopes @ weights)
        if not np.isfinite(step).all():
            break
        frees = np.clip(frees + step, lower, upper)
    return frees


def with_waypoints_spread(instance: Instance, frees: Array) -> Array:
    """A first guess of the frees, with the free times of `at` evenly spaced in the order written.

    A free variable that the model guesses, or that moves the span, keeps its value.
    """
    if instance.model.events.anchor_time is None:
        return frees
    ends, points = phase_edges(instance, frees)[[0, -1]], find_break_points(instance, frees)
    movable = ~Anchors(instance, ends.signals).slopes(frees).any(axis=0)
    movable &= ~np.array(instance.model.guessed[instance.frees], dtype=bool)
    signals = points.signals[:, points.is_required]
    signals = signals[:, (Anchors(instance, signals).slopes(frees) * movable).any(axis=1)]
    times = list(dict.fromkeys(map(tuple, signals.T)))[: BREAKS.waypoints]
    for number, time in enumerate(times, 1):
        pair = np.column_stack([ends.signals[:, 0], time])
        frees = parted(instance, frees, pair, number / (len(times) + 1), movable)
    return frees


def untangled(instance: Instance, frees: Array, is_guess: bool) -> Array:
    """The frees, moved until samples lie inside the span and no two moving times coincide.

    Two times that coincide share their nodes, which could not follow both once they part.
    """
    if instance.model.events.anchor_time is None:
        return frees
    for _ in range(_MOST_MOVES):
        edges, events = phase_edges(instance, frees), find_break_points(instance, frees)
        points = edges[[0, -1]] + edges[1:-1] + events[events.is_followed]  # 0 and 1 are the ends
        span = points.times[1] - points.times[0]
        shares = (points.times - points.times[0]) / span
        outside = points.is_required * (np.abs(shares - 0.5) - 0.5)
        if outside.max() > BREAKS.least_piece:
            worst = int(outside.argmax())
            pair, gap = [worst, 1] if shares[worst] > 1 else [0, worst], BREAKS.inside
        elif pair := _tied_pair(instance, frees, points, shares):
            # Two free times that a guess makes equal most likely belong well apart.
            are_free = points.signals[1:, pair].any(axis=0) & ~points.is_boundary[pair]
            gap = BREAKS.apart if is_guess and are_free.all() else BREAKS.clearance
            pair = sorted(pair, key=lambda it: (it == 1) - (it == 0))  # inside the span
        else:
            break
        moved = parted(instance, frees, points.signals[:, pair], gap)
        if np.array_equal(moved, frees):  # a bound is in the way, so they part the other way
            if points.is_required[pair].any() and min(pair) < 2:
                break
            moved = parted(instance, frees, points.signals[:, pair], -gap)
        frees = moved
    return frees


def _tied_pair(instance: Instance, frees: Array, points: BreakPoints, shares: Array) -> list[int]:
    """The first two `points` that coincide but move differently; empty if there are none.

    The first two points are the ends of the span, and `shares` are of the time between those.
    """
    slopes = Anchors(instance, points.signals).slopes(frees)
    margin = 4 * points.margins.max() / abs(np.diff(points.times[:2]))

    def move_alike(first: Array, second: Array) -> Mask:
        return np.asarray(np.isclose(first, second, rtol=1e-9, atol=0.0).all(axis=-1))

    # An event that stays on an end of the span has no nodes of its own, so nothing ties with it.
    is_on_end = np.abs(shares[:, None] - [0, 1]) < BREAKS.least_piece / 4 + margin
    stays_on_end = is_on_end & move_alike(slopes[:, None], slopes[:2])
    order = np.flatnonzero(points.is_phase_edge | ~stays_on_end.any(axis=1))
    order = order[np.argsort(shares[order], kind="stable")]
    first, second = order[:-1], order[1:]
    near = least_lengths(points[first], points[second]) / 4 + margin
    is_tied = (shares[second] - shares[first] < near) & ~move_alike(slopes[second], slopes[first])
    if len(instance.boundaries):  # a phase keeps its nodes however short it is
        is_tied &= ~(points.is_phase_edge[first] & points.is_phase_edge[second])
    return np.column_stack([first, second])[is_tied][:1].ravel().tolist()
