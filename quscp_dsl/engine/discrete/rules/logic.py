"""The constraints that a schedule alone decides, which can be checked without a solve."""

from functools import cached_property

import numpy as np
from scipy import sparse

from quscp_dsl.core.arrays import Array, Indices, Mask
from quscp_dsl.engine.discrete.decisions import Decisions, Group, Track
from quscp_dsl.engine.discrete.rules.implied import implied_rows, involves, ruled_out
from quscp_dsl.transcription.derivatives import Linearisation

HOLDS = 1e-9  # a scaled violation that is rounding


class Logic:
    """Rows such as `a + b <= 1` and `switches(w) <= 4`, as `offsets + matrix @ coordinates >= 0`.

    They are the problem's own rows on discrete variables alone, and those that its other rows
    imply (`implied`). An equality is two rows. A row that involves a single slot is not kept in
    `matrix`, but rules out some of that slot's values.

    Attributes:
        is_exact: (problem's rows,) which are among these.
        allowed: For each track, (slots, choices): the values that bounds and such rows leave.
        narrowing: For each track, the problem's rows that have ruled out a value.
        sources: The problem's row for each row of `matrix`; the first, if several imply it.
        of_counts: Which rows of `matrix` involve nothing but counts of switches.
        is_upper_limit: Which of those more switches can only break.
    """

    def __init__(self, decisions: Decisions, linearisation: Linearisation) -> None:
        self._decisions = decisions
        self.is_exact = _on_discrete_variables_alone(decisions, linearisation)
        matrix, offsets, sources = self._all_rows(linearisation)
        self.allowed = [self._within_bounds(track) for track in decisions.tracks]
        self.narrowing: list[list[int]] = [[] for _ in decisions.tracks]
        for number, track in enumerate(decisions.tracks):
            if not (track.variable.is_free or track.variable.group):
                for slot, value, rows in ruled_out(decisions, linearisation, track):
                    self.allowed[number][slot, value] = False
                    self.narrowing[number] += rows.tolist()
        is_shared = np.ones(len(sources), dtype=bool)
        for row in range(len(sources)):
            own = slice(matrix.indptr[row], matrix.indptr[row + 1])
            slots = decisions.slot_of[matrix.indices[own]]
            is_own = len(slots) and matrix.indices[own].max() < decisions.tracks[-1].columns.stop
            if is_own and slots.min() == slots.max():
                is_shared[row] = False
                self._narrow(sources[row], matrix.indices[own], matrix.data[own], offsets[row])
        kept = np.flatnonzero(is_shared)
        self.matrix, self.offsets = matrix[kept], offsets[kept]
        self.sources = np.array([sources[row][0] for row in kept], dtype=np.intp)
        self.of_counts = abs(self.matrix) @ (decisions.slot_of >= 0) == 0
        self.is_upper_limit = self.of_counts & ((self.matrix > 0).sum(axis=1) == 0)

    def violations(self, coordinates: Array) -> Array:
        """(schedules, rows) from (schedules, coordinates)."""
        missed = -(self.matrix @ coordinates.T).T - self.offsets
        return np.where(missed > HOLDS, missed, 0.0)

    def allows(self, schedules: Indices) -> Mask:
        """(schedules,) which of (schedules, slots) take no value that is ruled out."""
        is_allowed = np.ones(len(schedules), dtype=bool)
        for track, allowed in zip(self._decisions.tracks, self.allowed, strict=True):
            if not allowed.all():
                is_allowed &= allowed[np.arange(len(track)), schedules[:, track.slots]].all(axis=1)
        return is_allowed

    def allowed_together(self, group: Group, schedule: Indices) -> Mask:
        """(segments, combinations): those that no row of one segment rules out in `schedule`."""
        decisions, count = self._decisions, len(group.codes)
        schedules, slots = np.tile(schedule, (count, 1)), group.slots()
        values = np.array(np.unravel_index(np.arange(count), group.shape))
        schedules[:, slots] = values.T[:, :, None]
        is_broken = self.violations(decisions.coordinates(schedules)) > 0
        allowed = np.ones((slots.shape[1], count), dtype=bool)
        for row in np.flatnonzero(is_broken.any(axis=0)):
            own = decisions.slot_of[self.matrix[[row]].indices]
            places = np.isin(slots, own).any(axis=0)
            if places.sum() == 1 and np.isin(own, slots).all():
                allowed[places] &= ~is_broken[:, row]
        for track, own in zip(group.tracks, values, strict=True):
            allowed &= self.allowed[decisions.discrete.variables.index(track.variable)][:, own]
        return allowed

    def allowed_after(self, chosen: list[Indices]) -> Mask:
        """(slots, choices) of the next track, once the tracks before it have these values.

        A value is left if each row can still hold when the later tracks do their best for that row.
        """
        offsets, slots, terms = self._by_track
        number, total = len(chosen), offsets.copy()
        for other, (own_slots, own) in enumerate(zip(slots, terms, strict=True)):
            if other < number:
                total += own[np.arange(len(own)), chosen[other][own_slots]]
            elif other > number:
                total += np.where(self.allowed[other][own_slots], own, -np.inf).max(axis=1)
        allowed, rows = self.allowed[number].copy(), np.flatnonzero(terms[number].any(axis=1))
        holds = total[rows, None] + terms[number][rows] >= -HOLDS
        np.logical_and.at(allowed, slots[number][rows], holds)
        return allowed

    @cached_property
    def _by_track(self) -> tuple[Array, list[Indices], list[Array]]:
        """The rows that are a sum of one term for a single slot of each track.

        Returns their offsets, and for each track its slot in each row and (rows, choices) terms.
        """
        decisions, entries, count = self._decisions, self.matrix.tocoo(), len(self.offsets)
        is_sum = np.ones(count, dtype=bool)
        is_sum[entries.row[entries.col >= decisions.tracks[-1].columns.stop]] = False
        slots, terms = [], []
        for track in decisions.tracks:
            is_own = (track.columns.start <= entries.col) & (entries.col < track.columns.stop)
            rows, width = entries.row[is_own], track.codes.shape[1]
            of_entries, places = np.divmod(entries.col[is_own] - track.columns.start, width)
            slots.append(np.zeros(count, dtype=np.intp))
            slots[-1][rows] = of_entries
            is_sum[rows[slots[-1][rows] != of_entries]] = False
            terms.append(np.zeros((count, len(track.values))))
            np.add.at(terms[-1], rows, entries.data[is_own, None] * track.codes.T[places])
        return self.offsets[is_sum], [it[is_sum] for it in slots], [it[is_sum] for it in terms]

    def _all_rows(self, at: Linearisation) -> tuple[sparse.csr_array, Array, list[Indices]]:
        """The slopes by the coordinates, the offsets, and the problem's rows behind each."""
        decisions, here, rows = self._decisions, at.evaluation, np.flatnonzero(self.is_exact)
        own = np.concatenate([rows, rows[rows < decisions.problem.cones.equalities]])
        signs = np.where(np.arange(len(own)) < len(rows), 1.0, -1.0)
        slopes = sparse.diags_array(signs) @ at.rows[own]
        offsets = signs * here.rows[own] - slopes @ here.point
        layout = decisions.problem.layout
        implied = [
            it
            for it in implied_rows(decisions, at)
            if it.offset + _least(it.slopes, layout.lower, layout.upper, it.variables) < -HOLDS
        ]
        if implied:
            parts = [(it.slopes, it.variables) for it in implied]
            starts = np.cumsum([0, *(len(it.variables) for it in implied)])
            data, columns = map(np.concatenate, zip(*parts, strict=True))
            more = sparse.csr_array((data, columns, starts), (len(implied), len(here.point)))
            slopes = sparse.vstack([slopes, more])
            offsets = np.append(offsets, [it.offset for it in implied])
        sources = [*own[:, None], *(it.sources for it in implied)]
        return sparse.csr_array(slopes @ decisions.spread), offsets, sources

    def _within_bounds(self, track: Track) -> Mask:
        layout = self._decisions.problem.layout
        variables = self._decisions.variables[track.columns].reshape(len(track), 1, -1)
        lower, upper = layout.lower[variables] - HOLDS, layout.upper[variables] + HOLDS
        is_first = np.zeros(len(track.values), dtype=bool)  # params may make two values equal
        is_first[np.unique(track.values, return_index=True)[1]] = True
        return ((track.codes >= lower) & (track.codes <= upper)).all(axis=2) & is_first

    def _narrow(self, sources: Indices, columns: Indices, slopes: Array, offset: float) -> None:
        """Rule out the values that break a row on one slot."""
        tracks, slot = self._decisions.tracks, self._decisions.slot_of[columns[0]]
        number = next(i for i, track in enumerate(tracks) if slot < track.slots.stop)
        track = tracks[number]
        own = (columns - track.columns.start) % track.codes.shape[1]
        holds = offset + track.codes[:, own] @ slopes >= -HOLDS
        self.allowed[number][slot - track.slots.start] &= holds
        self.narrowing[number] += [] if holds.all() else sources.tolist()


