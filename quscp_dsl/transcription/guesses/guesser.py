"""Starting trajectories: the model's own guesses, and sound ones where it gives none."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from quscp_dsl.core.arrays import Array, Mask
from quscp_dsl.transcription.formulation import Formulation
from quscp_dsl.transcription.guesses.candidate import Candidate
from quscp_dsl.transcription.guesses.curves import Curve, cubic, spiral
from quscp_dsl.transcription.guesses.initial_guess import InitialGuess
from quscp_dsl.transcription.guesses.random_guess import perturbed
from quscp_dsl.transcription.guesses.settings import GUESS, RANDOM, SIMULATION
from quscp_dsl.transcription.guesses.simulation import (
    closest_approach,
    control_levels,
    most_promising,
    simulated,
)
from quscp_dsl.transcription.trajectory import Trajectory, uniform_mesh

_MESH = uniform_mesh(GUESS.segments)

Guess = tuple[Trajectory, Array]  # with scales for the user's variables
GuessOn = Callable[[Array], Guess]  # the same guess, on any grid


class Guesser:
    def __init__(self, form: Formulation, initial: InitialGuess | None = None) -> None:
        self._form, self._initial = form, initial or InitialGuess(form, _MESH)
        self._given = self._initial.given[form.instance.states]
        # The states that a simulation leaves as the model guesses them.
        self._kept, self._none_kept = self._given & ~self._given.all(), self._given & False

    @property
    def has_given_states(self) -> bool:
        """Does the model guess every state itself?"""
        return bool(self._given.all())

    def guess(self, number: int, mesh: Array, seed: int) -> Guess:
        """The first few need no chance, the most promising first; the rest are random."""
        if number == 0 and self._given.all():
            return self._as_guess(self._straight_on(mesh), mesh)
        if number >= len(self._candidates):
            chosen = self._simulation if number == len(self._candidates) else None
            if chosen is None or any(chosen is each for each in self._candidates):
                chosen = self._random(np.random.default_rng([seed, number]))
            return self._as_guess(chosen, mesh)
        chosen = self._candidates[number]
        if chosen is self._simulation:
            return self._simulated_on(chosen, self._kept, mesh)
        path = self._initial.nudged(mesh)
        if chosen.curve:
            path = chosen.curve(self._form, path, self._given) or path
        return path, chosen.scales[self._form.of_user]

    def alternatives(self) -> dict[str, Callable[[], GuessOn | None]]:
        """What to try, by name, if a guess cannot be made feasible. Each may turn out to be None.

        Defects shrink with the span, so a span that is too short is a local minimum of the
        violation. No descent leaves it, but a longer span does.
        """
        spans = [(f"span x{it:.3g}", partial(self._with_span, it)) for it in GUESS.span_factors]
        simulations = [("simulation", self._other_simulation), ("shooting", self._shot)]
        return dict([*spans[:2], *simulations, *spans[2:]])

    def _with_span(self, factor: float) -> GuessOn | None:
        initial = self._initial.with_span(factor)
        if initial is None:
            return None
        other = Guesser(self._form, initial)
        # A span that takes so many steps to integrate would need a far finer grid.
        is_too_long = factor > 1 and other._infeasibility(other._candidates[0]) == np.inf
        return None if is_too_long else partial(other.guess, 0, seed=0)

    def _other_simulation(self) -> GuessOn | None:
        chosen = self._best_simulation(self._straight, self._none_kept)
        first = self._candidates[0].trajectory
        if chosen and np.array_equal(chosen.trajectory.states, first.states):
            return None
        return partial(self._simulated_on, chosen, self._none_kept) if chosen else None

    def _shot(self) -> GuessOn | None:
        """A simulation that ends where it comes nearest to the end conditions."""
        found: list[tuple[float, InitialGuess, Candidate]] = []
        mesh = uniform_mesh(SIMULATION.shooting_segments)
        for horizon in SIMULATION.horizons:
            initial = self._initial.with_span(horizon) or self._initial
            long = Candidate(initial.nudged(mesh), initial.scales)
            for each in simulated(self._form, long, self._none_kept, self._levels(long)):
                share, miss = closest_approach(self._form, each) or (1.0, np.inf)
                if shorter := initial.with_span(share):
                    found.append((miss, shorter, each))
            if initial is self._initial:
                break
        if not found:
            return None
        _, initial, long = min(found, key=lambda entry: entry[0])
        path = replace(initial.nudged(mesh), controls=long.trajectory.controls)
        return partial(self._simulated_on, Candidate(path, initial.scales), self._none_kept)

    def _as_guess(self, candidate: Candidate, mesh: Array) -> Guess:
        path = candidate.trajectory
        path = path if path.mesh is mesh else path.on(mesh, self._form.instance.holds)
        return path, candidate.scales[self._form.of_user]

    def _straight_on(self, mesh: Array) -> Candidate:
        return Candidate(self._initial.nudged(mesh), self._initial.scales)

    def _simulated_on(self, guess: Candidate, kept: Mask, mesh: Array) -> Guess:
        """The same controls simulated on this grid, since a coarser one may miss fast motion."""
        fine = (
            mesh
            if len(mesh) <= SIMULATION.most_segments
            else uniform_mesh(SIMULATION.most_segments)
        )
        start = replace(guess, trajectory=self._as_guess(guess, fine)[0])
        return self._as_guess([*simulated(self._form, start, kept), guess][0], mesh)

    @cached_property
    def _straight(self) -> Candidate:
        return self._straight_on(_MESH)

    def _levels(self, guess: Candidate) -> list[Array]:
        return control_levels(self._form, guess, self._initial.given[self._form.instance.controls])

    def _best_simulation(self, guess: Candidate, kept: Mask) -> Candidate | None:
        return most_promising(self._form, simulated(self._form, guess, kept, self._levels(guess)))

    @cached_property
    def _simulation(self) -> Candidate | None:
        """With no state fixed at the end any simulation will do, so it is the best of several."""
        form, straight = self._form, self._straight
        if np.isnan(form.last[form.instance.states]).all():
            return self._best_simulation(straight, self._kept)
        for found in simulated(form, straight, self._kept):
            if np.all(found.scales < SIMULATION.runaway * straight.scales):
                return found
        return None

    @cached_property
    def _candidates(self) -> list[Candidate]:
        """Other guesses are made only if the straight one is far from obeying the dynamics."""
        straight = self._straight
        if self._given.all() or self._defects(straight) < GUESS.nearly_feasible:
            return [straight]
        found = [straight, *filter(None, [self._curved(cubic), self._simulation])]
        common = np.max([each.scales for each in found], axis=0)
        found.sort(key=lambda each: self._infeasibility(replace(each, scales=common)))
        # A spiral has the right number of turns, which no later step could change.
        return [*filter(None, [self._curved(spiral)]), *found]

    def _defects(self, guess: Candidate) -> float:
        """The scaled sum of the defects, by the trapezoidal rule."""
        path, states = guess.trajectory, self._form.instance.states
        rates = self._form.rates.value(self._form.completed(path).at_nodes, _MESH)[states].T
        defects = np.diff(path.states, axis=0) - (rates[1:] + rates[:-1]) * _MESH[1] / 2
        return float(np.abs(defects / guess.scales[states]).sum())

    def _infeasibility(self, guess: Candidate) -> float:
        at = guess.evaluated(guess.problem(self._form))
        if not at.is_finite:
            return np.inf
        return float(at.violations.sum() * len(at.propagation.steps) ** 0.5)

    def _random(self, generator: np.random.Generator) -> Candidate:
        guess = perturbed(self._form, self._candidates[0], generator)
        if generator.random() < RANDOM.simulated:
            for found in simulated(self._form, guess, self._none_kept):
                if np.all(found.scales < SIMULATION.runaway * guess.scales):
                    return found
        return guess

    def _curved(self, curve: Curve) -> Candidate | None:
        path = curve(self._form, self._straight.trajectory, self._given)
        return replace(self._straight.replaced(self._form, path), curve=curve) if path else None
