"""A grid with nodes on a model's break points.

Break points are the boundaries between phases, and the times of events. A corner gets one node. A
jump or a boundary gets two, a hair apart, so that each side has its own values of the controls and
its own path rows, and no step of the integrator has a jump inside it.

The grid's coordinate is the fraction of the axis at the free variables that the grid was made for.
When those move, the nodes on break points follow them in time, and the others keep their places
between. Such a followed node is an *anchor*, and the stretch from one to the next is a *piece*.
"""

from functools import cached_property

import numpy as np

from quscp_dsl.compiler.events.compiled import Break
from quscp_dsl.compiler.instance import Instance
from quscp_dsl.core.arrays import Array, Indices, Mask
from quscp_dsl.kernels.signals import Signals
from quscp_dsl.transcription.events.anchors import Anchors, seen_from
from quscp_dsl.transcription.events.break_points import (
    BreakPoints,
    find_break_points,
    phase_edges,
    time_resolution,
)
from quscp_dsl.transcription.events.settings import BREAKS


def carries_a_jump(instance: Instance, mesh: Array) -> Mask:
    """(segments,) which lie between the two nodes of a jump, or of a discrete control's switch."""
    return (np.diff(mesh) < BREAKS.short) & bool(instance.model.events or instance.model.discrete)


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
    """The clock's signals for no grid in particular: each phase is one piece."""
    edges = phase_edges(instance, np.ones(instance.size - instance.frees.start)).signals
    count = edges.shape[1] - 1
    places, phases = np.arange(count + 1) / count, np.arange(count)
    by_phase = _clock_signals(places[:-1], places[1:], edges[:, :-1], edges[:, 1:], phases)
    return lambda fractions: (fractions, by_phase[:, instance.phase_of(fractions)])


def _clock_signals(begins: Array, ends: Array, first: Array, last: Array, phases: Indices) -> Array:
    """(signals, pieces) for `Clock`, from each piece's coordinates, its anchors and its phase."""
    anchors = (seen_from(signals, phases)[:-1] for signals in (first, last))
    return np.vstack([begins, 1 / (ends - begins), *anchors])


