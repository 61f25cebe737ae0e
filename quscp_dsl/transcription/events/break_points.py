"""The moments at which a grid needs a node, at given values of the free variables."""

from dataclasses import dataclass, fields, replace

import numpy as np

from quscp_dsl.compiler.events.compiled import Break
from quscp_dsl.compiler.instance import Instance
from quscp_dsl.core.arrays import Array, Indices, Mask
from quscp_dsl.transcription.events.crossings import find_crossings
from quscp_dsl.transcription.events.settings import BREAKS


@dataclass(frozen=True)
class BreakPoints:
    """The last axis of each array runs over them.

    Attributes:
        times: In SI.
        margins: Half the gap between the two nodes of a jump; 0 where one node will do.
        signals: (signals, points) from which the model's `anchor_time` gives each time. The rows
            are a constant, a gate for each slot, the cells, and the phase of slots 0 and 1.
        is_followed: Its nodes follow it when the free variables move it along the span.
        is_required: It must lie within the span, as the time of a sample must.
    """

    times: Array
    margins: Array
    signals: Array
    is_followed: Mask
    is_required: Mask

    def __getitem__(self, chosen: Mask | Indices | slice | list[int]) -> "BreakPoints":
        return BreakPoints(*(getattr(self, it.name)[..., chosen] for it in fields(self)))

    def __add__(self, other: "BreakPoints") -> "BreakPoints":
        pairs = ((getattr(self, it.name), getattr(other, it.name)) for it in fields(self))
        return BreakPoints(*(np.concatenate(pair, axis=-1) for pair in pairs))

    @property
    def is_phase_edge(self) -> Mask:
        """Which are an end of the span, or a boundary between two phases."""
        return (self.signals[1] > 0) | (self.signals[2] > 0)

    @property
    def is_boundary(self) -> Mask:
        """Which lie between two phases."""
        return (self.signals[1] > 0) & (self.signals[-1] > 0)


def phase_edges(instance: Instance, frees: Array) -> BreakPoints:
    """The start of each phase and the end of the last, as break points."""
    times = instance.phase_times(frees)
    starts = _points(instance, times[:-1], 0.0, 0)
    starts.signals[-1] = np.arange(len(times) - 1)
    return starts + _points(instance, times[-1:], 0.0, 1)


def least_lengths(first: BreakPoints, second: BreakPoints) -> Array:
    """How far apart the solver must keep each two, as a share of the span.

    A model's conditions may put a boundary exactly on an event, so those two may come closer than
    the tolerance on violations. A sample before a boundary may not, since a sample on a boundary
    is taken on the later side.
    """
    is_close = first.is_boundary | (second.is_boundary & ~first.is_required)
    return np.where(is_close, BREAKS.least_at_boundary, BREAKS.least_piece)


def time_resolution(instance: Instance, frees: Array) -> float:
    """The least time from a jump to its nodes that both the time and the axis can resolve."""
    times = instance.phase_times(frees)
    fastest = (len(times) - 1) * np.abs(np.diff(times)).max()  # time per unit of the axis
    return float(BREAKS.half_gap * max(fastest, *np.abs(times[[0, -1]])))


def find_break_points(instance: Instance, frees: Array, at_waypoints: bool = True) -> BreakPoints:
    """Those of the events, in no order. If they can move, some beyond the span are included.

    Unless `at_waypoints`, a sample has a break point only where its node must follow it.
    """
    events = instance.model.events
    first, last = np.sort(instance.span(frees))
    # A power of two, so that a jump keeps its nodes when the span changes a little.
    least = 2 ** np.ceil(np.log2(time_resolution(instance, frees)))
    beyond = BREAKS.beyond * (last - first) * (events.anchor_time is not None)
    found = corners = jumps = _points(instance, np.zeros(0), 0.0, None)
    needs_node: list[bool] = []
    for switching in events.switchings:
        reach = beyond * (switching.kind is Break.JUMP)
        inner = jumps[np.argsort(jumps.times)] if switching.function.outputs > 2 else jumps[:0]
        begins = np.maximum(np.append(-np.inf, inner.times + inner.margins), first - reach)
        ends = np.minimum(np.append(inner.times - inner.margins, np.inf), last + reach)
        is_open = begins < ends
        times, margins, cells = find_crossings(
            instance, switching, frees, begins[is_open], ends[is_open]
        )
        if switching.kind is Break.JUMP:
            jumps += _points(instance, times, np.maximum(margins, least), switching.slot, cells)
        elif switching.kind is not Break.SMOOTH_KNOT or len(times) > BREAKS.dense_table:
            can_follow = switching.can_be_followed
            corners += _points(instance, times, 0.0, switching.slot, cells, can_follow)
            needs_node += [switching.kind is not Break.CORNER] * len(times)
    # Derivatives by a free time are exact only if nodes follow the corners. But a followed corner
    # costs a new grid each time that it passes another break point. So nodes follow only a few: the
    # corners of a narrow pulse, whose derivatives are small differences of large terms, and the
    # knots in a model with phases, where the solver moves the phases over them.
    is_knot = np.array(needs_node, dtype=bool)
    is_followed = _are_narrow(corners.times, last - first)
    if instance.model.phases and is_knot.sum() <= BREAKS.most_followed:
        is_followed |= is_knot
    is_followed &= corners.is_followed
    found += replace(corners, is_followed=is_followed)[is_followed | is_knot]
    # Where a limit begins or ends, or at a waypoint, the best control may jump.
    margin = least * bool(instance.model.controls)
    edges = instance.function(events.window_edges).value(frees)
    for edge, slot in zip(edges, events.edge_slots, strict=True):
        found += _points(instance, np.array([edge]), margin, slot)
    for sample in (it for it in events.samples if it.is_in_problem):
        times = instance.sample_times(sample, frees)
        is_waypoint = bool(instance.model.controls) and len(times) <= BREAKS.waypoints
        if (is_waypoint and at_waypoints) or events.anchor_time is not None:
            own = margin * (is_waypoint and not sample.uses_controls)
            found += _points(instance, times, own, sample.slot, sample.cells, is_required=True)
    found += jumps
    return found[np.isfinite(found.times)]


def _are_narrow(times: Array, span: float) -> Mask:
    """Which corners have another close by, if only a few do."""
    distinct, places = np.unique(times, return_inverse=True)
    gaps = np.diff(distinct) / span
    is_close = (gaps < BREAKS.narrow) & (gaps > BREAKS.half_gap)
    is_narrow = (np.append(is_close, False) | np.append(False, is_close))[places]
    return is_narrow & (is_close.sum() <= BREAKS.most_followed)


def _points(
    instance: Instance,
    times: Array,
    margins: Array | float,
    slot: int | None,
    cells: Array | None = None,
    is_followed: bool = True,
    is_required: bool = False,
) -> BreakPoints:
    events = instance.model.events
    signals = np.zeros((2 + events.slots + events.cells, len(times)))
    if slot is None:
        signals[0] = times
    else:
        signals[1 + slot] = 1.0
        signals[-1] = len(instance.boundaries) if slot == 1 else 0  # the span ends with the last
        if cells is not None:
            signals[1 + events.slots :][: len(cells)] = cells
    flags = (np.full(len(times), flag) for flag in (is_followed, is_required))
    return BreakPoints(times, margins + np.zeros(len(times)), signals, *flags)
