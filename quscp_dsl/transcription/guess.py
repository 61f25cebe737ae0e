"""Starting trajectories: the model's own guesses, and sound ones where it gives none."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from quscp_dsl.transcription.formulation import Formulation
from quscp_dsl.transcription.layout import Array
from quscp_dsl.transcription.problem import Problem, Restrictions
from quscp_dsl.transcription.scaling import first_variable_scales, scales_around, scatter
from quscp_dsl.transcription.trajectory import Trajectory, uniform_mesh

_FLIGHT_SEGMENTS = 16
_NUDGE = 0.01  # of a variable's scale
_RUNAWAY = 30.0  # scales; a flight that goes further is no guess


class Guesser:
    """Vectors here run over the user's states, controls and frees."""

    def __init__(self, form: Formulation) -> None:
        self._form, self._instance = form, form.instance
        self._given = np.array(self._instance.model.guessed, dtype=bool)
        self._least, self._most = form.least[form.of_user], form.most[form.of_user]
        self._mesh = uniform_mesh(_FLIGHT_SEGMENTS)
        self._frees = self._first_frees()
        plain = self._trajectory(self._mesh, self._table(self._mesh, self._frees))
        self._scales = first_variable_scales(form, form.completed(plain), self._mesh)
        self.scales = self._scales[form.of_user]

    def straight(self, mesh: Array, frees: Array | None = None) -> Trajectory:
        """The model's guesses; other states run straight between their fixed ends."""
        table = self._table(mesh, self._frees if frees is None else frees)
        scales = self.scales
        controls = np.zeros(len(scales), dtype=bool)
        controls[self._instance.controls] = True
        margin = np.minimum(scales, self._most - self._least) / 2
        for bound, inward in ((self._least, 1.0), (self._most, -1.0)):
            on_bound = (table == bound).all(axis=0)
            table += inward * margin * on_bound * np.where(controls & ~self._given, 1.0, _NUDGE)
        # Exactly zero is often a point of symmetry or a kink, where no derivative shows the way.
        at_zero = ~table.any(axis=0)
        table += at_zero * _NUDGE * scales * (1 + scatter(scales.shape) / 2)
        return self._trajectory(mesh, np.clip(table, self._least, self._most))

    def standard(self, mesh: Array) -> Iterator[Trajectory]:
        """Guesses that need no chance, the most promising first."""
        straight = self.straight(mesh)
        flown = None
        if not self._given[self._instance.states].all():
            flown = self._flown(self.straight(self._mesh))
        if flown is None:
            yield straight
            flown = self._flown(self.straight(self._mesh), everything=True)
            if flown is not None:
                yield replace(straight, states=flown.on(mesh).states)
            return
        rough = sorted([self.straight(self._mesh), flown], key=self._infeasibility)
        for each in rough:
            yield replace(straight, states=flown.on(mesh).states) if each is flown else straight

    def random(self, mesh: Array, seed: list[int]) -> Trajectory:
        """A guess with smooth random changes to the controls and other values of the frees."""
        generator = np.random.default_rng(seed)
        instance, scales = self._instance, self.scales
        frees = self._frees * np.exp(generator.normal(0.0, 0.7, len(self._frees)))
        frees = np.clip(frees, self._least[instance.frees], self._most[instance.frees])
        guess = self.straight(self._mesh, frees)
        waves = np.cos(np.pi * self._mesh[:, None] * np.arange(4)) / (1 + np.arange(4))
        size = scales[instance.controls] / 2
        size[list(self._form.program.angles)] = 2.0
        controls = guess.controls + waves @ generator.normal(size=(4, len(size))) * size
        limits = self._least[instance.controls], self._most[instance.controls]
        guess = replace(guess, controls=np.clip(controls, *limits))
        flown = self._flown(guess, everything=True)
        if flown is not None and (generator.random() < 0.5 or not self._given[instance.states].all()):
            guess = flown
        return guess.on(mesh)

    def _first_frees(self) -> Array:
        instance = self._instance
        part = instance.frees
        least, most = self._least[part], self._most[part]
        one = np.array([free.unit.factor for free in instance.model.frees for _ in range(free.size)])
        step = np.maximum(one, np.abs(np.nan_to_num(np.minimum(np.abs(least), np.abs(most)), posinf=0)))
        frees = np.where(np.isfinite(least), least + step, np.where(np.isfinite(most), most - step, one))
        frees = np.where(np.isfinite(most - least), (least + most) / 2, frees)
        guesses = instance.function(instance.model.guesses)
        for _ in frees:  # one free's guess may use another's
            frees = np.clip(np.where(self._given[part], guesses.value(frees)[part], frees), least, most)
        return frees

    def _table(self, mesh: Array, frees: Array) -> Array:
        """(nodes, variables), before any nudge."""
        form, instance = self._form, self._instance
        inputs = np.repeat(frees[:, None], len(mesh), axis=1)
        written = instance.function(instance.model.guesses).value(inputs, mesh).T
        at_node = form.of_user[: instance.frees.start]
        first, last = form.first[at_node], form.last[at_node]
        first, last = np.where(np.isnan(first), last, first), np.where(np.isnan(last), first, last)
        table = np.zeros_like(written)
        table[:, : len(first)] = np.nan_to_num(first + mesh[:, None] * (last - first))
        table = np.where(self._given & np.isfinite(written), written, table)
        table[:, instance.frees] = frees
        return np.clip(table, self._least, self._most)

    def _trajectory(self, mesh: Array, table: Array) -> Trajectory:
        instance = self._instance
        parts = table[:, instance.states], table[:, instance.controls], table[0, instance.frees]
        return Trajectory(mesh, *parts)

    def _problem(self, guess: Trajectory) -> tuple[Problem, Array]:
        values = self._form.completed(guess)
        scales = scales_around(self._form, values, self._mesh, self._scales)
        problem = Problem(self._form, self._mesh, scales, values, Restrictions(), tolerance=1e-4)
        return problem, problem.point(values)

    def _infeasibility(self, guess: Trajectory) -> float:
        problem, point = self._problem(guess)
        total = problem.evaluate(point, most_steps=50).violations.sum()
        return float(total) if np.isfinite(total) else np.inf

    def _flown(self, guess: Trajectory, everything: bool = False) -> Trajectory | None:
        """The guess with its states flown from the first node, or None if they run away."""
        problem, point = self._problem(guess)
        values, states = problem.values(point), self._instance.states
        nodes, flowing = values.nodes, problem.program.flowing
        kept = self._given[states] & (not everything)
        for k, length in enumerate(problem.lengths):
            span = self._mesh[k : k + 1], np.array([length])
            flight = problem.flow.fly(
                nodes[k : k + 1], nodes[k + 1 : k + 2, flowing:], values.frees, *span, most_steps=50
            )
            reached = np.clip(flight.ends[0, states], self._least[states], self._most[states])
            if not np.all(np.abs(reached - nodes[k + 1, states]) < _RUNAWAY * self._scales[states]):
                return None
            nodes[k + 1, states] = np.where(kept, nodes[k + 1, states], reached)
        return replace(guess, states=nodes[:, states])
