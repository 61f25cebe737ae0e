"""A second opinion on an optimum, from finite moves of its free variables.

The solver's test of optimality uses derivatives, in scales of its own. It passes on a plateau, such
as a rate so large that nothing is left to fit, and in the poorer of two basins. So each free
variable and duration is moved across its room, with the controls kept, and the model is simulated
(`transcription.scanning`). This makes no call of any solver or sampler. It gives:

- a *winner*: a feasible trial that costs less than the optimum. The solve goes on from there.
- *rivals*: trials that may lead to a better optimum, and are worth a short solve if that is cheap.
  They are the other local minima along a line, and the best random trials if a variable has no
  effect. Where the controls would have to follow a time that moves past the model's own features
  in time, no simulation can tell, and the rivals are spread over that time's room. A phase that has
  shrunk to nothing is opened again.
- for a fit, the free variables that the data do not determine.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from quscp_dsl.core.arrays import Array, Indices, Mask
from quscp_dsl.engine.mesh.broken_limits import with_nodes_at
from quscp_dsl.engine.mesh.inspection import verifier_of
from quscp_dsl.engine.settings import CHALLENGE
from quscp_dsl.engine.stages.state import SolverState
from quscp_dsl.engine.stages.warm_start import WarmStart
from quscp_dsl.engine.ties import are_all_tied
from quscp_dsl.transcription.between_nodes.extended_path import BetweenNodes
from quscp_dsl.transcription.durations import largest_time_slopes, time_slopes
from quscp_dsl.transcription.events.phases import phase_nodes
from quscp_dsl.transcription.scanning.lines import Lines
from quscp_dsl.transcription.scanning.replay import Replay, Trials
from quscp_dsl.transcription.trajectory import Trajectory


@dataclass(frozen=True)
class Findings:
    """The outcome of a challenge. Free variables are given by their index among the user's.

    Attributes:
        flat: For each that has no effect: the least and the most value between which it has none.
        dependent: Those whose effects cancel, so that only a combination of them is determined.
    """

    winner: Trajectory | None = None
    rivals: list[Trajectory] = field(default_factory=list)  # the most promising first
    flat: dict[int, tuple[float, float]] = field(default_factory=dict)
    dependent: tuple[int, ...] = ()


def challenge(state: SolverState, seed: int) -> Findings:
    """What finite moves of the free variables show of the converged `state`."""
    form = state.problem.form
    if not (form.user_frees and form.instance.model.objective):
        return Findings()
    return _Challenge(state).findings(np.random.default_rng(seed))


def start_from(optimum: SolverState, trial: Trajectory) -> WarmStart:
    """A winner or a rival as a start. Its controls are the optimum's, and so keep their scales."""
    form = optimum.problem.form
    if not form.user_controls:
        return WarmStart(_integrated(optimum, trial))
    scales, frees = optimum.problem.scales.variables[form.of_user], form.instance.frees
    scales[form.instance.states] = np.maximum(scales[form.instance.states], np.ptp(trial.states, 0))
    moves = np.abs(trial.frees - optimum.evaluation.values.frees[: form.user_frees])
    scales[frees] = np.maximum(scales[frees], moves)
    return WarmStart(trial, scales)


def _integrated(optimum: SolverState, trial: Trajectory) -> Trajectory:
    """The trial of a model without controls, with its states at every node of its own grid.

    It was simulated on few nodes. Straight lines between those would break the dynamics, and the
    first step could then give away the trial's gain to mend them.
    """
    form = optimum.problem.form.base
    mesh = with_nodes_at(
        trial.mesh, form.on_grid(optimum.stage.mesh, trial.frees, BetweenNodes())[1]
    )
    states = replace(verifier_of(optimum), trajectory=trial).sample(mesh)[form.instance.states].T
    finer = trial.on(mesh, form.instance.holds)
    return replace(finer, states=np.where(np.isfinite(states), states, finer.states))


@dataclass(frozen=True)
class _Profile:
    """The cost along one line. `costs` are infinite where the trial is infeasible."""

    values: Array
    costs: Array
    own: int  # the place of the optimum's value
    first_trial: int  # the number of the first value's trial


