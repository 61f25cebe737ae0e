"""The cost of a schedule, by simulation or by a solve for the continuous variables."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from enum import StrEnum
from typing import Any

import numpy as np

from quscp_dsl.core.arrays import Array, Indices, Mask
from quscp_dsl.core.subproblem import Backend
from quscp_dsl.engine.discrete.decisions import Decisions
from quscp_dsl.engine.discrete.pinning import CUT_SHORT, pinned_state, solve_pinned
from quscp_dsl.engine.discrete.rules.dwell import dwells_at, obeys, runs
from quscp_dsl.engine.discrete.settings import TRIAL
from quscp_dsl.engine.discrete.simulation import Simulator
from quscp_dsl.engine.optimality import FEASIBLE, stationarity
from quscp_dsl.engine.sqp.restoration import infeasibility, restored
from quscp_dsl.engine.stages.tolerances import Tolerances
from quscp_dsl.transcription.derivatives import Derivatives
from quscp_dsl.transcription.problem import Evaluation

_TOLERANCES = Tolerances(1e-5, 1e-3, idle_iterations=3)
_NUDGE = 1e-6
_DIVERGED = 1e6  # a violation that ranks below every whole path


class Origin(StrEnum):
    """Where a schedule came from."""

    ROUNDING = "rounding"
    CONSTANT = "constant"
    GUESS = "guess"
    SAMPLER = "sampler"
    DESCENT = "descent"
    HIGHS = "highs"
    OUTER_APPROXIMATION = "outer_approximation"
    DYNAMIC_PROGRAMMING = "dynamic_programming"
    ENUMERATION = "enumeration"


@dataclass
class Trial:
    """A schedule, with the best values of the other variables that were found for it."""

    schedule: Indices
    point: Array
    cost: float  # scaled
    violation: float  # the sum over all rows; 0 if it is feasible
    multipliers: Array | None = None  # of a solve that came near an optimum
    held: Indices | None = None  # the free variables that are held so that a dwell holds
    visits: int = 0  # the number of the sampler's calls that had this trial as their centre
    reached: int = 0  # in a sweep, the node from which `point` is still the relaxed solution
    origin: str = Origin.SAMPLER.value

    @property
    def rank(self) -> tuple[float, float]:
        """Lower is better."""
        return self.violation, self.cost

    def snapshot(self) -> dict[str, Any]:
        return {name: np.asarray(value).tolist() for name, value in vars(self).items()}


class Evaluator:
    """`relaxed` and its `multipliers` are the solution of the problem of `decisions`.

    Attributes:
        continuous: (variables,) those that neither a schedule nor the dynamics fix.
        is_flat: There are such variables, but the cost does not depend on them.
    """

    def __init__(
        self, decisions: Decisions, relaxed: Evaluation, multipliers: Array, backend: Backend
    ) -> None:
        self.decisions, self._problem = decisions, decisions.problem
        self._relaxed, self._multipliers, self._backend = relaxed, multipliers, backend
        problem, layout = self._problem, self._problem.layout
        self._simulator = Simulator(problem, relaxed)
        self.continuous = (layout.lower < layout.upper) & ~decisions.is_discrete
        problem.index.at_nodes(self.continuous)[1:, : problem.program.flowing] = False
        self.is_flat = bool(self.continuous.any()) and self._has_flat_cost(relaxed)

    @property
    def is_steered(self) -> bool:
        """There are continuous variables, and the cost depends on them."""
        return bool(self.continuous.any()) and not self.is_flat

    def simulated(self, schedules: Indices, points: Array) -> Iterator[Trial]:
        """The trials of schedules, from `points` with their coordinates. Some may diverge."""
        decisions = self.decisions
        may_move_times = any(track.variable.is_free for track in decisions.tracks)
        for schedule, path in zip(schedules, self._simulator.simulate(points), strict=True):
            if np.isfinite(path).all():
                trial = self._trial(schedule, self._problem.evaluate(path))
                if may_move_times and not obeys(dwells_at(decisions, path), schedule[None])[0]:
                    trial.violation += 1.0
                yield trial

    def up_to(self, schedule: Indices, node: int) -> Trial:
        """The path of a schedule as far as `node`, and then the relaxed solution.

        If the path diverges before that node, the relaxed solution takes over sooner.
        """
        decisions, index = self.decisions, self._problem.index
        point = decisions.placed(self._relaxed.point, decisions.coordinates(schedule[None])[0])
        path = self._simulator.simulate(point[None])[0]
        nodes, relaxed = index.at_nodes(path), index.at_nodes(self._relaxed.point)
        if not np.isfinite(nodes[: node + 1]).all():
            node = max(int(np.isfinite(nodes).all(axis=1).argmin()) // 2, 1)
        nodes[node + 1 :] = relaxed[node + 1 :]
        flowing = self._problem.program.flowing
        nodes[node, flowing:] = relaxed[node, flowing:]
        trial = self._trial(schedule, self._problem.evaluate(np.nan_to_num(path)))
        return replace(trial, violation=trial.violation + _DIVERGED, reached=node)

    def solved(
        self, schedule: Indices, point: Array, multipliers: Array | None, to_beat: float
    ) -> Trial:
        """The trial from `point`. Its solve is given up once it cannot cost less than `to_beat`.

        Where free times then make a run break its dwell, they are moved to obey the rule, and held.
        """
        is_held = np.zeros(len(point), dtype=bool)
        while True:
            trial = self._solved(schedule, point, is_held, multipliers, to_beat)
            if obeys(dwells_at(self.decisions, trial.point), schedule[None])[0]:
                return trial
            point, moved = self._timed(schedule, trial.point)
            if trial.violation or not (moved & ~is_held).any():
                trial.violation += 1.0
                return trial
            is_held |= moved

    def flat_costs(self, points: Array) -> Array:
        """(schedules,) the cost of each point's schedule, if `is_flat`. NaN if it diverges."""
        paths = self._simulator.simulate(points)
        costs = (
            self._problem.evaluate(it).cost if np.isfinite(it).all() else np.nan for it in paths
        )
        return np.fromiter(costs, float)

    def restored(self, saved: dict[str, Any]) -> Trial:
        """A trial from its snapshot. Raises `ValueError` or `IndexError` if that does not fit."""
        decisions, problem = self.decisions, self._problem
        schedule = np.array(saved["schedule"], dtype=np.intp).reshape(decisions.slots)
        point = np.array(saved["point"], dtype=float).reshape(problem.scale.shape)
        if schedule.min() < 0 or not np.isfinite(point).all():
            raise ValueError("not a schedule")
        point = decisions.placed(point, decisions.coordinates(schedule[None])[0])
        trial = Trial(schedule, point, float(saved["cost"]), float(saved["violation"]))
        trial.visits, trial.reached = int(saved["visits"]), int(saved["reached"])
        trial.origin = Origin(saved.get("origin", trial.origin)).value
        if saved["multipliers"] is not None:
            trial.multipliers = np.array(saved["multipliers"], float).reshape(
                problem.row_scale.shape
            )
        trial.held = problem.index.free_indices[
            np.isin(problem.index.free_indices, saved["held"] or [])
        ]
        return trial

    def _solved(
        self, schedule: Indices, point: Array, held: Mask, multipliers: Array | None, to_beat: float
    ) -> Trial:
        first = self._multipliers if multipliers is None else multipliers
        pinned = self.decisions.is_discrete | held
        state = pinned_state(self._problem, point, pinned, first, _TOLERANCES)

        if self.is_flat and state.stop is None:
            # Any feasible point is then optimal, and restoration detects infeasibility sooner.
            state.linearisation, is_stuck = restored(
                Derivatives(state.problem), state.linearisation, False
            )
            if is_stuck and infeasibility(state.problem, state.evaluation) > TRIAL.stuck:
                return self._trial(schedule, state.evaluation)

        def is_hopeless() -> bool:
            """Whether the cost, less its possible fall to first order, exceeds `to_beat`."""
            here, problem, own = state.evaluation, state.problem, state.rule.multipliers
            if here.violation > TRIAL.nearly_feasible or here.cost <= to_beat:
                return False
            fall = stationarity(state.linearisation, own, problem.layout, problem.cones)
            return bool(here.cost - fall - np.abs(own) @ here.violations > to_beat)

        stop = solve_pinned(state, self._backend, TRIAL.iterations, is_hopeless)
        trial = self._trial(schedule, state.evaluation)
        if is_given_up := stop is CUT_SHORT and is_hopeless():
            trial.violation = (
                0.0  # nearly feasible is enough for a schedule that cannot be the best
            )
        trial.multipliers = state.rule.multipliers if state.converged or is_given_up else None
        trial.held = np.flatnonzero(held)
        return trial

    def _trial(self, schedule: Indices, at: Evaluation) -> Trial:
        missed = np.concatenate([at.violations, self.decisions.outside(at.point)])
        if not at.is_finite:
            return Trial(schedule, at.point, np.inf, np.inf)
        return Trial(schedule, at.point, at.cost, float(missed.sum() * (missed.max() > FEASIBLE)))

    def _timed(self, schedule: Indices, point: Array) -> tuple[Array, Mask]:
        """`point` with its free times projected onto the dwell rules, and which of them moved."""
        decisions, layout, start = self.decisions, self._problem.layout, point
        movable = np.flatnonzero(self.continuous & (layout.nodes < 0))
        for _ in range(TRIAL.projections):
            dwell = next(
                (it for it in dwells_at(decisions, point) if it.broken(schedule[None]).any()), None
            )
            if dwell is None:
                break
            begin = int(dwell.broken(schedule[None]).argmax())
            nodes = dwell.nodes[[begin, runs(schedule[None, dwell.slots])[1][0, begin]]]
            nudged = np.tile(point, (len(movable) + 1, 1))
            nudged[np.arange(len(movable)), movable] += _NUDGE
            *others, length = (abs(np.diff(decisions.times(it)[nodes])[0]) for it in nudged)
            slopes = (np.array(others) - length) / _NUDGE
            slopes[np.abs(slopes) < _NUDGE * np.abs(slopes).max(initial=0.0)] = 0.0
            if not slopes.any():
                break
            point = point.copy()
            moved = point[movable] + (dwell.time - length) * slopes / (slopes @ slopes)
            point[movable] = moved.clip(layout.lower[movable], layout.upper[movable])
        return point, point != start

    def _has_flat_cost(self, relaxed: Evaluation) -> bool:
        layout = self._problem.layout
        moves = np.random.default_rng(0).uniform(-0.1, 0.1, (2, len(relaxed.point)))
        moved = (relaxed.point + moves).clip(layout.lower, layout.upper)
        costs = self.flat_costs(np.where(self.continuous, moved, relaxed.point))
        return bool(np.abs(costs - relaxed.cost).max() < 1e-7)
