"""Starting trajectories: the model's own guesses, and sound ones where it gives none."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from quscp_dsl.core.arrays import Array
from quscp_dsl.transcription.formulation import Formulation
from quscp_dsl.transcription.guesses.initial_guess import InitialGuess
from quscp_dsl.transcription.problem import Problem, Restrictions
from quscp_dsl.transcription.scaling.scales import floored, scales_around
from quscp_dsl.transcription.trajectory import Trajectory, uniform_mesh

_MESH = uniform_mesh(16)  # on which guesses are simulated and compared
_MOST_STEPS = 30  # for a segment; a guess that needs more passes close to a singularity
_NEARLY_FEASIBLE = 5.0
_RUNAWAY = 30.0  # scales; a simulation that goes further is no guess


@dataclass(frozen=True)
class _Candidate:
    trajectory: Trajectory  # on _MESH
    scales: Array  # (node, frees)


class Guesser:
    """Each guess comes with scales for the user's variables."""

    def __init__(self, form: Formulation) -> None:
        self._form, self._initial = form, InitialGuess(form, _MESH)
        self._given = self._initial.given[form.instance.states]

    def guess(self, number: int, mesh: Array, seed: int) -> tuple[Trajectory, Array]:
        """The first few need no chance, the most promising first; the rest are random."""
        straight = self._initial.nudged(mesh)
        if number == 0 and self._given.all():
            return straight, self._initial.scales[self._form.of_user]
        if number >= len(self._candidates):
            simulated = self._simulation if number == len(self._candidates) else None
            chosen = simulated if simulated and not self._is_candidate(simulated) else None
            chosen = chosen or self._random(np.random.default_rng([seed, number]))
            return chosen.trajectory.on(mesh, self._form.instance.holds), chosen.scales[
                self._form.of_user
            ]
        chosen = self._candidates[number]
        unchanged = (chosen.trajectory.states == self._straight.trajectory.states).all(axis=0)
        states = np.where(
            unchanged, straight.states, chosen.trajectory.on(mesh, self._form.instance.holds).states
        )
        return replace(straight, states=states), chosen.scales[self._form.of_user]

    @cached_property
    def _straight(self) -> _Candidate:
        return _Candidate(self._initial.nudged(_MESH), self._initial.scales)

    @cached_property
    def _simulation(self) -> _Candidate | None:
        return self._simulated(self._straight, self._given & ~self._given.all())

    def _is_candidate(self, guess: _Candidate) -> bool:
        return any(guess is each for each in self._candidates)

    @cached_property
    def _candidates(self) -> list[_Candidate]:
        """Other guesses are made only if the straight one is far from obeying the dynamics."""
        straight = self._straight
        if self._given.all() or self._roughness(straight) < _NEARLY_FEASIBLE:
            return [straight]
        found = [straight, *filter(None, [self._curved(straight), self._simulation])]
        common = np.max([each.scales for each in found], axis=0)
        return sorted(found, key=lambda each: self._infeasibility(replace(each, scales=common)))

    def _roughness(self, guess: _Candidate) -> float:
        """The scaled sum of the defects, by the trapezoidal rule."""
        path, states = guess.trajectory, self._form.instance.states
        rates = self._form.rates.value(self._form.completed(path).at_nodes, _MESH)[states].T
        defects = np.diff(path.states, axis=0) - (rates[1:] + rates[:-1]) * _MESH[1] / 2
        return float(np.abs(defects / guess.scales[states]).sum())

    def _random(self, generator: np.random.Generator) -> _Candidate:
        """The best guess with smooth random changes to its controls, and other frees."""
        form, base = self._form, self._candidates[0]
        least, most, instance = self._initial.least, self._initial.most, form.instance
        frees = base.trajectory.frees * np.exp(generator.normal(0, 0.7, form.user_frees))
        waves = np.cos(np.pi * _MESH[:, None] * np.arange(4)) / (1 + np.arange(4))
        size = base.scales[form.of_user][instance.controls] / 3
        size[list(form.program.angle_controls)] = 1.5
        controls = base.trajectory.controls + waves @ generator.normal(size=(4, len(size))) * size
        turns = generator.integers(
            -1, 2, len(form.program.angle_controls)
        )  # optima differ by whole turns
        controls[:, list(form.program.angle_controls)] += 2 * np.pi * (_MESH[:, None] > 0.5) * turns
        changed = replace(
            base.trajectory,
            controls=np.clip(controls, least[instance.controls], most[instance.controls]),
            frees=np.clip(frees, least[instance.frees], most[instance.frees]),
        )
        candidate = _Candidate(changed, base.scales)
        if generator.random() < 0.3:
            return self._simulated(candidate, np.zeros_like(self._given)) or candidate
        return candidate

    def _curved(self, straight: _Candidate) -> _Candidate | None:
        """States fixed at both ends follow the cubic that has the dynamics' slopes there."""
        form, path = self._form, straight.trajectory
        states = form.instance.states
        fixed = np.isfinite(form.first + form.last)[states] & ~self._given
        slopes = form.rates.value(form.completed(path).at_nodes, _MESH)[states].T
        first, last = (slopes[k] - (path.states[-1] - path.states[0]) for k in (0, -1))
        along = _MESH[:, None]
        bulge = along * (1 - along) * ((1 - along) * first - along * last) * fixed
        if not (bulge.any() and np.isfinite(bulge).all()):
            return None
        limits = self._initial.least[states], self._initial.most[states]
        return self._scaled(replace(path, states=np.clip(path.states + bulge, *limits)))

    def _simulated(self, guess: _Candidate, kept: np.ndarray) -> _Candidate | None:
        """The states, apart from those `kept`, simulated from the start; None if they run away."""
        problem, point = self._problem(guess)
        values, states = problem.values(point), self._form.instance.states
        nodes, flowing = values.nodes, problem.program.flowing
        for k in range(problem.segments):
            ends = nodes[k : k + 1], nodes[k + 1 : k + 2, flowing:], values.frees
            propagation = problem.propagator.propagate(
                *ends, _MESH[k : k + 1], problem.lengths[:1], _MOST_STEPS
            )
            reached = propagation.ends[0, states]
            reached = np.clip(reached, self._initial.least[states], self._initial.most[states])
            if not np.all(np.abs(reached - nodes[k + 1, states]) < _RUNAWAY * guess.scales[states]):
                return None
            nodes[k + 1, states] = np.where(kept, nodes[k + 1, states], reached)
        return self._scaled(replace(guess.trajectory, states=nodes[:, states]))

    def _scaled(self, guess: Trajectory) -> _Candidate:
        """Scales only grow: how little an idle system moves says nothing of the optimum."""
        scales, states = self._initial.scales.copy(), self._form.instance.states
        scales[states] = np.maximum(scales[states], np.ptp(guess.states, axis=0))
        return _Candidate(guess, floored(self._form, scales, 0 * scales))

    def _problem(self, guess: _Candidate) -> tuple[Problem, Array]:
        values = self._form.completed(guess.trajectory)
        scales = scales_around(self._form, values, _MESH, guess.scales)
        problem = Problem(self._form, _MESH, scales, values, Restrictions(), tolerance=1e-5)
        return problem, problem.point(values)

    def _infeasibility(self, guess: _Candidate) -> float:
        problem, point = self._problem(guess)
        at = problem.evaluate(point, _MOST_STEPS)
        return (
            float(at.violations.sum() * len(at.propagation.steps) ** 0.5)
            if at.is_finite
            else np.inf
        )
