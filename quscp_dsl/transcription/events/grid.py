"""A grid with nodes on a model's break points.

A corner gets one node. A jump gets two, a hair apart, so that each side has its own values of the
controls and its own path rows, and no step of the integrator has a jump inside it.

The grid's coordinate is the fraction of the span at the free variables that the grid was made for.
When those move, the nodes on break points follow them, and the others keep their places between.
"""

from functools import cached_property

import numpy as np

from quscp_dsl.compiler.events.compiled import Break
from quscp_dsl.compiler.instance import Instance
from quscp_dsl.core.arrays import Array, Mask
from quscp_dsl.kernels.signals import Signals
from quscp_dsl.transcription.events.anchors import Anchors
from quscp_dsl.transcription.events.break_points import BreakPoints, find_break_points, span_ends
from quscp_dsl.transcription.events.settings import BREAKS


def carries_a_jump(instance: Instance, mesh: Array) -> Mask:
    """(segments,) which lie between the two nodes of a jump."""
    return (np.diff(mesh) < BREAKS.short) & bool(instance.model.events)


def end_margin(instance: Instance, frees: Array) -> float:
    """How far inside the span its ends are evaluated, so that a jump on an end has no effect."""
    if not any(switching.kind is Break.JUMP for switching in instance.model.events.switchings):
        return 0.0
    times = instance.span(frees)
    relative = np.abs(times).max() / abs(times[1] - times[0])
    return float(np.fmin(BREAKS.half_gap * max(1.0, relative), BREAKS.short))


def at_following_node(fractions: Array, mesh: Array) -> Array:
    """Each fraction, or the last node within a hair of it: for a time on a jump, the later side."""
    nodes = mesh[np.searchsorted(mesh, fractions + BREAKS.on_node, side="right") - 1]
    return np.where(nodes >= fractions - BREAKS.on_node, nodes, fractions)


def at_preceding_node(fractions: Array, mesh: Array) -> Array:
    """The same for the earlier side."""
    return -at_following_node(-fractions, np.append(-2.0, -mesh[::-1]))


def plain_clock(instance: Instance) -> Signals:
    """The signals with which the coordinate is the fraction of the span, whatever moves."""
    ends = span_ends(instance, np.ones(instance.size - instance.frees.start)).signals
    signals = np.concatenate([[0.0, 1.0], *ends.T])
    return lambda fractions: (fractions, np.multiply.outer(signals, np.ones_like(fractions)))


