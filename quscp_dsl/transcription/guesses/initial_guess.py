"""The simplest guess: what the model gives, straight lines between fixed ends, idle controls."""

import numpy as np

from quscp_dsl.core.arrays import Array
from quscp_dsl.transcription.formulation import Formulation
from quscp_dsl.transcription.scaling.first_scales import first_variable_scales
from quscp_dsl.transcription.scaling.scales import scatter
from quscp_dsl.transcription.trajectory import Trajectory

_NUDGE = 0.01  # of a variable's scale
_FACTORS = 10 ** np.arange(-6, 9.1, 0.5)  # by which a free's first value may be wrong


class InitialGuess:
    """Vectors here run over the user's states, controls and frees."""

    def __init__(self, form: Formulation, mesh: Array) -> None:
        self._form, self._instance = form, form.instance
        self._written = self._instance.function(self._instance.model.guesses)
        self.given = np.array(self._instance.model.guessed, dtype=bool)
        self.least, self.most = form.least[form.of_user], form.most[form.of_user]
        self._frees = self._first_frees()
        for index in np.flatnonzero(~self.given[self._instance.frees]).tolist():
            self._frees[index] = self._fitted(index, mesh)
        self.scales = first_variable_scales(form, form.completed(self.plain(mesh)), mesh)

    def plain(self, mesh: Array) -> Trajectory:
        return self._trajectory(mesh, self._table(mesh, self._frees))

    def nudged(self, mesh: Array) -> Trajectory:
        """Moved off bounds and off zero, where a corner or a symmetry can hide the way down."""
        table, scales = self._table(mesh, self._frees), self.scales[self._form.of_user]
        share = np.full(len(scales), _NUDGE)
        share[self._instance.controls] = np.where(self.given[self._instance.controls], _NUDGE, 0.5)
        margin = share * np.minimum(scales, self.most - self.least)
        at_least, at_most = ((table == bound).all(axis=0) for bound in (self.least, self.most))
        table += margin * at_least - margin * at_most
        table += ~table.any(axis=0) * _NUDGE * scales * (1 + scatter(scales.shape) / 2)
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
        return float(best if mismatch(best) < mismatch(first) - 0.1 else first)

    def _table(self, mesh: Array, frees: Array) -> Array:
        """(nodes, variables)."""
        form, instance = self._form, self._instance
        written = self._written.value(np.repeat(frees[:, None], len(mesh), axis=1), mesh).T
        at_node = form.of_user[: instance.frees.start]
        first, last = form.first[at_node], form.last[at_node]
        first, last = np.where(np.isnan(first), last, first), np.where(np.isnan(last), first, last)
        table = np.zeros_like(written)
        table[:, : len(first)] = np.nan_to_num(first + mesh[:, None] * (last - first))
        least, most = self.least[: len(first)], self.most[: len(first)]
        is_state = np.arange(len(first)) < instance.states.stop
        adrift = is_state & np.isnan(first) & (least * most > 0) & np.isfinite(least * most)
        middle = np.clip((least + most) / 2, -100 * np.abs(most), 100 * np.abs(least))
        table[:, np.flatnonzero(adrift)] = middle[adrift]
        table = np.where(self.given & np.isfinite(written), written, table)
        table[:, instance.frees] = frees
        return np.clip(table, self.least, self.most)

    def _trajectory(self, mesh: Array, table: Array) -> Trajectory:
        instance = self._instance
        parts = table[:, instance.states], table[:, instance.controls], table[0, instance.frees]
        return Trajectory(mesh, *parts)
