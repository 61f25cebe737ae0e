"""The discrete decisions of a problem on its grid.

A *schedule* is a vector of whole numbers, with a *slot* for each segment of each discrete control
and one for each discrete free variable. A slot holds the number of the chosen value. The slots
of one variable are its *track*, and a *run* is a longest sequence of its slots with one value. A
schedule's *coordinates* are the scaled variables of the convexified problem that it fixes: each
slot's value and weights, the weights that groups share, and then the counts of switches.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from quscp_dsl.compiler.discrete.compiled import Discrete, DiscreteVariable, SwitchCount
from quscp_dsl.core.arrays import Array, Indices, Mask
from quscp_dsl.core.holds import locate
from quscp_dsl.transcription.events.grid import carries_a_jump
from quscp_dsl.transcription.problem import Problem
from quscp_dsl.transcription.trajectory import Trajectory

_NO_INPUT = np.zeros(0)
_OUT_OF_REACH = 1e6  # a scaled bound this far off would only spoil the arithmetic of a model


@dataclass(frozen=True)
class Track:
    """The slots of one discrete variable."""

    variable: DiscreteVariable
    values: Array  # (choices,) in SI
    codes: Array  # (choices, width): a slot's coordinates for each value
    segments: Indices  # of each slot; [-1] for a free variable
    slots: slice
    columns: slice  # of the coordinates

    def __len__(self) -> int:
        return len(self.segments)

    def slot_at(self, segments: Indices) -> Indices:
        """Its slot, from 0, on each of these segments; where it has none, the one before."""
        return (np.searchsorted(self.segments, segments, side="right") - 1).clip(min=0)


@dataclass(frozen=True)
class Group:
    """Tracks that share weights, one for each combination of their values but the first."""

    tracks: tuple[Track, ...]
    columns: slice

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(track.values) for track in self.tracks)

    @property
    def codes(self) -> Array:
        """(combinations, width): a segment's weights for each combination."""
        return np.eye(int(np.prod(self.shape)))[:, 1:]

    def combinations(self, schedules: Indices) -> Indices:
        """(..., segments): the number of each segment's combination, in (..., slots) schedules."""
        own = tuple(schedules[..., track.slots] for track in self.tracks)
        return np.asarray(np.ravel_multi_index(own, self.shape))

    def slots(self, segments: Indices | slice = slice(None)) -> Indices:
        """(tracks, segments), where the segments are counted along a track."""
        return np.array([np.arange(it.slots.start, it.slots.stop)[segments] for it in self.tracks])