class Grid:
    """`mesh` holds each node's coordinate.

    Attributes:
        moves: Whether the free variables move any event along the grid.
        span: The last time less the first.
        breaks: How many break points lie inside the span.
        followed: The edges of the phases and the events that nodes follow, in order. The nearest
            event outside each end of the span comes first or last, if there is one.
        followed_phases: The phase that follows each of those.
        must_keep_order: For each of those but the last, whether it must stay before the next. Two
            edges of a phase need not, since the model itself keeps durations from being negative.
    """

    def __init__(
        self,
        instance: Instance,
        wanted: Array,
        frees: Array,
        is_fixed: bool = False,
        keeps_nodes: bool = False,
    ) -> None:
        """`wanted` is the grid without regard to break points.

        If it `is_fixed`, its segments say how often a held control may change, so no sample may
        add one. A sample then gets no node, or, if its node must follow it, takes the nearest.
        If it `keeps_nodes`, none of `wanted` gives way to a break point, however near.
        """
        keeps_segments = is_fixed and instance.holds.has_held
        self.instance, self.frees = instance, frees
        self.moves = instance.model.events.anchor_time is not None
        self._margin = end_margin(instance, frees)
        self.has_signals = self.moves or self._margin > 0
        edges, events = _break_points(instance, frees, at_waypoints=not keeps_segments)
        self.span = float(edges.times[-1] - edges.times[0])
        fractions = instance.as_fractions(events.times, frees)
        is_inside = (fractions > 0) & (fractions < 1)
        places = np.concatenate([[0.0], instance.boundaries, [1.0], fractions[is_inside]])
        order = np.argsort(places, kind="stable")
        inside, places = (edges + events[is_inside])[order], places[order]
        before = events[events.is_followed & (fractions < 0)][-1:]
        after = events[events.is_followed & (fractions > 1)][:1]
        self.followed = before + inside[inside.is_followed] + after
        self.followed_phases = np.cumsum(self.followed.is_boundary, dtype=np.intp)
        is_edge = self.followed.is_phase_edge
        self.must_keep_order = ~(is_edge[:-1] & is_edge[1:]) | (not len(instance.boundaries))
        self.breaks = len(places) - 2
        self._followed_events = int(np.sum(events.is_followed & is_inside))
        nodes = self._place_nodes(inside, places, np.diff(edges.times))
        self.mesh = _with_all(wanted, nodes) if keeps_nodes else _merged(wanted, nodes)
        if keeps_segments and not keeps_nodes:
            self.mesh = _without_surplus(self.mesh, wanted, nodes, places[inside.is_required])

    def _place_nodes(self, points: BreakPoints, places: Array, durations: Array) -> Array:
        """The coordinates of the nodes on these break points. Those that follow become anchors."""
        has_two = (points.margins > 0) | points.is_boundary
        sides = np.stack([-1.0 * has_two, has_two], axis=1)[np.stack([has_two | True, has_two], 1)]
        owners = np.repeat(np.arange(len(has_two)), 1 + has_two)
        nodes, places = points[owners], places[owners]
        phases = np.cumsum(nodes.is_boundary & (sides > 0), dtype=np.intp)
        gaps = np.nan_to_num(nodes.margins / np.abs(len(durations) * durations[phases]))
        of_boundaries = np.clip(gaps, BREAKS.half_gap, BREAKS.short / 4)
        places = places + sides * np.where(nodes.is_boundary, of_boundaries, gaps)
        signals, anchors = nodes.signals, nodes.is_followed
        signals[0] += sides * nodes.margins * np.sign(self.span)
        self._places, self._phases = places[anchors], phases[anchors]
        self._signals = signals[:, anchors]
        return places

    def fractions(self, frees: Array) -> Array:
        """Each node's fraction of the axis at these free variables."""
        if not self.moves:
            return self.mesh
        all_times, fractions = Anchors(self.instance, self._signals).times(frees), self.mesh.copy()
        for phase in np.flatnonzero(np.bincount(self._phases) > 2):  # those that hold an event
            times, places = all_times[self._phases == phase], self._places[self._phases == phase]
            nodes = (places[0] <= self.mesh) & (self.mesh <= places[-1])
            duration, width = times[-1] - times[0], places[-1] - places[0]
            shares = np.interp(self.mesh[nodes], places, (times - times[0]) / duration)
            if not np.all(np.diff(shares) > 0):
                least = BREAKS.half_gap * np.fmax(1 / width, abs(times[0] / duration))
                shares = _rising(shares, min(least, BREAKS.short / len(shares)))
            fractions[nodes] = places[0] * (1 - shares) + places[-1] * shares
        return fractions

    def beside_jumps(self) -> Array:
        """The nodes, with those of each jump drawn apart, for reading another grid's two sides."""
        gaps = np.diff(self.mesh) * carries_a_jump(self.instance, self.mesh)
        return self.mesh + 2 * (np.append(0.0, gaps) - np.append(gaps, 0.0))

    def is_out_of_order(self, frees: Array) -> bool:
        """Whether these free variables have taken a followed break point past another."""
        if not self.moves:
            return False
        times = Anchors(self.instance, self.followed.signals).times(frees)
        return bool(np.any((np.diff(times / self.span) < -BREAKS.short) & self.must_keep_order))

    def signals(self, coordinates: Array) -> tuple[Array, Array]:
        """For `WithSignals`: the coordinates kept off the very ends, and the clock's signals."""
        seen = np.clip(coordinates, self._margin, 1 - self._margin)
        if not self.moves:
            return seen, np.zeros(0)
        return seen, self._by_piece[:, np.searchsorted(self._by_piece[0, 1:], seen, side="right")]

    def in_window(self, number: int) -> Mask:
        """(nodes,) which lie in a `during`."""
        begin, end = self.instance.windows(self.frees)[number]
        slack = np.full(len(self.mesh), 1e-14)
        slack[[0, -1]] = BREAKS.short
        inside = (self.mesh >= begin - slack) & (self.mesh <= end + slack)
        # A window of no length lies between the two nodes of its edges.
        is_near = (self.mesh >= begin - BREAKS.short) & (self.mesh <= end + BREAKS.short)
        return inside if inside.any() else is_near

    def has_been_entered(self, frees: Array) -> bool:
        """Whether a break point that lay too far outside to be followed is now inside the span."""
        events = _break_points(self.instance, frees)[1]
        fractions = self.instance.as_fractions(events.times[events.is_followed], frees)
        return bool(np.sum(np.abs(fractions - 0.5) < 0.5) > self._followed_events)

    @cached_property
    def _by_piece(self) -> Array:
        """The two nodes of a boundary bound no piece: the earlier one ends the piece before it."""
        firsts = np.flatnonzero(np.diff(self._phases) == 0)
        places = self._places[firsts], self._places[firsts + 1]
        anchors = self._signals[:, firsts], self._signals[:, firsts + 1]
        return _clock_signals(*places, *anchors, self._phases[firsts])


