"""A schedule apart from any grid, as the runs of each control, and a grid that fits it."""

from dataclasses import dataclass, replace

import numpy as np

from quscp_dsl.core.arrays import Array, Indices, Mask
from quscp_dsl.engine.discrete.decisions import Decisions
from quscp_dsl.engine.discrete.pinning import switching_problem
from quscp_dsl.engine.discrete.rules.dwell import dwells_at, runs
from quscp_dsl.engine.discrete.settings import TIMING
from quscp_dsl.engine.mesh.broken_limits import subdivided
from quscp_dsl.engine.stages.warm_start import WarmStart
from quscp_dsl.transcription.between_nodes.extended_path import BetweenNodes
from quscp_dsl.transcription.events.settings import BREAKS
from quscp_dsl.transcription.problem import Restrictions


@dataclass(frozen=True)
class Placed:
    """A schedule on the grid of `decisions`, with all the problem's variables and multipliers."""

    decisions: Decisions
    schedule: Indices
    point: Array
    multipliers: Array


@dataclass(frozen=True)
class Timetable:
    """The runs of all tracks, one track after another. Times are fractions of the grid's axis.

    Attributes:
        source: Where the continuous variables come from.
        tracks: The number of each run's track. A free variable has one run.
        begins: The time of each run's first node.
        values: The number of each run's value.
        is_switch: Which runs follow another without a gap, so that their beginning can move.
        breaks: The nodes at the ends and on the model's break points. A jump has two.
        nodes: The other nodes that the grid is to have.
    """

    source: Placed
    tracks: Indices
    begins: Array
    values: Indices
    is_switch: Mask
    breaks: Array
    nodes: Array

    @classmethod
    def of(cls, placed: Placed) -> "Timetable":
        decisions, schedule, problem = placed.decisions, placed.schedule, placed.decisions.problem
        path = problem.trajectory(placed.point)
        is_first = np.zeros(decisions.slots, dtype=bool)
        is_first[_first_slots(decisions)] = True
        slots = np.flatnonzero(is_first | np.append(True, np.diff(schedule) != 0))
        tracks = np.searchsorted([it.slots.stop for it in decisions.tracks], slots, side="right")
        breaks = problem.form.base.on_grid(np.array([0.0, 1.0]), path.frees, BetweenNodes())[1]
        begins, instants = path.mesh[decisions.segment_of[slots].clip(min=0)], _instants(breaks)
        nearest = instants[_nearest(instants, begins)]
        begins = np.where(np.abs(begins - nearest) < BREAKS.short, nearest, begins)
        nodes = _instants(path.mesh)
        return cls(placed, tracks, begins, schedule[slots], ~is_first[slots], breaks, nodes)

    @property
    def shared_times(self) -> Array:
        """Those at which a switch coincides with a break point or another switch."""
        times, counts = np.unique(self._anchors, return_counts=True)
        return times[counts > 1]

    def parted(self, direction: int, times: Array) -> "Timetable":
        """With the switches at these shared `times` moved apart: later for 1, earlier for -1."""
        begins = self.begins.copy()
        for time in times:
            own = np.flatnonzero(self.is_switch & (self.begins == time))
            begins[own] += (
                direction * TIMING.parting * (np.arange(len(own)) + (time in self.breaks))
            )
        return replace(self, begins=begins)

    def runs_at_least_dwell(self) -> Indices:
        """The runs that last no longer than a rule demands."""
        decisions, schedule = self.source.decisions, self.source.schedule
        is_first = np.append(True, np.diff(schedule) != 0)
        is_first[_first_slots(decisions)] = True
        found = []
        for dwell in (it for it in dwells_at(decisions, self.source.point) if it.rule.is_least):
            own = schedule[dwell.slots]
            begins, ends = (it[0] for it in runs(own[None]))
            is_short = dwell.edges[ends] - dwell.edges[:-1] <= (1 + 1e-4) * dwell.time
            is_short &= (ends < len(own)) & (True if dwell.value is None else own == dwell.value)
            found += (dwell.slots.start + np.flatnonzero(begins & is_short)).tolist()
        return np.unique(np.cumsum(is_first)[found] - 1).astype(np.intp)

    def without(self, run: int) -> "Timetable":
        """With a run that is not a track's last removed. Its neighbours share its time."""
        begins = self.begins.copy()
        begins[run : run + 2] = begins[run : run + 2].mean() if self.is_switch[run] else begins[run]
        return replace(self, begins=begins)

    def merged(self) -> "Timetable":
        """With switches that have all but met each other, or a break point, at one time.

        A run between two such switches vanishes.
        """
        instants, anchors = _instants(self.breaks), np.unique(self._anchors)
        clusters = np.cumsum(np.diff(anchors, prepend=-1.0) > TIMING.collapsed) - 1
        own = clusters[np.searchsorted(anchors, self.begins[self.is_switch])]
        means = (np.bincount(clusters, anchors) / np.bincount(clusters))[own]
        has_break = np.bincount(clusters, np.isin(anchors, instants))[own] > 0
        begins = self.begins.copy()
        nearest = instants[_nearest(instants, begins[self.is_switch])]
        begins[self.is_switch] = np.where(has_break, nearest, means)
        return replace(self, begins=begins)

    def placed(self, longest: float) -> Placed:
        """On a grid with a node at each switch, and no segment much longer than `longest`."""
        old = self.source.decisions.problem
        start = WarmStart.at(old, self.source.point, self.source.multipliers)
        assert start.duals and start.scales is not None
        form, mesh = old.form.base.on_grid(
            self._mesh(longest), start.trajectory.frees, BetweenNodes(), keeps_nodes=True
        )
        # A hair's breadth inside its own side, each node reads the right side of an earlier jump.
        values = form.completed(replace(start.moved(form, _inside(mesh)).trajectory, mesh=mesh))
        discrete = self.source.decisions.discrete
        problem = switching_problem(form, mesh, values, discrete, Restrictions(), start.scales)
        decisions, middles = Decisions(problem, discrete), (mesh[1:] + mesh[:-1]) / 2
        parts = []
        for number, track in enumerate(decisions.tracks):
            begins, own = self.begins[self.tracks == number], self.values[self.tracks == number]
            parts.append(own[np.searchsorted(begins, middles[track.segments], side="right") - 1])
        schedule = np.concatenate(parts)
        point = decisions.placed(problem.point(values), decisions.coordinates(schedule[None])[0])
        return Placed(decisions, schedule, point, np.nan_to_num(start.duals.multipliers(problem)))

    @property
    def _anchors(self) -> Array:
        return np.append(_instants(self.breaks), self.begins[self.is_switch])

    def _mesh(self, longest: float) -> Array:
        anchors, room = np.unique(self._anchors), TIMING.collapsed / 2
        others = self.nodes[np.abs(self.nodes - anchors[_nearest(anchors, self.nodes)]) > room]
        others = others[np.unique(others // (2 * room), return_index=True)[1]]
        mesh = np.union1d(anchors, others[np.diff(others, prepend=-1.0) > room])
        lengths = np.diff(mesh) / longest
        mesh = subdivided(mesh, np.where(lengths > TIMING.longest, lengths, 1.0))
        hairs = np.zeros(0)
        if _needs_hairs(self.source.decisions):
            jumps = self.breaks[1:][np.diff(self.breaks) < BREAKS.short]
            hairs = np.setdiff1d(self.begins[self.is_switch], [0.0, 1.0, *jumps]) - TIMING.hair
        return np.unique(np.concatenate([mesh, self.breaks, hairs]))


def _first_slots(decisions: Decisions) -> list[int]:
    """Those that follow no other: a track's first, and the first after a phase that lacks it."""
    controls = (it for it in decisions.tracks if not it.variable.is_free)
    firsts = [track.slots.start for track in decisions.tracks]
    return firsts + [int(it[0]) for track in controls for it in decisions.stretches(track)]


def _needs_hairs(decisions: Decisions) -> bool:
    """Whether a switch needs a second node just before it, like any jump.

    The constraints of the run that ends are imposed at that node, and a control that is linear
    between nodes can jump there.
    """
    form = decisions.problem.form
    columns = np.flatnonzero(decisions.problem.index.at_nodes(decisions.is_discrete)[0])
    uses_discrete = np.isin(form.own_path.jacobian_columns, columns)
    rows = form.own_path.jacobian_rows
    is_mixed = np.isin(rows[~uses_discrete], rows[uses_discrete]).any()
    return bool(is_mixed or (form.instance.holds.weights(np.ones(())) > 0).any())


def _instants(mesh: Array) -> Array:
    """The nodes, without the first of the two at each jump."""
    return mesh[np.append(np.diff(mesh) > BREAKS.short, True)]


def _inside(mesh: Array) -> Array:
    """The nodes, moved by a rounding error away from their jump, or else later."""
    return (mesh + np.where(np.isin(mesh, _instants(mesh)), 1e-13, -1e-13)).clip(0, 1)


def _nearest(ordered: Array, times: Array) -> Indices:
    return np.interp(times, ordered, np.arange(len(ordered))).round().astype(np.intp)