class Decisions:
    """`problem` is of the convexified model, and `discrete` lists its discrete variables.

    Attributes:
        variables: The problem's variable for each coordinate.
        slot_of: Each coordinate's slot: for a group's weight, its first track's; -1 for a count.
        segment_of: Each slot's segment; -1 for a free variable.
        counted: For each count of switches, its track and the slots to compare with the next.
    """

    def __init__(self, problem: Problem, discrete: Discrete) -> None:
        self.problem, self.discrete = problem, discrete
        instance, mesh = problem.form.instance, problem.mesh
        self._is_real = ~carries_a_jump(instance, mesh)
        self._phase_of = instance.phase_of((mesh[1:] + mesh[:-1]) / 2)
        self.tracks: list[Track] = []
        self.groups: list[Group] = []
        self.variables, self.slot_of = np.zeros((2, 0), dtype=np.intp)
        for variable in discrete.variables:
            self._add_track(variable)
        for members in dict.fromkeys(it.group for it in discrete.variables if it.group):
            first, *others = (self.tracks[number] for number in members)
            own = self._variables(first.variable, first.segments, first.variable.weights)
            self.groups.append(Group((first, *others), self._add_columns(own, first.slots)))
        of_counts = problem.index.free_indices[[count.index for count in discrete.counts]]
        self.counts = self._add_columns(of_counts[None], slice(-1, 0))
        self.slots = self.tracks[-1].slots.stop
        self.segment_of = np.concatenate([track.segments for track in self.tracks])
        self.counted = [(self.tracks[it.variable], self._compared(it)) for it in discrete.counts]

    def group_of(self, track: Track) -> Group | None:
        return next((it for it in self.groups if any(own is track for own in it.tracks)), None)

    def stretches(self, track: Track, phase: int | None = None) -> list[Indices]:
        """A control's slots, within `phase` if one is given, split where a phase lacks it."""
        phases = self._phase_of[track.segments]
        inside = np.flatnonzero((phases == phase) | (phase is None))
        gaps = np.flatnonzero(np.diff(phases[inside]) > 1) + 1
        return np.split(track.slots.start + inside, gaps)

    def switches(self, schedules: Indices) -> Indices:
        """(schedules, counts): each `switches` or `starts` of (schedules, slots)."""
        counts = []
        for count, (_, slots) in zip(self.discrete.counts, self.counted, strict=True):
            before, after = schedules[:, slots], schedules[:, slots + 1]
            is_counted = True if count.value is None else after == count.value
            counts.append(((before != after) & is_counted).sum(axis=1))
        return np.array(counts, dtype=np.intp).reshape(len(counts), len(schedules)).T

    def coordinates(self, schedules: Indices) -> Array:
        """(schedules, coordinates) from (schedules, slots)."""
        parts = [it.codes[schedules[:, it.slots]] for it in self.tracks]
        parts += [it.codes[it.combinations(schedules)] for it in self.groups]
        rows = (it.reshape(len(schedules), it.shape[1] * it.shape[2]) for it in parts)
        return np.hstack([*rows, self.switches(schedules) / self.count_scales])

    def options(self, track: Track, slot: int, schedule: Indices) -> tuple[Indices, Array]:
        """The coordinates that a track's slot sets, and their (choices, coordinates) values.

        The other tracks of its group keep the values that they have in `schedule`.
        """
        width = track.codes.shape[1]
        columns = track.columns.start + slot * width + np.arange(width)
        if (group := self.group_of(track)) is None:
            return columns, track.codes
        others = schedule[group.slots()[:, slot]]
        own = (
            np.arange(len(it.values)) if it is track else k
            for it, k in zip(group.tracks, others, strict=True)
        )
        codes = group.codes[np.ravel_multi_index(tuple(own), group.shape)]
        shared = group.columns.start + slot * codes.shape[1] + np.arange(codes.shape[1])
        return np.append(columns, shared), np.hstack([track.codes, codes])

    def placed(self, point: Array, coordinates: Array) -> Array:
        """The problem's `point` with these coordinates. Both may have a first axis of schedules."""
        return np.where(self.is_decided, (self.spread @ coordinates.T).T, point)

    def with_value(self, point: Array, track: Track, value: int) -> Array:
        """`point`, with each slot of a track that is in no group at the value of this number."""
        coordinates = point[self.variables]
        coordinates[track.columns] = np.tile(track.codes[value], len(track))
        return self.placed(point, coordinates)

    def variables_of(self, track: Track) -> Mask:
        """(variables,) the track's own. A group's weights count as those of its first track."""
        is_own = (track.slots.start <= self.slot_of) & (self.slot_of < track.slots.stop)
        return self.spread @ is_own > 0

    def outside(self, point: Array) -> Array:
        """(variables,) how far each continuous variable is beyond its bounds."""
        layout = self.problem.layout
        beyond = np.maximum(layout.lower - point, point - layout.upper).clip(min=0)
        return np.where(self.is_discrete, 0.0, beyond)

    def bounded(self, variables: Indices, point: Array) -> tuple[Indices, Indices]:
        """Those with a lower bound within reach of `point`, and those with such an upper one."""
        layout, near = self.problem.layout, point[variables]
        return (
            variables[near - layout.lower[variables] < _OUT_OF_REACH],
            variables[layout.upper[variables] - near < _OUT_OF_REACH],
        )

    def shares(self, point: Array, of: Track | Group) -> Array:
        """(slots, choices): how much of each value, or combination, a relaxed `point` takes."""
        track = of.tracks[0] if isinstance(of, Group) else of
        variables = self.variables[of.columns]
        own = (point[variables] * self.problem.scale[variables]).reshape(len(track), -1)
        if of is track and (group := self.group_of(track)):
            others = (k for k, it in enumerate(group.tracks, 1) if it is not track)
            return self.shares(point, group).reshape(-1, *group.shape).sum(axis=tuple(others))
        if track.variable.weights:
            weights = own[:, int(of is track) :]
            return np.hstack([1 - weights.sum(axis=1, keepdims=True), weights]).clip(0, 1)
        values, firsts = np.unique(track.values, return_index=True)
        shares = np.zeros((len(track), len(track.values)))
        for first, hat in zip(firsts, np.eye(len(values)), strict=True):
            shares[:, first] = np.interp(own[:, 0], values, hat)
        return shares

    def times(self, point: Array) -> Array:
        """(nodes,) in SI, at the free variables of `point`."""
        return self.problem.form.instance.times(*self._fractions(point))

    def values_in(self, path: Trajectory, track: Track, point: Array) -> Array:
        """(slots,) a track's values in `path`, on any grid, at the middles of the segments."""
        if track.variable.is_free:
            return path.frees[[track.variable.index]]
        fractions = self._fractions(point)[0]
        middles = (fractions[track.segments] + fractions[track.segments + 1]) / 2
        return path.controls[locate(middles, path.mesh)[0], track.variable.index]

    def schedule_in(self, path: Trajectory, point: Array) -> Indices:
        """The schedule whose values are nearest to those of `path`."""
        misses = (self.values_in(path, it, point)[:, None] - it.values for it in self.tracks)
        return np.concatenate([np.abs(own).argmin(axis=1) for own in misses])

    @cached_property
    def count_scales(self) -> Array:
        return self.problem.scale[self.variables[self.counts]]

    @cached_property
    def acting_segments(self) -> Indices:
        """(nodes,) the segment whose discrete values each node has."""
        is_real = np.append(self._is_real, False)
        return np.maximum.accumulate(np.arange(len(is_real)) * is_real)

    @cached_property
    def spread(self) -> sparse.csr_array:
        """(variables, coordinates): 1 where a variable of the problem equals a coordinate.

        The last node, and the first of the two at a jump, repeat the values of the node before.
        """
        problem, size = self.problem, len(self.variables)
        is_idle = np.append(~self._is_real, True)
        rows, columns = [self.variables], [np.arange(size)]
        while len(rows[-1]):
            nodes = problem.layout.nodes[rows[-1]]
            repeats = (nodes >= 0) & np.append(is_idle, False)[nodes + 1]
            rows.append(rows[-1][repeats] + problem.program.width)
            columns.append(columns[-1][repeats])
        places = np.concatenate(rows), np.concatenate(columns)
        return sparse.csr_array((np.ones(len(places[0])), places), (len(problem.scale), size))

    @cached_property
    def is_decided(self) -> Mask:
        """(variables,) which variables a schedule fixes."""
        return np.diff(self.spread.indptr) > 0

    @cached_property
    def is_discrete(self) -> Mask:
        """(variables,) the decided ones, and the same controls in the phases that lack them."""
        index, found = self.problem.index, self.is_decided.copy()
        index.at_nodes(found)[:] = index.at_nodes(found).any(axis=0)
        return found

    def _fractions(self, point: Array) -> tuple[Array, Array]:
        """The nodes' fractions of the span, and the user's free variables."""
        form = self.problem.form
        frees = self.problem.values(point).frees[: form.user_frees]
        return form.grid.fractions(frees) if form.grid else self.problem.mesh, frees

    def _add_track(self, variable: DiscreteVariable) -> None:
        has_it = np.isin(self._phase_of, variable.phases) | (not variable.phases)
        segments = np.array([-1]) if variable.is_free else np.flatnonzero(self._is_real & has_it)
        own = (variable.index, *(() if variable.group else variable.weights))
        variables = self._variables(variable, segments, own)
        values = self.problem.form.instance.function(variable.values).value(_NO_INPUT)
        weights = np.arange(len(values))[:, None] == np.arange(1, len(own))
        codes = np.column_stack([values, weights]) / self.problem.scale[variables[0]]
        first = self.tracks[-1].slots.stop if self.tracks else 0
        slots = slice(first, first + len(segments))
        columns = self._add_columns(variables, slots)
        self.tracks.append(Track(variable, values, codes, segments, slots, columns))

    def _variables(
        self, like: DiscreteVariable, segments: Indices, own: tuple[int, ...]
    ) -> Indices:
        """(segments, own): the problem's variables for the controls or free variables `own`."""
        index = self.problem.index
        if like.is_free:
            return index.free_indices[list(own)][None]
        return index.node_indices()[segments][:, self.problem.program.flowing + np.array(own)]

    def _add_columns(self, variables: Indices, slots: slice) -> slice:
        own = np.arange(slots.start, slots.stop).repeat(variables.shape[1])
        self.variables = np.append(self.variables, variables)
        self.slot_of = np.append(self.slot_of, own)
        return slice(len(self.variables) - variables.size, len(self.variables))

    def _compared(self, count: SwitchCount) -> Indices:
        track = self.tracks[count.variable]
        pairs = np.concatenate([own[:-1] for own in self.stretches(track)])
        before, after = (self._phase_of[self.segment_of[it]] for it in (pairs, pairs + 1))
        is_inside = (after == count.phase) & ((before == count.phase) | count.with_start)
        return pairs[is_inside | (count.phase is None)]