def _rising(shares: Array, least: float) -> Array:
    """Shares from 0 to 1, made to rise by `least` where break points have passed each other."""
    ramp = least * np.arange(len(shares))
    rising = np.maximum.accumulate(np.nan_to_num(shares) - ramp) + ramp
    rising[-1] = 1.0
    return np.minimum(rising, 1 - ramp[::-1])


def _break_points(
    instance: Instance, frees: Array, at_waypoints: bool = True
) -> tuple[BreakPoints, BreakPoints]:
    """The edges of the phases, and the distinct events in order along the span.

    An event that coincides with an edge is left out. A boundary takes on such a jump's margin.
    """
    edges = phase_edges(instance, frees)
    if not (span := edges.times[-1] - edges.times[0]):
        return edges, edges[:0]
    events = find_break_points(instance, frees, at_waypoints)
    resolution = time_resolution(instance, frees)
    events = events[np.argsort(events.times / span, kind="stable")]
    reach = 2 * np.maximum(events.margins, resolution)
    distances = np.abs(events.times - edges.times[:, None])
    is_on = distances <= reach + resolution * edges.is_boundary[:, None]
    needed = (distances + events.margins) * (is_on & (events.margins > 0))
    edges.margins[1:-1] = needed[1:-1].max(axis=1, initial=0.0)
    is_clear = ~is_on.any(axis=0)
    return edges, _distinct(events[is_clear], reach[is_clear])


def _distinct(points: BreakPoints, reach: Array) -> BreakPoints:
    """The ordered `points`, with those that are within `reach` of each other as one."""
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


def _with_all(wanted: Array, places: Array) -> Array:
    """The nodes at `places`, and those of `wanted` that are not the same up to rounding."""
    following = np.searchsorted(places, wanted).clip(1, len(places) - 1)
    distances = np.abs(wanted - places[[following - 1, following]]).min(axis=0)
    return np.sort(np.append(wanted[distances > BREAKS.least_piece], places))


def _without_surplus(mesh: Array, wanted: Array, places: Array, samples: Array) -> Array:
    """`mesh`, less the node nearest to each of the `samples` that has crowded out none of `wanted`.

    The nodes at `places` stay.
    """
    is_plain = ~np.isin(mesh, places)
    inner = wanted[1:-1][np.diff(wanted)[:-1] > BREAKS.short]  # the two nodes of a jump count once
    given_way = list(inner[~np.isin(inner, mesh)])
    for sample in samples:
        candidates = np.array([*given_way, *mesh[is_plain]])
        if not len(candidates):
            break
        nearest = int(np.abs(candidates - sample).argmin())
        if nearest < len(given_way):
            del given_way[nearest]
        else:
            is_kept = mesh != candidates[nearest]
            mesh, is_plain = mesh[is_kept], is_plain[is_kept]
    return mesh
