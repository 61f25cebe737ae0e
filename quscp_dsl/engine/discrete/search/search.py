"""The search for a schedule: one sampler call after another, each about a good schedule.

The first schedules are roundings of relaxed solutions, and constant ones. Each call then models the
problem to second order, encodes the schedules near a centre as bits, and has them sampled. New
legal samples are ranked by the model, and the best are simulated or solved. A sample that betters
its centre is the next centre. Otherwise the planner takes its next turn.
"""

from typing import Any

import numpy as np

from quscp_dsl.compiler.discrete.compiled import Discrete
from quscp_dsl.core.arrays import Array, Indices
from quscp_dsl.core.binary import DiscreteBackend
from quscp_dsl.engine.discrete.decisions import Decisions
from quscp_dsl.engine.discrete.linearity import curved_rows
from quscp_dsl.engine.discrete.model.forecast import forecast
from quscp_dsl.engine.discrete.model.modeller import Modeller
from quscp_dsl.engine.discrete.model.quadratic import quadratic_model
from quscp_dsl.engine.discrete.pinning import switching_problem
from quscp_dsl.engine.discrete.search.feedback import Feedback
from quscp_dsl.engine.discrete.search.optima import RelaxedOptima, RelaxedOptimum
from quscp_dsl.engine.discrete.search.planner import Call, Planner
from quscp_dsl.engine.discrete.search.pool import Pool
from quscp_dsl.engine.discrete.search.selection import Selector
from quscp_dsl.engine.discrete.search.starts import constant_schedules, roundings
from quscp_dsl.engine.discrete.search.walk import Walk
from quscp_dsl.engine.discrete.settings import SEARCH, START
from quscp_dsl.engine.discrete.trials import Evaluator, Origin, Trial
from quscp_dsl.engine.stages.state import SolverState
from quscp_dsl.transcription.problem import Evaluation, Restrictions


