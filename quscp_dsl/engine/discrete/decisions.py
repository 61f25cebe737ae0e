"""The discrete decisions of a problem on its grid.

A *schedule* is a vector of whole numbers, with a *slot* for each segment of each discrete control
and one for each discrete free variable. A slot holds the number of the chosen value. The schedule's
*coordinates* are the scaled variables of the convexified problem that it fixes: each slot's value
and weights, and then the counts of switches.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from quscp_dsl.compiler.discrete.compiled import Discrete, DiscreteVariable
from quscp_dsl.core.arrays import Array, Indices, Mask
from quscp_dsl.core.holds import locate
from quscp_dsl.transcription.events.grid import carries_a_jump
from quscp_dsl.transcription.problem import Problem
from quscp_dsl.transcription.trajectory import Trajectory

_NO_INPUT = np.zeros(0)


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


class Decisions:
    """`problem` is of the convexified model, and `discrete` says where its decisions are.

    Attributes:
        variables: The problem's variable for each coordinate.
        slot_of: Each coordinate's slot; -1 for a count of switches.
        counted: For each count of switches, its track and the slots to compare with the next.
    """

    def __init__(self, problem: Problem, discrete: Discrete) -> None:
        self.problem, self.discrete = problem, discrete
        instance, mesh = problem.form.instance, problem.mesh
        self._is_real = ~carries_a_jump(instance, mesh)
        self._phase_of = instance.phase_of((mesh[1:] + mesh[:-1]) / 2)
        self.tracks: list[Track] = []
        variables: list[Indices] = []
        for variable in discrete.variables:
            variables.append(self._add_track(variable, sum(map(len, variables))))
        self.slots = self.tracks[-1].slots.stop
        slots = [
            np.arange(it.slots.start, it.slots.stop).repeat(it.codes.shape[1]) for it in self.tracks
        ]
        self.slot_of = np.concatenate([*slots, np.full(len(discrete.counts), -1)])
        self.counts = slice(self.tracks[-1].columns.stop, len(self.slot_of))
        of_counts = problem.index.free_indices[[count.index for count in discrete.counts]]
        self.variables = np.concatenate([*variables, of_counts])
        self.counted = [
            (track, np.concatenate([own[:-1] for own in self.stretches(track, count.phase)]))
            for count in discrete.counts
            for track in [self.tracks[count.variable]]
        ]
        self.segment_of = np.concatenate([track.segments for track in self.tracks])

    def stretches(self, track: Track, phase: int | None = None) -> list[Indices]:
        """A control's slots, within `phase` if one is given, split where a phase lacks it."""
        phases = self._phase_of[track.segments]
        inside = np.flatnonzero((phases == phase) | (phase is None))
        gaps = np.flatnonzero(np.diff(phases[inside]) > 1) + 1
        return np.split(track.slots.start + inside, gaps)

    def switches(self, schedules: Indices) -> Indices:
        """(schedules, counts) from (schedules, slots)."""
        counts = [(schedules[:, it] != schedules[:, it + 1]).sum(axis=1) for _, it in self.counted]
        return np.array(counts, dtype=np.intp).reshape(len(counts), len(schedules)).T

    def coordinates(self, schedules: Indices) -> Array:
        """(schedules, coordinates) from (schedules, slots)."""
        shapes = ((len(schedules), it.columns.stop - it.columns.start) for it in self.tracks)
        parts = [it.codes[schedules[:, it.slots]].reshape(next(shapes)) for it in self.tracks]
        return np.hstack([*parts, self.switches(schedules) / self.count_scales])

    def placed(self, point: Array, coordinates: Array) -> Array:
        """The problem's `point` with these coordinates; or several, each with its own."""
        return np.where(self.is_decided, (self.spread @ coordinates.T).T, point)

    def outside(self, point: Array) -> Array:
        """(variables,) how far each that is not discrete is beyond its bounds."""
        layout = self.problem.layout
        beyond = np.maximum(layout.lower - point, point - layout.upper).clip(min=0)
        return np.where(self.is_discrete, 0.0, beyond)

    def shares(self, point: Array, track: Track) -> Array:
        """(slots, choices): how much of each value a relaxed `point` takes."""
        variables = self.variables[track.columns]
        own = (point[variables] * self.problem.scale[variables]).reshape(len(track), -1)
        if track.variable.weights:
            return np.hstack([1 - own[:, 1:].sum(axis=1, keepdims=True), own[:, 1:]]).clip(0, 1)
        values, firsts = np.unique(track.values, return_index=True)
        shares = np.zeros((len(track), len(track.values)))
        for first, hat in zip(firsts, np.eye(len(values)), strict=True):
            shares[:, first] = np.interp(own[:, 0], values, hat)
        return shares

    def times(self, point: Array) -> Array:
        """(nodes,) in SI, at the free variables of `point`."""
        return self.problem.form.instance.times(*self._fractions(point))

    def values_in(self, path: Trajectory, track: Track, point: Array) -> Array:
        """(slots,) what `path` has for a track, though its grid be another than that of `point`."""
        if track.variable.is_free:
            return path.frees[[track.variable.index]]
        fractions = self._fractions(point)[0]
        middles = (fractions[track.segments] + fractions[track.segments + 1]) / 2
        return path.controls[locate(middles, path.mesh)[0], track.variable.index]

    def schedule_in(self, path: Trajectory, point: Array) -> Indices:
        """The values nearest to those."""
        misses = (self.values_in(path, it, point)[:, None] - it.values for it in self.tracks)
        return np.concatenate([np.abs(own).argmin(axis=1) for own in misses])

    @cached_property
    def count_scales(self) -> Array:
        return self.problem.scale[self.variables[self.counts]]

    @cached_property
    def spread(self) -> sparse.csr_array:
        """(variables, coordinates). A node that no real segment follows repeats the one before."""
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
        """(variables,) which a schedule fixes."""
        return np.diff(self.spread.indptr) > 0

    @cached_property
    def is_discrete(self) -> Mask:
        """(variables,) those, and the same controls in the phases that lack them."""
        index, found = self.problem.index, self.is_decided.copy()
        index.at_nodes(found)[:] = index.at_nodes(found).any(axis=0)
        return found

    def _fractions(self, point: Array) -> tuple[Array, Array]:
        """The nodes' fractions of the span, and the user's free variables."""
        form = self.problem.form
        frees = self.problem.values(point).frees[: form.user_frees]
        return form.grid.fractions(frees) if form.grid else self.problem.mesh, frees

    def _add_track(self, variable: DiscreteVariable, column: int) -> Indices:
        """Returns the variables of its coordinates."""
        problem, own = self.problem, np.array([variable.index, *variable.weights])
        if variable.is_free:
            segments, variables = np.array([-1]), problem.index.free_indices[own][None]
        else:
            has_it = np.isin(self._phase_of, variable.phases) | (not variable.phases)
            segments = np.flatnonzero(self._is_real & has_it)
            variables = problem.index.node_indices()[segments][:, problem.program.flowing + own]
        values = problem.form.instance.function(variable.values).value(_NO_INPUT)
        weights = np.arange(len(values))[:, None] == np.arange(1, len(own))
        codes = np.column_stack([values, weights]) / problem.scale[variables[0]]
        slot = self.tracks[-1].slots.stop if self.tracks else 0
        slots, columns = slice(slot, slot + len(segments)), slice(column, column + variables.size)
        self.tracks.append(Track(variable, values, codes, segments, slots, columns))
        return variables.ravel()
