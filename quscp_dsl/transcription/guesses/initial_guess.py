"""The simplest guess: what the model gives, straight lines between fixed ends, idle controls."""

from copy import copy

import numpy as np

from quscp_dsl.compiler.instance import Instance
from quscp_dsl.core.arrays import Array, Indices, Mask
from quscp_dsl.transcription.durations import span_slopes, time_slopes
from quscp_dsl.transcription.events.anchors import with_waypoints_spread
from quscp_dsl.transcription.events.phases import (
    even_mesh,
    phase_count,
    phase_nodes,
    with_boundaries,
)
from quscp_dsl.transcription.formulation import Formulation
from quscp_dsl.transcription.free_limits import FreeLimits
from quscp_dsl.transcription.guesses.phase_lines import PhaseLines
from quscp_dsl.transcription.guesses.settings import GUESS
from quscp_dsl.transcription.rows import block_starts
from quscp_dsl.transcription.scaling.first_scales import first_variable_scales, shortfall
from quscp_dsl.transcription.scaling.probes import scatter
from quscp_dsl.transcription.trajectory import Trajectory

_FACTORS = 10 ** np.arange(*GUESS.decades, 0.5)


def guess_mesh(instance: Instance) -> Array:
    """The grid on which guesses are made and compared."""
    count = phase_count(instance)
    segments = max(GUESS.segments // count, GUESS.phase_segments)
    return with_boundaries(instance, even_mesh([segments] * count))


class InitialGuess:
    """The model's own guesses, with straight lines and zero controls where it gives none.

    Vectors here run over the user's states, controls and free variables.
    """

    def __init__(self, form: Formulation, mesh: Array, frees: Array | None = None) -> None:
        """`frees` are used in place of their guesses. Scales are judged on `mesh`."""
        self._form, self._instance, self._mesh = form, form.instance, mesh
        self._written = self._instance.function(self._instance.model.guesses)
        self._is_written = self.given = np.array(self._instance.model.guessed, dtype=bool)
        self.least, self.most = form.least[form.of_user], form.most[form.of_user]
        suggested = _end_values(form)
        self._ends = suggested[: 2 * form.program.width].reshape(2, -1)
        self._lines = PhaseLines(form, suggested) if self._instance.model.phases else None
        self._frees = self._first_frees() if frees is None else frees
        if frees is None:
            self._fit_frees()
        if self._lines:
            self.given = self._guessed_in_all_phases(self._lines.points)
        self._frees = with_waypoints_spread(self._instance, self._frees)
        self.scales = first_variable_scales(form, form.completed(self.plain(mesh)), mesh)

    def with_span(self, factor: float) -> "InitialGuess | None":
        """The guess with its span times `factor`, within the ranges; None if they forbid that."""
        form, part = self._form, self._instance.frees
        if not form.user_frees:
            return None
        slopes = span_slopes(form.instance, self._frees, self.scales[form.of_user[part]])
        moves = np.divide(
            factor - 1, slopes * np.count_nonzero(slopes), 0 * slopes, where=slopes != 0
        )
        least, most = self.least[part] - self._frees, self.most[part] - self._frees
        frees = self._frees + np.clip(moves, *((1 - GUESS.nudge) * each for each in (least, most)))
        change = np.ptp(self._instance.span(frees)) / np.ptp(self._instance.span(self._frees))
        # If a range cuts the factor this much, a smaller factor has already tried that span.
        repeats = not 1 / GUESS.span_factors[0] < change / factor < GUESS.span_factors[0]
        if repeats or not max(change, 1 / change) > GUESS.least_change:
            return None
        return InitialGuess(form, self._mesh, frees)

    def with_frees(self, frees: Array) -> "InitialGuess":
        """The guess for other values of the free variables, in the same scales."""
        other = copy(self)
        other._frees = frees
        return other

    def long_enough(self) -> "InitialGuess":
        """With a longer span, if the controls could not nearly make the move within this one."""
        form, part, longer = self._form, self._instance.frees, self
        if not form.user_frees or self.given[part].any() or self._shortfall <= GUESS.far_too_short:
            return self
        for _ in range(GUESS.lengthenings):
            longer = longer.with_span(GUESS.span_factors[0]) or self
            if longer is self or longer._shortfall <= GUESS.reachable:
                return longer
        return self

    @property
    def _shortfall(self) -> float:
        return shortfall(self._form, self._form.completed(self.plain(self._mesh)), self._mesh)

    def plain(self, mesh: Array) -> Trajectory:
        return self._trajectory(mesh, self._table(mesh, self._frees))

    def nudged(self, mesh: Array) -> Trajectory:
        """The guess moved off bounds and off zero, where a corner or symmetry can stop descent."""
        table, scales = self._table(mesh, self._frees), self.scales[self._form.of_user]
        share = np.full(len(scales), GUESS.nudge)
        share[self._instance.controls] = np.where(
            self.given[self._instance.controls], GUESS.nudge, 0.5
        )
        margin = share * np.minimum(scales, self.most - self.least)
        off_zero = GUESS.nudge * scales * (1 + scatter(scales.shape) / 2)
        # Controls need not be continuous, so each phase's are judged on their own.
        parts = [(nodes, self._instance.controls) for nodes in phase_nodes(self._instance, mesh)]
        parts += [(slice(None), self._instance.states), (slice(None), self._instance.frees)]
        for nodes, own in parts:
            part = table[nodes, own]
            at_least, at_most = ((part == it[own]).all(axis=0) for it in (self.least, self.most))
            part += margin[own] * at_least - margin[own] * at_most
            part += ~part.any(axis=0) * off_zero[own]
        return self._trajectory(mesh, np.clip(table, self.least, self.most))

    def _first_frees(self) -> Array:
        part = self._instance.frees
        least, most = self.least[part], self.most[part]
        units = [free.unit.factor for free in self._instance.model.frees for _ in range(free.size)]
        one = np.array(units, dtype=float)
        frees = np.where(most <= one, most - np.maximum(one, np.abs(most)) / 2, one)
        span = np.ptp(self._instance.span(np.maximum(least, frees)))
        frees = np.where(least >= one, least + np.clip(span, one, np.abs(least)), frees)
        frees = np.where(np.isfinite(most - least), (least + most) / 2, frees)
        for _ in frees:  # one free's guess may use another's
            written, before = self._written.value(frees)[part], frees
            frees = np.clip(
                np.where(self.given[part] & np.isfinite(written), written, frees), least, most
            )
            if np.array_equal(frees, before):
                break
        return frees

    def _guessed_in_all_phases(self, points: Array) -> Mask:
        is_known, given = np.isfinite(self._written_at(points, self._frees)), self.given.copy()
        for variable, place in self._instance.variables:
            given[place] &= is_known[2 * np.array(variable.phases, dtype=np.intp), place].all(
                axis=0
            )
        return given

    def _fit_frees(self) -> None:
        """Choose values for the free variables that the model does not guess."""
        is_open, phases = ~self.given[self._instance.frees], self._instance.model.phases
        limits = FreeLimits(self._form) if phases else None
        if phases and limits:
            is_open[[free for *_, free in phases.freed]] = False
            self._frees = limits.centred(self._frees, is_open)
        chosen = np.flatnonzero(is_open)
        if phases and len(chosen) > GUESS.most_fitted:
            # Each duration is judged by its own phase, so all can be tried at once. Of the other
            # frees, only those that every phase uses are fitted.
            slopes = time_slopes(self._instance, self._frees, np.abs(self._frees) + 1e-3)
            lengthens = np.diff(slopes[:, chosen], axis=0) > 1e-6 * np.abs(slopes[:, chosen]).max(0)
            is_duration, table = lengthens.sum(axis=0) == 1, self._form.local_frees.table
            self._fit(chosen[is_duration], lengthens[:, is_duration].T, limits)
            is_shared = np.bincount(table.ravel(), minlength=len(is_open))[chosen] == len(table)
            chosen = chosen[is_shared & ~is_duration]
        for index in chosen.tolist():
            self._fit(
                np.array([index]), np.ones((1, phase_count(self._instance)), dtype=bool), limits
            )

    def _fit(self, chosen: Indices, judged_by: Mask, limits: FreeLimits | None) -> None:
        """Give frees, such as durations, the sizes at which the rates best explain the ends.

        `judged_by` is (chosen, phases): the phases whose mismatch counts for each free.
        """
        part = self._instance.frees
        least, most = self.least[part][chosen], self.most[part][chosen]
        if limits:
            least, most = np.reshape([limits.room(it, self._frees) for it in chosen], (-1, 2)).T
        first, origin, frees = self._frees[chosen], np.maximum(least, 0.0), self._frees.copy()
        best, lowest = first, judged_by @ self._mismatches(frees) - GUESS.better_fit
        for factor in _FACTORS:
            values = origin + (first - origin) * factor
            if (is_allowed := (least < values) & (values < most)).any():
                frees[chosen] = np.where(is_allowed, values, first)
                mismatch = judged_by @ self._mismatches(frees)
                is_better = is_allowed & (mismatch < lowest)
                best, lowest = np.where(is_better, (values, mismatch), (best, lowest))
        self._frees[chosen] = best

    def _mismatches(self, frees: Array) -> Array:
        """(phases,) how badly the rates explain the states' moves on the straight guess.

        Each state adds min(|move at its median rate / actual move - 1|, 1), or 0 if it stays put.
        """
        states, mesh = self._instance.states, self._mesh
        path, phases = (
            self._trajectory(mesh, self._table(mesh, frees)),
            phase_nodes(self._instance, mesh),
        )
        rates = self._form.rates.value(self._form.completed(path).at_nodes, mesh)[states]
        medians = np.array([np.sort(rates[:, it])[:, len(mesh[it]) // 2] for it in phases])
        moved = np.array([path.states[it.stop - 1] - path.states[it.start] for it in phases])
        shares = np.divide(medians, moved * len(phases), np.ones_like(moved), where=moved != 0)
        return np.nan_to_num(np.minimum(np.abs(shares - 1), 1.0), nan=1.0).sum(axis=1)

    def _written_at(self, mesh: Array, frees: Array) -> Array:
        """(nodes, variables): the model's own guesses, or NaN."""
        written = self._written.value(np.repeat(frees[:, None], len(mesh), axis=1), mesh).T
        return np.where(self._is_written & np.isfinite(written), written, np.nan)

    def _table(self, mesh: Array, frees: Array) -> Array:
        """(nodes, variables): the plain guess on `mesh`, for these free variables."""
        form, instance = self._form, self._instance
        written = self._written_at(mesh, frees)
        at_node = form.of_user[: instance.frees.start]
        first, last = self._ends[:, at_node]
        first, last = np.where(np.isnan(first), last, first), np.where(np.isnan(last), first, last)
        table = np.zeros_like(written)
        table[:, : len(first)] = np.nan_to_num(first + mesh[:, None] * (last - first))
        least, most = self.least[: len(first)], self.most[: len(first)]
        is_state = np.arange(len(first)) < instance.states.stop
        adrift = is_state & np.isnan(first) & (least * most > 0) & np.isfinite(least * most)
        middle = np.clip(
            (least + most) / 2, -GUESS.widest * np.abs(most), GUESS.widest * np.abs(least)
        )
        table[:, np.flatnonzero(adrift)] = middle[adrift]
        if lines := self._lines:
            own, fallback = instance.states, table[0, instance.states].copy()
            at_points = self._written_at(lines.points, frees)[:, own]
            both = lines.states(np.append(mesh, lines.points), frees, at_points, fallback)
            table[:, own] = both[: len(mesh)]
            frees = lines.with_freed(
                frees, np.where(np.isnan(at_points), both[len(mesh) :], at_points)
            )
        table = np.where(np.isnan(written), table, written)
        table[:, instance.frees] = frees
        return np.clip(table, self.least, self.most)

    def _trajectory(self, mesh: Array, table: Array) -> Trajectory:
        instance = self._instance
        parts = table[:, instance.states], table[:, instance.controls], table[0, instance.frees]
        return Trajectory(mesh, *parts)


def _end_values(form: Formulation) -> Array:
    """The value that end conditions suggest for each input of the ends' functions, or NaN.

    A range at an end suggests its middle. One limit suggests itself, if the other end is beyond it.
    """
    width, origin = form.program.width, np.zeros(form.ends.kernel.inputs)
    rows, slopes = form.ends.value(origin)[1:], form.ends.dense_jacobian(origin)[1:]
    limits = np.repeat([[-np.inf], [np.inf]], len(origin), axis=1)
    for row, block in block_starts(form.program.end_blocks):
        if block.cone == "positive" and (index := block.variable) is not None:
            limits[int(slopes[row, index] < 0), index] = -rows[row] / slopes[row, index]
    least, most = limits
    known = np.where(np.isfinite(most - least), (least + most) / 2, np.nan)
    fixed, other = np.append(form.first, form.last), np.zeros(len(origin))
    known[: 2 * width] = np.where(np.isnan(fixed), known[: 2 * width], fixed)
    other[: 2 * width] = np.nan_to_num(np.roll(known[: 2 * width], width))
    limited = np.clip(other, least, most)
    known = np.where(np.isnan(known) & (limited != other), limited, known)
    known[2 * width : width + form.size] = np.nan  # the frees have guesses of their own
    return known