class Search:
    """`relaxed` is where the solve of the convexified model ended.

    Attributes:
        is_convex: The relaxed problem is linear, so its optimum bounds every schedule.
        has_alternatives: A discrete control picks among constraints. The relaxed problem then has
            a local optimum at almost every schedule.
        rounding: The scaled cost of the rounded schedule, if it was feasible.
        rounds: The calls that were planned. One with nothing to choose between is not made.
        idle: How many of those have passed since the last better schedule.
        best_call: The call that gave the best schedule; 0 if none did.
        descents: The schedules that `descent` has solved.
    """

    def __init__(
        self, relaxed: SolverState, discrete: Discrete, backend: DiscreteBackend, seed: int
    ) -> None:
        self._backend, self._seed = backend, seed
        old, values, start = relaxed.problem, relaxed.evaluation.values, relaxed.warm_start
        assert start.duals and start.scales is not None
        self.problem = problem = switching_problem(
            old.form, old.mesh, values, discrete, Restrictions(), start.scales
        )
        self.decisions = Decisions(problem, discrete)
        self.is_convex = not curved_rows(problem, problem.layout.lower < problem.layout.upper).any()
        columns = np.flatnonzero(problem.index.at_nodes(self.decisions.is_discrete)[0])
        self.has_alternatives = np.isin(old.form.base.program.path.hessian_entries, columns).any()
        first = RelaxedOptimum(
            problem.evaluate(problem.point(values)), np.nan_to_num(start.duals.multipliers(problem))
        )
        first.multipliers *= first.is_feasible  # those of elastic constraints are only penalties
        self.optima, self.pool = RelaxedOptima(problem, first), Pool(first.at.cost)
        self._feedback, self.walk = Feedback(), Walk()
        self.rounding: float | None = None
        self.rounds = self.idle = self.best_call = self.descents = self._turn = 0
        self._following: Trial | None = None
        self._model_about(first)

    @property
    def relaxed(self) -> Evaluation:
        """The lowest relaxed solution that is known."""
        return self.optima.lowest.at

    @property
    def multipliers(self) -> Array:
        """Those of that solution."""
        return self.optima.lowest.multipliers

    def try_schedule(
        self, schedule: Indices, point: Array | None, origin: Origin, again: bool = False
    ) -> list[Trial]:
        """Try a legal schedule that is not a sample, if it is new or to be tried `again`.

        `point` is an estimate of its variables. Without one, they are forecast.
        """
        schedules = schedule[None]
        if not (again or len(self.pool.unseen(schedules))):
            return []
        times = self.optima.current.at.point if point is None else point
        if not self._selector.are_legal(schedules, times)[0]:
            return []
        points = self._forecast(schedules) if point is None else point[None]
        return self._selector.try_all(schedules, points, origin)

    def try_all(self, schedules: Indices, origin: Origin) -> None:
        """Try legal schedules that are not samples."""
        self._selector.try_all(schedules, self._forecast(schedules), origin)

    def try_roundings(self, optimum: RelaxedOptimum) -> None:
        point = None if optimum is self.optima.current else optimum.at.point
        for schedule in roundings(self.decisions, self.logic, optimum.at.point):
            self.try_schedule(schedule, point, Origin.ROUNDING)

    def add_optimum(self, state: SolverState) -> None:
        """Take in another solution of the convexified model, and try its roundings."""
        problem, start = self.problem, state.warm_start
        assert start.duals
        path = start.trajectory.on(problem.mesh, problem.form.instance.holds)
        at = problem.evaluate(problem.point(problem.form.completed(path)))
        optimum = RelaxedOptimum(at, np.nan_to_num(start.duals.multipliers(problem)))
        if at.is_finite and (self.optima.add(optimum) or not optimum.is_feasible):
            self.try_roundings(optimum)

    def explore(self) -> None:
        """Try the constant schedules, and solve the relaxed problem from the best of those."""
        trials = [
            trial
            for schedule in constant_schedules(self.decisions, self.logic, self.relaxed.point)
            for trial in self.try_schedule(schedule, None, Origin.CONSTANT)
        ]
        for trial in sorted(trials, key=lambda it: it.rank)[: START.relaxed_starts]:
            self._relax_from(trial)
        if self.optima.lowest is not self.optima.current:
            self._model_about(self.optima.lowest)

    def move_on(self) -> bool:
        """After a search about one relaxed optimum, turn to the next. Returns whether there is one.

        The relaxed problem is first solved from the best schedule, which may lie in a new basin.
        """
        self.optima.current.is_searched = True
        self._relax_from(self.pool.best)
        if (following := self.optima.following(self.pool.to_beat - self.pool.least_gain)) is None:
            return False
        self._model_about(following)
        self.idle, self._turn, self._following = 0, 0, None
        return True

    def _relax_from(self, trial: Trial) -> None:
        if not self.is_convex and (optimum := self.optima.solved_from(trial.point, self._backend)):
            self.try_roundings(optimum)

    def _model_about(self, optimum: RelaxedOptimum) -> None:
        """Make `optimum` the relaxed solution that the calls' models are built about."""
        decisions, backend, pool = self.decisions, self._backend, self.pool
        self.optima.current, pool.relaxed = optimum, optimum.at.cost
        self._evaluator = evaluator = Evaluator(decisions, optimum.at, optimum.multipliers, backend)
        self.has_continuous_variables = bool(evaluator.continuous.any())
        self._modeller = Modeller(decisions, evaluator.continuous, optimum.at, optimum.multipliers)
        self.logic = self._modeller.logic
        self._selector = Selector(evaluator, self.logic, pool)
        self._planner = Planner(self._modeller, evaluator, pool, self._feedback, backend.capacity)

    def _forecast(self, schedules: Indices) -> Array:
        """(schedules, variables): estimates from the model about the relaxed solution.

        That model has the slopes of one alternative only, so it cannot forecast the others.
        """
        is_useful = self.has_continuous_variables and not self.has_alternatives
        if is_useful and (expansion := self._modeller.about_relaxed):
            model = quadratic_model(expansion, np.inf, self._random())
            coordinates = self.decisions.coordinates(schedules)
            return forecast(model, coordinates, self._evaluator.is_steered).points(expansion)
        return np.tile(self.optima.current.at.point, (len(schedules), 1))

    def step(self) -> None:
        """One call of the sampler, and the trial of its samples."""
        pool, before, following = self.pool, self.pool.best, None
        if call := self._planner.plan(self._turn, self._following, self._random()):
            bits = self._backend.sample(call.encoded.problem)
            samples = call.encoded.decode(bits)
            samples = samples[self._selector.are_legal(samples, call.centre.point)]
            legal = samples[~self.logic.violations(self.decisions.coordinates(samples)).any(axis=1)]
            self._feedback.note(call.is_direct, len(bits), len(legal), len(pool.unseen(legal)))
            following = (
                self._swept(call, samples)
                if self._is_sweeping(call)
                else self._tried(call, samples)
            )
            call.centre.visits += not call.is_direct
        self._turn, self._following = self._turn + (self._following is None), following
        self._count_call(before, is_idle=not (following and following.reached))

    @property
    def has_tight_limits(self) -> bool:
        """Whether a `walk` may help: limits that only the schedule moves keep out a cheaper one."""
        return not (self.has_continuous_variables or self._modeller.is_unstable) and bool(
            self.pool.bargain or self.walk.calls
        )

    def walk_step(self) -> None:
        """One call of the walk, which begins at the pool's bargain, and the samples' trials."""
        pool, before, walk = self.pool, self.pool.best, self.walk
        schedules = (pool.bargain or before).schedule if walk.schedule is None else walk.schedule
        point = self.decisions.placed(before.point, self.decisions.coordinates(schedules[None])[0])
        centre = next(self._evaluator.simulated(schedules[None], point[None]), before)
        if planned := self._planner.plan_walk(centre, walk, self._random()):
            call, limits = planned
            samples = call.encoded.decode(self._backend.sample(call.encoded.problem))
            samples = samples[self._selector.are_legal(samples, centre.point)]
            self._selector.try_samples(samples, call.around.model, centre, 0)
            walk.move(call.around, limits, samples)
        walk.calls += 1
        self._count_call(before)

    def _count_call(self, before: Trial, is_idle: bool = True) -> None:
        """`before` was the best trial. Unless `is_idle`, a call with no gain costs no patience."""
        pool = self.pool
        self.rounds += 1
        has_gained = pool.best.violation < (1 - SEARCH.least_repair) * before.violation
        has_gained |= before.cost - pool.to_beat > pool.least_gain or bool(
            before.violation and not pool.best.violation
        )
        self.idle = 0 if has_gained else self.idle + is_idle
        self.best_call = self.best_call if pool.best is before else self._backend.calls

    def snapshot(self) -> dict[str, Any]:
        following = self._following
        return {
            "pool": self.pool.snapshot(),
            "following": following.snapshot()
            if following and np.isfinite(following.cost)
            else None,
            "rounding": self.rounding,
            "walk": self.walk.snapshot(),
            "descents": self.descents,
            "optima": self.optima.snapshot(),
            "feedback": self._feedback.snapshot(),
            "counters": [self.rounds, self.idle, self.best_call, self._turn],
        }

    def restore(self, saved: dict[str, Any]) -> None:
        """Raises `KeyError`, `TypeError`, `IndexError` or `ValueError` if it does not fit."""
        if "optima" in saved:  # an earlier release knew only the first
            self.optima.restore(saved["optima"])
            self._model_about(self.optima.current)
        self.pool.restore(saved["pool"], self._evaluator)
        if saved["following"]:
            own = self._evaluator.restored(saved["following"])
            same = (it for it in self.pool.trials if it.snapshot() == own.snapshot())
            self._following = next(same, own)
        self.rounding = saved["rounding"] and float(saved["rounding"])
        if "walk" in saved:
            self.walk.restore(saved["walk"], self.decisions)
        self.descents = int(saved.get("descents", 0))
        self._feedback.restore(saved["feedback"])
        self.rounds, self.idle, self.best_call, self._turn = map(int, saved["counters"])

    def _random(self) -> np.random.Generator:
        return np.random.default_rng([self._seed, self.rounds])

    def _is_sweeping(self, call: Call) -> bool:
        """Whether the call's window ends before the span does."""
        segments = self.decisions.segment_of
        is_last = call.around.open[segments.argmax()]
        return call.around.model.expansion.is_partial and not is_last

    def _swept(self, call: Call, samples: Indices) -> Trial | None:
        """The centre of a sweep's next call: the best sample, simulated up to the next window."""
        order = self._selector.ranked(samples, call.around.model)[0]
        if not len(order):
            return call.centre if self._feedback.may_stiffen else None
        first, last = call.centre.reached, self.decisions.segment_of[call.around.open].max()
        node = first + max(int(SEARCH.kept * (last + 1 - first)), 1)
        following = self._evaluator.up_to(samples[order[0]], node)
        return following if following.reached == node else None

    def _tried(self, call: Call, samples: Indices) -> Trial | None:
        """Try the samples. Returns one that is to be the centre of the next call, if any."""
        centre, model, to_beat = call.centre, call.around.model, self.pool.to_beat
        found = self._selector.try_samples(
            samples, model, centre, int(call.is_direct or centre.violation > 0)
        )
        if not found:
            return None
        if not self.has_continuous_variables:
            self._feedback.note_trials(
                call.is_direct, model, self.decisions, found[: SEARCH.judged]
            )
        leader = min(found, key=lambda trial: trial.rank)
        is_near = leader.cost < to_beat + SEARCH.highest * model.gap
        if (call.is_direct and is_near) or leader.rank < centre.rank:
            return leader
        # A cheaper sample that breaks a limit may be one edit from a better feasible one.
        cheaper = [it for it in found if it.violation and it.cost < to_beat < np.inf]
        if cheaper and not centre.violation and call.around.random.random() < SEARCH.overstep:
            return min(cheaper, key=lambda it: it.violation / (to_beat - it.cost))
        return None