class Grid:
    """`mesh` holds each node's coordinate.

    Attributes:
        breaks: How many break points lie inside the span.
        followed: The ends of the span and the break points that nodes follow, in order. The nearest
            one outside each end comes first or last, if there is one.
    """

    def __init__(self, instance: Instance, wanted: Array, frees: Array) -> None:
        """`wanted` is the grid without regard to break points."""
        self.instance, self.frees = instance, frees
        self.moves = instance.model.events.anchor_time is not None
        self._margin, ends = end_margin(instance, frees), span_ends(instance, frees)
        self.has_signals = self.moves or self._margin > 0
        self.span = float(np.diff(ends.times)[0])
        points = _distinct(find_break_points(instance, frees) if self.span else ends[:0], ends)
        fractions = (points.times - ends.times[0]) / self.span
        is_inside = (fractions > 0) & (fractions < 1)
        inside = ends[[0]] + points[is_inside] + ends[[1]]
        before = points[points.is_followed & (fractions < 0)][-1:]
        after = points[points.is_followed & (fractions > 1)][:1]
        self.followed = before + inside[inside.is_followed] + after
        self.breaks = int(is_inside.sum())
        self._inside = int(inside.is_followed.sum()) - 2
        # Each node of a jump is an anchor of its own.
        has_two = inside.margins > 0
        sides = np.stack([-1.0 * has_two, has_two], axis=1)[np.stack([has_two | True, has_two], 1)]
        nodes = inside[np.repeat(np.arange(len(has_two)), 1 + has_two)]
        shifts = sides * nodes.margins * np.sign(self.span)
        places = (nodes.times + shifts - ends.times[0]) / self.span
        places[[0, -1]] = 0.0, 1.0
        self.mesh = _merged(wanted, places)
        self._places, self._signals = places[nodes.is_followed], nodes.signals[:, nodes.is_followed]
        self._signals[0] += shifts[nodes.is_followed]

    def fractions(self, frees: Array) -> Array:
        """Each node's fraction of the span at these free variables."""
        if not self.moves:
            return self.mesh
        times = Anchors(self.instance, self._signals).times(frees)
        fractions = np.interp(self.mesh, self._places, (times - times[0]) / (times[-1] - times[0]))
        if np.all(np.diff(fractions) > 0):
            return fractions
        # Break points that have passed each other leave the nodes between them in one place.
        least = BREAKS.half_gap * max(1.0, abs(times[0] / (times[-1] - times[0])))
        ramp = least * np.arange(len(fractions))
        rising = np.maximum.accumulate(np.nan_to_num(fractions) - ramp) + ramp
        return np.minimum(rising, 1 - ramp[::-1])

    def beside_jumps(self) -> Array:
        """The nodes, with those of each jump drawn apart, for reading another grid's two sides."""
        gaps = np.diff(self.mesh) * carries_a_jump(self.instance, self.mesh)
        return self.mesh + 2 * (np.append(0.0, gaps) - np.append(gaps, 0.0))

    def is_out_of_order(self, frees: Array) -> bool:
        """Whether these free variables have taken a followed break point past another."""
        if not self.moves:
            return False
        times = Anchors(self.instance, self.followed.signals).times(frees)
        return bool(np.diff(times / self.span).min() < -BREAKS.short)

    def signals(self, coordinates: Array) -> tuple[Array, Array]:
        """For `WithSignals`: the coordinates kept off the very ends, and the clock's signals."""
        seen = np.clip(coordinates, self._margin, 1 - self._margin)
        if not self.moves:
            return seen, np.zeros(0)
        return seen, self._by_piece[:, np.searchsorted(self._places[1:-1], seen, side="right")]

    def in_window(self, number: int) -> Mask:
        """(nodes,) which lie in a `during`."""
        begin, end = self.instance.windows(self.frees)[number]
        slack = np.full(len(self.mesh), 1e-14)
        slack[[0, -1]] = BREAKS.short
        inside = (self.mesh >= begin - slack) & (self.mesh <= end + slack)
        # A window of no length lies between the two nodes of its edges.
        is_near = (self.mesh >= begin - BREAKS.short) & (self.mesh <= end + BREAKS.short)
        return inside if inside.any() else is_near

    def coordinates(self, times: Array, is_later: bool) -> Array:
        """Of times at the grid's own free variables. `is_later` picks the side of a jump."""
        places = np.clip(self.instance.as_fractions(times, self.frees), 0.0, 1.0)
        return (at_following_node if is_later else at_preceding_node)(places, self.mesh)

    def has_been_entered(self, frees: Array) -> bool:
        """Whether a break point that lay too far outside to be followed is now inside the span."""
        points = _distinct(find_break_points(self.instance, frees), span_ends(self.instance, frees))
        fractions = self.instance.as_fractions(points.times[points.is_followed], frees)
        return bool(np.sum(np.abs(fractions - 0.5) < 0.5) > self._inside)

    @cached_property
    def _by_piece(self) -> Array:
        signals, inverse_lengths = self._signals, 1 / np.diff(self._places)
        return np.vstack([self._places[:-1], inverse_lengths, signals[:, :-1], signals[:, 1:]])


def _distinct(points: BreakPoints, ends: BreakPoints) -> BreakPoints:
    """In order along the span, with those that coincide as one, and none on an end."""
    span = np.diff(ends.times)[0]
    points = points[np.argsort(points.times / span, kind="stable")]
    rounding = BREAKS.half_gap * max(abs(span), *np.abs(ends.times))
    reach = 2 * np.maximum(points.margins, rounding)
    is_clear = np.abs(points.times - ends.times[:, None]).min(axis=0) > reach
    points, reach = points[is_clear], reach[is_clear]
    if not len(reach):
        return points
    is_first = np.append(True, np.abs(np.diff(points.times)) > reach[1:] + reach[:-1])
    starts, groups = np.flatnonzero(is_first), np.cumsum(is_first) - 1
    leaders = points[np.lexsort((~points.is_followed, groups))[starts]]
    needed = (np.abs(points.times - leaders.times[groups]) + points.margins) * (points.margins > 0)
    return BreakPoints(
        leaders.times,
        np.maximum.reduceat(needed, starts),
        leaders.signals,
        leaders.is_followed,
        np.logical_or.reduceat(points.is_required, starts),
    )


def _merged(wanted: Array, places: Array) -> Array:
    """The nodes at `places`, and those of `wanted` that do not crowd them."""
    inner, lengths = wanted[1:-1], np.diff(wanted)
    following = np.searchsorted(places, inner)
    distances = np.minimum(inner - places[following - 1], places[following] - inner)
    room = np.maximum(BREAKS.crowded * np.minimum(lengths[:-1], lengths[1:]), BREAKS.short)
    # A node that a jump has moved away from would leave a short segment behind.
    is_kept = (distances > room) & (lengths[:-1] > BREAKS.short)
    return np.sort(np.append(inner[is_kept], places))