def _least(slopes: Array, lower: Array, upper: Array, variables: Indices) -> float:
    """The least of `slopes @ point[variables]` within the bounds."""
    is_used = slopes != 0
    return float(
        slopes[is_used] @ np.where(slopes > 0, lower[variables], upper[variables])[is_used]
    )


def _on_discrete_variables_alone(decisions: Decisions, at: Linearisation) -> Mask:
    """(rows,) the linear rows that are affine in the coordinates, and use no other variable."""
    is_affine = np.ones(len(decisions.variables))
    for track in decisions.tracks:
        is_affine[track.columns] = track.variable.is_affine
    is_linear = (decisions.spread @ is_affine > 0) & ~_is_curved(decisions)
    found = involves(at, is_linear) & ~involves(at, ~is_linear)
    found[decisions.problem.cones.linear :] = False
    return found


def _is_curved(decisions: Decisions) -> Mask:
    """(variables,) which are multiplied by another discrete one in some constraint."""
    problem, found = decisions.problem, np.zeros(len(decisions.is_discrete), dtype=bool)
    nodes = problem.index.node_indices()
    of_nodes = np.hstack([nodes, np.tile(problem.index.free_indices, (len(nodes), 1))])
    for kernel, inputs in (
        (problem.form.own_path.kernel, of_nodes),
        (problem.ends.kernel, problem.index.end_indices[None]),
    ):
        for pair in kernel.hessian_entries:
            own = inputs[:, list(pair)]
            if decisions.is_discrete[own].all():
                found[own] = True
    return found