class _Challenge:
    def __init__(self, state: SolverState) -> None:
        problem = state.problem
        self._state, self._form = state, problem.form.base
        self._path = problem.trajectory(state.evaluation.point)
        self._scales = problem.scales.variables[self._form.of_user[self._form.instance.frees]]
        self._lines = Lines(self._form, self._path.frees, self._scales)
        self._is_fit = any(sample.cells.size for sample, _ in self._form.samples)
        self._cost = self._allowed_violation = self._margin = np.nan  # the first replay sets these

    @cached_property
    def _replay(self) -> Replay:
        return Replay(self._form, self._path, self._state.problem.scales)

    @cached_property
    def _moves_time(self) -> Mask:
        """(frees,) those that move an end of the span or of a phase."""
        return largest_time_slopes(self._form.instance, self._path.frees, self._scales) > 0

    def findings(self, generator: np.random.Generator) -> Findings:
        lines = self._lines
        if self._form.user_controls and are_all_tied(self._state):
            return Findings(rivals=self._spread_times(lines.movable))
        movable = lines.movable[: (self._replay.most_trials - 1) // 2]
        steps = [lines.points(it, lines.near(it)) for it in movable]
        near = self._replay.run(np.vstack([lines.frees, *steps]))
        self._cost = near.costs[0]
        self._allowed_violation = CHALLENGE.violation + 2 * near.violations[0]
        # Unstable dynamics cannot be simulated from end to end.
        is_repeatable = near.violations[0] <= CHALLENGE.repeatable
        sides = np.where((near.frees != lines.frees).any(axis=1), self._feasible(near), np.inf)
        sides = sides[1:].reshape(-1, 2)
        # A variable is tied if each move breaks a constraint that the controls would have to mend.
        is_loose = np.isfinite(sides).any(axis=1) & is_repeatable
        # A simulation that moves only a time judges it poorly if other variables should follow.
        has_followers = self._form.user_controls or (self._is_fit and len(movable) > 1)
        spread = self._spread_times(movable if has_followers else movable[~is_loose])
        spread = self._opened_phases(movable) + spread
        if not is_loose.any():
            return Findings(rivals=spread)
        changes = np.abs(sides[np.isfinite(sides)] - self._cost)
        self._margin = CHALLENGE.gain * abs(self._cost) + CHALLENGE.noise * changes.max()
        is_in_basin = np.all((sides > self._cost + self._margin) & np.isfinite(sides), axis=1)
        found = self._scan(movable[is_loose], ~is_in_basin[is_loose], generator)
        return replace(found, rivals=found.rivals + spread)

    def _feasible(self, trials: Trials) -> Array:
        """The trials' costs, with infinity for those that break a constraint."""
        return np.where(trials.violations <= self._allowed_violation, trials.costs, np.inf)

    def _scan(self, chosen: Indices, is_wide: Mask, generator: np.random.Generator) -> Findings:
        """Simulate along the line of each `chosen` variable, and jointly if one is undetermined."""
        trials, profiles = self._profiles(chosen, is_wide)
        costs = self._feasible(trials)
        rises = costs[np.isfinite(costs)] - self._cost
        self._margin += CHALLENGE.noise * float(np.median(np.abs(rises)))
        if costs.min() < self._cost - self._margin:
            return Findings(winner=self._replay.trajectory(trials, int(costs.argmin())))
        minima = [number for own in profiles.values() for number in self._other_minima(own)]
        rivals = [self._replay.trajectory(trials, it) for it in sorted(minima, key=costs.item)]
        if not self._is_fit:
            return Findings(rivals=rivals)
        flat = {it: ends for it, own in profiles.items() if (ends := self._flat_part(it, own))}
        determined = np.array([it for it in chosen.tolist() if it not in flat], dtype=np.intp)
        dependent = self._dependent(determined)
        # Beside a sample's time, a free time can hide that another variable has no effect.
        if (flat or dependent or self._moves_time[chosen].any()) and len(chosen) > 1:
            values = {it: self._lines.across(it, is_wide=True) for it in profiles}
            joint = self._replay.run(self._lines.joint(values, generator))
            costs = self._feasible(joint)
            best = [
                self._replay.trajectory(joint, it) for it in np.argsort(costs)[: CHALLENGE.joint]
            ]
            if costs.min() < self._cost - self._margin:
                return Findings(winner=best[0])
            rivals += best[: np.isfinite(costs).sum()]
        if abs(self._cost) <= self._margin:  # a perfect fit cannot be bettered
            rivals = []
        return Findings(None, rivals, flat, dependent)

    def _profiles(self, chosen: Indices, is_wide: Mask) -> tuple[Trials, dict[int, _Profile]]:
        """All the lines' trials, and their profiles. A large model has fewer values on a line."""
        lines, values = self._lines, {}
        each = max(self._replay.most_trials // len(chosen), 3)
        for index, wide in zip(chosen.tolist(), is_wide.tolist(), strict=True):
            own = lines.across(index, wide)
            values[index] = np.union1d(own[:: -(-len(own) // each)], lines.frees[index])
        trials = self._replay.run(np.vstack([lines.points(*it) for it in values.items()]))
        costs, profiles, first = self._feasible(trials), {}, 0
        for index, own in values.items():
            place = int(np.searchsorted(own, lines.frees[index]))
            profiles[index] = _Profile(own, costs[first : first + len(own)], place, first)
            first += len(own)
        return trials, profiles

    def _other_minima(self, profile: _Profile) -> list[int]:
        """The trials at local minima of a profile that a ridge parts from the optimum."""
        costs, own, margin = profile.costs, profile.own, self._margin
        beside = np.pad(costs, 1, constant_values=np.inf)
        is_minimum = (costs <= beside[:-2]) & (costs <= beside[2:]) & np.isfinite(costs)
        # On a plateau, only the points at which it begins count.
        is_minimum &= np.maximum(beside[:-2], beside[2:]) > costs + margin
        ridges = np.append(
            np.maximum.accumulate(costs[: own + 1][::-1])[:0:-1], np.maximum.accumulate(costs[own:])
        )
        is_minimum &= ridges > costs + margin + CHALLENGE.ridge * np.abs(costs - self._cost)
        return (profile.first_trial + np.flatnonzero(is_minimum)).tolist()

    def _flat_part(self, index: int, profile: _Profile) -> tuple[float, float] | None:
        """The values round the optimum's between which the cost does not change, if they are far
        apart: by a good part of a finite room, or else up to the end of the line and by decades."""
        has_changed = ~(np.abs(profile.costs - self._cost) <= self._margin)
        changed = np.flatnonzero(has_changed)
        first = changed[changed < profile.own].max(initial=-1) + 1
        last = changed[changed > profile.own].min(initial=len(has_changed)) - 1
        low, high, lines = profile.values[first], profile.values[last], self._lines
        room = lines.most[index] - lines.least[index]
        if np.isfinite(room):
            return (low, high) if high - low >= CHALLENGE.flat_share * room else None
        # A line ends where its trials can no longer be integrated.
        ends_below, ends_above = (
            not np.isfinite(rest).any()
            for rest in (profile.costs[:first], profile.costs[last + 1 :])
        )
        far = CHALLENGE.flat_factor * max(abs(lines.frees[index]), self._scales[index])
        is_flat = (ends_above and high >= far) or (ends_below and low <= -far)
        return (low, high) if is_flat else None

    def _dependent(self, chosen: Indices) -> tuple[int, ...]:
        """Those of the `chosen` that can move together with no effect on the fit.

        Their direction is a null vector of the residuals' Jacobian, by central differences. A
        finite step along it confirms that nothing else in the model determines them.
        """
        lines = self._lines
        steps = CHALLENGE.difference * self._scales
        frees, size = lines.frees, CHALLENGE.confirming_step / CHALLENGE.difference
        is_inside = (lines.least < frees - size * steps) & (frees + size * steps < lines.most)
        chosen = chosen[is_inside[chosen]]
        if not 2 <= len(chosen) <= self._replay.most_trials // 2:
            return ()
        moves = np.diag(steps)[chosen]
        residuals = self._replay.run(frees + np.vstack([moves, -moves])).residuals
        columns = residuals[: len(chosen)] - residuals[len(chosen) :]
        lengths = np.linalg.norm(columns, axis=1)
        if not np.all((lengths > 0) & np.isfinite(lengths)):
            return ()
        unit = columns / lengths[:, None]
        squares, axes = np.linalg.eigh(unit @ unit.T)
        if squares[0] > CHALLENGE.dependent**2:
            return ()
        shares = axes[:, 0] / lengths
        parts = size * moves * (shares / np.abs(shares).max())[:, None]
        trials = self._replay.run(frees + np.vstack([parts.sum(axis=0), parts]))
        together, alone = np.split(self._feasible(trials) - self._cost, [1])
        if not together[0] < CHALLENGE.cancelled * alone.max():
            return ()
        members = chosen[np.abs(axes[:, 0]) > CHALLENGE.takes_part]
        return tuple(members.tolist()) if len(members) > 1 else ()

    def _opened_phases(self, chosen: Indices) -> list[Trajectory]:
        """For each phase that has shrunk to nothing, a start in which a `chosen` variable opens it.

        Controls have no effect in such a phase, so they may be so poor that opening it only seems
        not to pay. They start from those of the neighbouring phase.
        """
        instance, path, lines = self._form.instance, self._path, self._lines
        durations, starts = np.diff(instance.phase_times(path.frees)), []
        is_closed = np.abs(durations) < CHALLENGE.closed * abs(durations.sum())
        if not (self._form.user_controls and is_closed.any() and len(chosen)):
            return []
        slopes = np.diff(time_slopes(instance, path.frees, self._scales), axis=0)[:, chosen]
        for phase, nodes in enumerate(phase_nodes(instance, path.mesh)):
            if is_closed[phase] and slopes[phase].any():
                place = int(np.abs(slopes[phase]).argmax())
                frees, controls = path.frees.copy(), path.controls.copy()
                frees[chosen[place]] += CHALLENGE.opening / slopes[phase, place]
                controls[nodes] = controls[nodes.start - 2 if phase else nodes.stop]
                frees = frees.clip(lines.least, lines.most)
                starts.append(replace(path, frees=frees, controls=controls))
        return starts

    def _spread_times(self, chosen: Indices) -> list[Trajectory]:
        """Starts spread over the room of each `chosen` variable that moves an end of a phase,
        if the rates, the limits or the data of a fit depend on time."""
        lines, path = self._lines, self._path
        chosen = chosen[self._moves_time[chosen] & np.isfinite(lines.most - lines.least)[chosen]]
        # With more times than rivals, a few starts would cover next to nothing of their room.
        if not (0 < len(chosen) <= CHALLENGE.most_rivals and self._depends_on_time()):
            return []
        shares = (np.arange(CHALLENGE.spread) + 0.5) / CHALLENGE.spread
        starts = []
        for share in shares:
            for index in chosen.tolist():
                room = lines.most[index] - lines.least[index]
                value = lines.least[index] + share * room
                if abs(value - path.frees[index]) > room / CHALLENGE.spread / 2:
                    starts.append(replace(path, frees=lines.points(index, np.array([value]))[0]))
        return starts

    def _depends_on_time(self) -> bool:
        """Do the rates or the path rows differ within a phase, at the same variables?"""
        form, path = self._form, self._path
        if form.instance.model.events.switchings or self._is_fit:
            return True
        inputs = form.completed(path).at_nodes
        later = path.mesh.copy()
        for nodes in phase_nodes(form.instance, path.mesh):
            later[nodes] = np.roll(path.mesh[nodes], 1)
        return not all(
            np.allclose(it.value(inputs, path.mesh), it.value(inputs, later), 1e-9, 0.0, True)
            for it in (form.rates, form.path)
        )
