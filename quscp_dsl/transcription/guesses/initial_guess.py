"""The simplest guess: what the model gives, straight lines between fixed ends, idle controls."""

import numpy as np

from quscp_dsl.core.arrays import Array
from quscp_dsl.transcription.events.anchors import with_waypoints_spread
from quscp_dsl.transcription.formulation import Formulation
from quscp_dsl.transcription.guesses.settings import GUESS
from quscp_dsl.transcription.rows import block_starts
from quscp_dsl.transcription.scaling.first_scales import first_variable_scales
from quscp_dsl.transcription.scaling.scales import scatter
from quscp_dsl.transcription.trajectory import Trajectory

_FACTORS = 10 ** np.arange(*GUESS.decades, 0.5)


class InitialGuess:
    """Vectors here run over the user's states, controls and frees."""

    def __init__(self, form: Formulation, mesh: Array, frees: Array | None = None) -> None:
        """`frees` are used in place of their guesses. Scales are judged on `mesh`."""
        self._form, self._instance, self._mesh = form, form.instance, mesh
        self._written = self._instance.function(self._instance.model.guesses)
        self.given = np.array(self._instance.model.guessed, dtype=bool)
        self.least, self.most = form.least[form.of_user], form.most[form.of_user]
        self._ends = _end_values(form)
        self._frees = self._first_frees() if frees is None else frees
        if frees is None:
            for index in np.flatnonzero(~self.given[self._instance.frees]).tolist():
                self._frees[index] = self._fitted(index, mesh)
        self._frees = with_waypoints_spread(self._instance, self._frees)
        self.scales = first_variable_scales(form, form.completed(self.plain(mesh)), mesh)

    def with_span(self, factor: float) -> "InitialGuess | None":
        """With the span that much longer, as far as the ranges allow; None if they hardly do."""
        form, part = self._form, self._instance.frees
        if not form.user_frees:
            return None
        slopes = form.span_slopes(self._frees, self.scales[form.of_user[part]])
        moves = np.divide(
            factor - 1, slopes * np.count_nonzero(slopes), 0 * slopes, where=slopes != 0
        )
        least, most = self.least[part] - self._frees, self.most[part] - self._frees
        frees = self._frees + np.clip(moves, *((1 - GUESS.nudge) * each for each in (least, most)))
        change = np.ptp(self._instance.span(frees)) / np.ptp(self._instance.span(self._frees))
        # A range that cuts the factor this far has given its longest span to a smaller factor.
        repeats = not 1 / GUESS.span_factors[0] < change / factor < GUESS.span_factors[0]
        if repeats or not max(change, 1 / change) > GUESS.least_change:
            return None
        return InitialGuess(form, self._mesh, frees)

    def plain(self, mesh: Array) -> Trajectory:
        return self._trajectory(mesh, self._table(mesh, self._frees))

    def nudged(self, mesh: Array) -> Trajectory:
        """Moved off bounds and off zero, where a corner or a symmetry can hide the way down."""
        table, scales = self._table(mesh, self._frees), self.scales[self._form.of_user]
        share = np.full(len(scales), GUESS.nudge)
        share[self._instance.controls] = np.where(
            self.given[self._instance.controls], GUESS.nudge, 0.5
        )
        margin = share * np.minimum(scales, self.most - self.least)
        at_least, at_most = ((table == bound).all(axis=0) for bound in (self.least, self.most))
        table += margin * at_least - margin * at_most
        table += ~table.any(axis=0) * GUESS.nudge * scales * (1 + scatter(scales.shape) / 2)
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
            written = self._written.value(frees)[part]
            frees = np.clip(
                np.where(self.given[part] & np.isfinite(written), written, frees), least, most
            )
        return frees

    def _fitted(self, index: int, mesh: Array) -> float:
        """The size of a free, such as a duration, at which the rates best explain the ends."""
        states, place = self._instance.states, self._instance.frees.start + index

        def mismatch(value: float) -> float:
            frees = self._frees.copy()
            frees[index] = value
            path = self._trajectory(mesh, self._table(mesh, frees))
            rates = self._form.rates.value(self._form.completed(path).at_nodes, mesh)[states]
            moved = path.states[-1] - path.states[0]
            shares = np.sort(rates)[:, len(mesh) // 2][moved != 0] / moved[moved != 0]
            return float(np.nan_to_num(np.minimum(np.abs(shares - 1), 1.0), nan=1.0).sum())

        first = self._frees[index]
        origin = self.least[place] if self.least[place] > 0 else 0.0
        values = origin + (first - origin) * _FACTORS
        values = values[(self.least[place] < values) & (values < self.most[place])]
        best = min(values, key=mismatch, default=first)
        return float(best if mismatch(best) < mismatch(first) - GUESS.better_fit else first)

    def _table(self, mesh: Array, frees: Array) -> Array:
        """(nodes, variables)."""
        form, instance = self._form, self._instance
        written = self._written.value(np.repeat(frees[:, None], len(mesh), axis=1), mesh).T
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
        table = np.where(self.given & np.isfinite(written), written, table)
        table[:, instance.frees] = frees
        return np.clip(table, self.least, self.most)

    def _trajectory(self, mesh: Array, table: Array) -> Trajectory:
        instance = self._instance
        parts = table[:, instance.states], table[:, instance.controls], table[0, instance.frees]
        return Trajectory(mesh, *parts)


def _end_values(form: Formulation) -> Array:
    """(2, width): each variable's first and last value, where end conditions suggest one; or NaN.

    A range at an end suggests its middle. One limit suggests itself, if the other end is beyond it.
    """
    width, origin = form.program.width, np.zeros(form.ends.kernel.inputs)
    rows, slopes = form.ends.value(origin)[1:], form.ends.dense_jacobian(origin)[1:]
    limits = np.repeat([[-np.inf], [np.inf]], len(origin), axis=1)
    for row, block in block_starts(form.program.end_blocks):
        if block.cone == "positive" and (index := block.variable) is not None:
            limits[int(slopes[row, index] < 0), index] = -rows[row] / slopes[row, index]
    least, most = limits[:, : 2 * width].reshape(2, 2, width)
    fixed = np.array([form.first, form.last])
    ranged = np.where(np.isfinite(most - least), (least + most) / 2, np.nan)
    known = np.where(np.isnan(fixed), ranged, fixed)
    other = np.nan_to_num(known[::-1])
    limited = np.clip(other, least, most)
    return np.where(np.isnan(known) & (limited != other), limited, known)
