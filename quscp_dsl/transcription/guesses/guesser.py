"""Starting trajectories: the model's own guesses, and sound ones where it gives none."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, partial
from typing import TYPE_CHECKING

import numpy as np

from quscp_dsl.core.arrays import Array, Mask
from quscp_dsl.transcription.events.phases import crossing_segments, with_boundaries
from quscp_dsl.transcription.formulation import Formulation
from quscp_dsl.transcription.guesses.candidate import Candidate
from quscp_dsl.transcription.guesses.curves import Curve, cubic, spiral
from quscp_dsl.transcription.guesses.fitted import fitted
from quscp_dsl.transcription.guesses.initial_guess import InitialGuess, guess_mesh
from quscp_dsl.transcription.guesses.random_guess import drawn_frees, perturbed
from quscp_dsl.transcription.guesses.settings import GUESS, RANDOM, SIMULATION
from quscp_dsl.transcription.guesses.shooting import is_periodic, shot
from quscp_dsl.transcription.guesses.simulation import (
    control_levels,
    most_promising,
    simulated,
)
from quscp_dsl.transcription.orbits.gravity import find_longitude, find_motion
from quscp_dsl.transcription.orbits.revolutions import turns_of
from quscp_dsl.transcription.trajectory import Trajectory, uniform_mesh

if TYPE_CHECKING:
    from quscp_dsl.transcription.guesses.orbital import OrbitGuesser

Guess = tuple[Trajectory, Array]  # with scales for the user's variables
GuessOn = Callable[[Array], Guess]  # the same guess, on any grid


class Guesser:
    def __init__(
        self,
        form: Formulation,
        initial: InitialGuess | None = None,
        seed: int = 0,
        effort: float = 1.0,
    ) -> None:
        """`seed` and `effort` are those of the survey of a mission's dates and revolutions."""
        self._seed, self._effort = seed, effort
        self._mesh = guess_mesh(form.instance)
        self._form, self._initial = form, initial or InitialGuess(form, self._mesh).long_enough()
        self._has_phases = form.instance.model.phases is not None
        self.has_scanned = False  # simulations have chosen a guess's free variables
        self.has_averaged = False  # the first guess is the optimum of a spiral's averaged problem
        self._is_stretched = initial is not None
        self._given = self._initial.given[form.instance.states]
        # The states that a simulation leaves as the model guesses them.
        self._kept, self._none_kept = self._given & ~self._given.all(), self._given & False

    @property
    def has_given_states(self) -> bool:
        """Does the model guess every state itself?"""
        return bool(self._given.all())

    @cached_property
    def orbits(self) -> "OrbitGuesser | None":
        """The guesses from orbital mechanics, if the model is a flight between known places."""
        if self._is_stretched or not (motion := find_motion(self._form)):
            return None
        from quscp_dsl.transcription.guesses.orbital import orbit_guesser

        return orbit_guesser(self._form, motion, self._initial, self._seed, self._effort)

    @property
    def turns(self) -> Array | None:
        """The revolutions in each phase of the first guess, if it is an orbit."""
        if self.orbits and self.orbits.prospects:
            return self.orbits.turns(self.orbits.prospects[0].genes)
        return turns_of(self._form, lambda: self._candidates[0].trajectory)

    def near(self, frees: Array, mesh: Array) -> Guess:
        """The first guess on `mesh`, rebuilt for these values of the free variables."""
        return self._rebuilt(frees).guess(0, mesh, 0)

    def _rebuilt(self, frees: Array) -> "Guesser":
        return Guesser(self._form, InitialGuess(self._form, self._mesh, frees))

    def guess(self, number: int, mesh: Array, seed: int) -> Guess:
        """Guess `number` on `mesh`. The first few are fixed, best first; the rest are random."""
        if self.orbits and self.orbits.prospects:
            if number == 0:
                return self.orbits.guess(self.orbits.prospects[0].genes, mesh)
            number -= 1
        return self._on(self._numbered(number, seed), mesh)

    def _numbered(self, number: int, seed: int) -> Candidate:
        if number < len(self._candidates):
            return self._candidates[number]
        chosen = self._simulation if number == len(self._candidates) else None
        if chosen is None or any(chosen is each for each in self._candidates):
            chosen = self._random(number, seed)
        return chosen

    def alternatives(self, number: int) -> dict[str, Callable[[], GuessOn | None]]:
        """What to try, by name, if that guess cannot be made feasible. Each may give None.

        Defects shrink with the span, so a span that is too short is a local minimum of the
        violation. No descent leaves it, but a longer span does.
        """
        spans = [(f"span x{it:.3g}", partial(self._with_span, it)) for it in GUESS.span_factors]
        simulations = [
            ("simulation", partial(self._other_simulation, number)),
            ("shooting", partial(self._shot)),
        ]
        straight = [("straight line", partial(self._other_straight, number))]
        curve = [("curve", partial(self._first_plain))] * bool(self.orbits)
        return dict([*curve, *straight, *spans[:2], *simulations, *spans[2:]])

    def _first_plain(self) -> GuessOn | None:
        """The guess that would come first without orbital mechanics, if it is not the straight."""
        first = self._candidates[0]
        return None if first is self._straight else partial(self._on, first)

    def _with_span(self, factor: float) -> GuessOn | None:
        initial = self._initial.with_span(factor)
        if initial is None:
            return None
        other = Guesser(self._form, initial)
        # A span that takes so many steps to integrate would need a far finer grid.
        is_too_long = factor > 1 and other._infeasibility(other._candidates[0]) == np.inf
        return None if is_too_long else partial(other.guess, 0, seed=0)

    def _other_straight(self, number: int) -> GuessOn | None:
        """The straight guess, unless it was guess `number` or the model guesses every state.

        A simulation has no defects, so it can rank first and yet be far from any solution.
        """
        is_other = bool(self.orbits) or self._numbered(number, 0) is not self._straight
        is_other &= not self._given.all()
        return partial(self._on, self._straight) if is_other else None

    def _other_simulation(self, number: int) -> GuessOn | None:
        chosen = self._best_simulation(self._straight, self._none_kept)
        first = self._numbered(number, 0).trajectory
        if chosen and np.array_equal(chosen.trajectory.states, first.states):
            return None
        return partial(self._on, chosen) if chosen else None

    def _shot(self) -> GuessOn | None:
        found = None if self._cycle or self._has_phases else shot(self._form, self._initial)
        return partial(self._on, found) if found else None

    def _on(self, guess: Candidate, mesh: Array) -> Guess:
        """`guess` rebuilt on `mesh`, since interpolation from a coarse grid misses fast motion."""
        form, holds = self._form, self._form.instance.holds
        path, mesh = guess.trajectory, with_boundaries(form.instance, mesh)
        if guess is self._straight or guess.curve:
            path = self._initial.nudged(mesh)
            path = (guess.curve and guess.curve(form, path, self._given)) or path
        elif guess.is_simulated:
            most = SIMULATION.most_segments
            coarser = with_boundaries(form.instance, uniform_mesh(most))
            fine = path.on(mesh if len(mesh) <= most else coarser, holds)
            guess = [*simulated(form, replace(guess, trajectory=fine), self._none_kept), guess][0]
            path = guess.trajectory
        return path if path.mesh is mesh else path.on(mesh, holds), guess.scales[form.of_user]

    @cached_property
    def _straight(self) -> Candidate:
        return Candidate(self._initial.nudged(self._mesh), self._initial.scales)

    @cached_property
    def _cycle(self) -> Candidate | None:
        """A shooting guess for a periodic model, where a constant one finds an equilibrium."""
        is_plain = not (self._given.any() or self._is_stretched or self._has_phases)
        wanted = is_plain and is_periodic(self._form)
        return shot(self._form, self._initial) if wanted else None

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
        return self._bounded_simulation(straight, self._kept)

    def _bounded_simulation(self, guess: Candidate, kept: Mask) -> Candidate | None:
        for found in simulated(self._form, guess, kept):
            if np.all(found.scales < SIMULATION.runaway * guess.scales):
                return found
        return None

    @cached_property
    def _candidates(self) -> list[Candidate]:
        """Other guesses are made only if the straight one is far from obeying the dynamics."""
        straight = self._straight
        if from_data := fitted(self._form, straight.trajectory, self._initial.given):
            self.has_scanned = not self._initial.given[self._form.instance.frees].all()
            return [from_data, straight]
        if (longitude := find_longitude(self._form)) is not None:
            from quscp_dsl.transcription.guesses.spirals import spiral_candidates

            given, solves = self._initial.given, not self._is_stretched
            if spirals := spiral_candidates(self._form, longitude, straight, given, solves):
                self.has_averaged = len(spirals) > 1
                return [*spirals, straight]
        if self._given.all() or self._defects(straight) < GUESS.nearly_feasible:
            return [*filter(None, [self._cycle]), straight]
        found = [straight, *filter(None, [self._curved(cubic), self._simulation])]
        common = np.max([each.scales for each in found], axis=0)
        found.sort(key=lambda each: self._infeasibility(replace(each, scales=common)))
        # A spiral has the right number of turns, which no later step could change.
        return [*filter(None, [self._cycle, self._curved(spiral)]), *found]

    def _defects(self, guess: Candidate) -> float:
        """The scaled sum of the defects, by the trapezoidal rule."""
        path, states = guess.trajectory, self._form.instance.states
        rates = self._form.rates.value(self._form.completed(path).at_nodes, path.mesh)[states].T
        areas = (rates[1:] + rates[:-1]) * np.diff(path.mesh)[:, None] / 2
        defects = np.diff(path.states, axis=0) - areas
        defects[crossing_segments(self._form.instance, path.mesh)] = 0.0
        return float(np.abs(defects / guess.scales[states]).sum())

    def _infeasibility(self, guess: Candidate) -> float:
        at = guess.evaluated(guess.problem(self._form))
        if not at.is_finite:
            return np.inf
        return float(at.violations.sum() * len(at.propagation.steps) ** 0.5)

    def _random(self, number: int, seed: int) -> Candidate:
        generator, guess = np.random.default_rng([seed, number]), self._candidates[0]
        if self._form.user_frees:
            frees = drawn_frees(self._form, guess.trajectory.frees, number, seed)
            rebuilt = self._rebuilt(frees)._candidates[0]
            guess = replace(rebuilt, trajectory=replace(rebuilt.trajectory, frees=frees))
        guess = perturbed(self._form, guess, generator)
        if generator.random() < RANDOM.simulated:
            return self._bounded_simulation(guess, self._none_kept) or guess
        return guess

    def _curved(self, curve: Curve) -> Candidate | None:
        if self._has_phases:  # a curve from end to end would miss what is known in between
            return None
        path = curve(self._form, self._straight.trajectory, self._given)
        return replace(self._straight.replaced(self._form, path), curve=curve) if path else None
