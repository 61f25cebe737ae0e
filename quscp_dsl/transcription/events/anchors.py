"""How break points move with the free variables, and moving those to place break points."""

import numpy as np

from quscp_dsl.compiler.instance import Instance
from quscp_dsl.core.arrays import Array, Mask
from quscp_dsl.kernels.function import Function
from quscp_dsl.transcription.events.break_points import find_break_points, span_ends
from quscp_dsl.transcription.events.settings import BREAKS


class Anchors:
    """Times given by their (signals, anchors), of a model in which something moves."""

    def __init__(self, instance: Instance, signals: Array) -> None:
        kernel = instance.model.events.anchor_time
        assert kernel is not None
        self.signals, self._time = signals, Function(kernel, instance.constants)

    def times(self, frees: Array) -> Array:
        """(anchors,) for frees that are (frees,) or (frees, anchors)."""
        return self._time.value(self._inputs(frees))[0]

    def slopes(self, frees: Array) -> Array:
        """(anchors, frees)."""
        return self._time.dense_jacobian(self._inputs(frees))[:, 0, : len(frees)]

    def curvatures(self, frees: Array, weights: Array) -> Array:
        """(anchors, frees, frees), times `weights` (anchors,)."""
        hessians = self._time.dense_hessian(self._inputs(frees), 0.0, weights[None])
        return hessians[:, : len(frees), : len(frees)]

    def _inputs(self, frees: Array) -> Array:
        shape = len(frees), self.signals.shape[1]
        return np.vstack([np.broadcast_to(frees.reshape(len(frees), -1), shape), self.signals])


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
    ends, points = span_ends(instance, frees), find_break_points(instance, frees)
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

    Nodes could not follow two times that share them and then part.
    """
    if instance.model.events.anchor_time is None:
        return frees
    for _ in range(BREAKS.untanglings):
        ends, points = span_ends(instance, frees), find_break_points(instance, frees)
        points = ends + points[points.is_followed]
        fractions = instance.as_fractions(points.times, frees)
        order = np.argsort(fractions, kind="stable")
        outside = points.is_required * (np.abs(fractions - 0.5) - 0.5)
        slopes = Anchors(instance, points.signals).slopes(frees)[order]
        differ = ~np.isclose(slopes[1:], slopes[:-1], rtol=1e-9, atol=0.0).all(axis=1)
        is_tied = np.diff(
            fractions[order]
        ) < BREAKS.least_piece / 4 + 4 * points.margins.max() / abs(np.diff(ends.times))
        if outside.max() > BREAKS.least_piece:
            worst = int(outside.argmax())
            pair, gap = [worst, 1] if fractions[worst] > 1 else [0, worst], BREAKS.inside
        elif (tied := np.flatnonzero(is_tied & differ)).size:
            pair, gap = order[tied[0] : tied[0] + 2].tolist(), BREAKS.clearance
            # Two free times that a guess makes equal most likely belong well apart.
            gap = BREAKS.apart if is_guess and points.signals[1:, pair].any(axis=0).all() else gap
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
