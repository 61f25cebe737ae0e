"""The constraints that a schedule alone decides, which can be checked without a solve."""

import numpy as np
from scipy import sparse

from quscp_dsl.core.arrays import Array, Indices, Mask
from quscp_dsl.engine.discrete.decisions import Decisions, Group, Track
from quscp_dsl.transcription.derivatives import Linearisation

HOLDS = 1e-9  # a scaled violation that is rounding


class Logic:
    """Rows such as `a + b <= 1` and `switches(w) <= 4`, as `offsets + matrix @ coordinates >= 0`.

    An equality is two rows. One that involves a single slot only rules out some of its values.

    Attributes:
        is_exact: (problem's rows,) which are among these.
        allowed: For each track, (slots, choices): the values that bounds and such rows leave.
        narrowing: For each track, the problem's rows that have ruled out a value.
        sources: The problem's row for each row of `matrix`.
        of_counts: Which rows of `matrix` involve nothing but counts of switches.
        is_upper_limit: Which of those more switches can only break.
    """

    def __init__(self, decisions: Decisions, linearisation: Linearisation) -> None:
        self._decisions, problem = decisions, decisions.problem
        cones, here = problem.cones, linearisation.evaluation
        is_affine = np.ones(len(decisions.variables))
        for track in decisions.tracks:
            is_affine[track.columns] = track.variable.is_affine
        is_linear = (decisions.spread @ is_affine > 0) & ~_is_curved(decisions)
        pattern = linearisation.rows.copy()
        pattern.data[:] = 1.0
        self.is_exact = (pattern @ ~is_linear == 0) & (np.diff(pattern.indptr) > 0)
        self.is_exact[cones.linear :] = False
        rows = np.flatnonzero(self.is_exact)
        sources = np.concatenate([rows, rows[rows < cones.equalities]])
        signs = np.where(np.arange(len(sources)) < len(rows), 1.0, -1.0)
        slopes = sparse.diags_array(signs) @ linearisation.rows[sources]
        matrix = sparse.csr_array(slopes @ decisions.spread)
        offsets = signs * here.rows[sources] - slopes @ here.point

        self.allowed = [self._within_bounds(track) for track in decisions.tracks]
        self.narrowing: list[list[int]] = [[] for _ in decisions.tracks]
        is_shared = np.ones(len(sources), dtype=bool)
        for row in range(len(sources)):
            own = slice(matrix.indptr[row], matrix.indptr[row + 1])
            slots = decisions.slot_of[matrix.indices[own]]
            is_own = len(slots) and matrix.indices[own].max() < decisions.tracks[-1].columns.stop
            if is_own and slots.min() == slots.max():
                is_shared[row] = False
                self._narrow(sources[row], matrix.indices[own], matrix.data[own], offsets[row])
        kept = np.flatnonzero(is_shared)
        self.matrix, self.offsets, self.sources = matrix[kept], offsets[kept], sources[kept]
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

    def _within_bounds(self, track: Track) -> Mask:
        layout = self._decisions.problem.layout
        variables = self._decisions.variables[track.columns].reshape(len(track), 1, -1)
        lower, upper = layout.lower[variables] - HOLDS, layout.upper[variables] + HOLDS
        is_first = np.zeros(len(track.values), dtype=bool)  # params may make two values equal
        is_first[np.unique(track.values, return_index=True)[1]] = True
        return ((track.codes >= lower) & (track.codes <= upper)).all(axis=2) & is_first

    def _narrow(self, source: int, columns: Indices, slopes: Array, offset: float) -> None:
        tracks, slot = self._decisions.tracks, self._decisions.slot_of[columns[0]]
        number = next(i for i, track in enumerate(tracks) if slot < track.slots.stop)
        track = tracks[number]
        own = (columns - track.columns.start) % track.codes.shape[1]
        holds = offset + track.codes[:, own] @ slopes >= -HOLDS
        self.allowed[number][slot - track.slots.start] &= holds
        self.narrowing[number] += [] if holds.all() else [int(source)]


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
