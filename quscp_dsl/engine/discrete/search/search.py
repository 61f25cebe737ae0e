"""The search for a schedule: one sampler call after another, each about a good schedule.

The relaxed solution, rounded, is the first schedule. Every other one is a sample. Each call models
the problem to second order, encodes the schedules near a centre as bits, and has them sampled. New
legal samples are ranked by the model, and the best are simulated or solved. A sample that betters
its centre is the next centre. Otherwise the planner takes its next turn.
"""

from typing import Any

import numpy as np

from quscp_dsl.compiler.discrete.compiled import Discrete
from quscp_dsl.core.arrays import Indices
from quscp_dsl.core.binary import DiscreteBackend
from quscp_dsl.engine.discrete.decisions import Decisions
from quscp_dsl.engine.discrete.model.forecast import forecast
from quscp_dsl.engine.discrete.model.modeller import Modeller
from quscp_dsl.engine.discrete.model.quadratic import quadratic_model
from quscp_dsl.engine.discrete.pinning import switching_problem
from quscp_dsl.engine.discrete.search.feedback import Feedback
from quscp_dsl.engine.discrete.search.planner import Call, Planner
from quscp_dsl.engine.discrete.search.pool import Pool
from quscp_dsl.engine.discrete.search.selection import Selector
from quscp_dsl.engine.discrete.settings import SEARCH
from quscp_dsl.engine.discrete.trials import Evaluator, Trial
from quscp_dsl.engine.stages.state import SolverState
from quscp_dsl.transcription.problem import Restrictions


class Search:
    """`relaxed` is the solution of the convexified model.

    Attributes:
        rounding: The scaled cost of the first schedule, if it was feasible.
        rounds: The calls that were planned. One with nothing to choose between is not made.
        idle: How many of those have passed since the last better schedule.
        best_call: The call that gave the best schedule; 0 if none did.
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
        self.multipliers = np.nan_to_num(start.duals.multipliers(problem))
        self.decisions = decisions = Decisions(problem, discrete)
        self.relaxed = problem.evaluate(problem.point(values))
        self._evaluator = evaluator = Evaluator(decisions, self.relaxed, self.multipliers, backend)
        self.has_continuous_variables = bool(evaluator.continuous.any())
        self._modeller = Modeller(decisions, evaluator.continuous, self.relaxed, self.multipliers)
        self.logic, self.pool = self._modeller.logic, Pool(self.relaxed.cost)
        self._feedback, self._selector = Feedback(), Selector(evaluator, self.logic, self.pool)
        self._planner = Planner(
            self._modeller, evaluator, self.pool, self._feedback, backend.capacity
        )
        self.rounding: float | None = None
        self.rounds = self.idle = self.best_call = self._turn = 0
        self._following: Trial | None = None

    def start_from(self, schedule: Indices) -> None:
        """Try a schedule that is not a sample, if it is legal: the rounded one, or the user's."""
        schedules, points = schedule[None], self.relaxed.point[None]
        if not self._selector.are_legal(schedules, self.relaxed.point)[0]:
            return
        if self.has_continuous_variables and (expansion := self._modeller.about_relaxed):
            model = quadratic_model(expansion, np.inf, self._random())
            coordinates = self.decisions.coordinates(schedules)
            points = forecast(model, coordinates, self._evaluator.is_steered).points(expansion)
        self._selector.try_schedules(schedules, points)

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
        self.rounds += 1
        has_gained = pool.best.violation < (1 - SEARCH.least_repair) * before.violation
        has_gained |= before.cost - pool.to_beat > pool.least_gain or bool(
            before.violation and not pool.best.violation
        )
        self.idle = 0 if has_gained else self.idle + (not (following and following.reached))
        self.best_call = self.best_call if pool.best is before else self._backend.calls

    def snapshot(self) -> dict[str, Any]:
        following = self._following
        return {
            "pool": self.pool.snapshot(),
            "following": following.snapshot()
            if following and np.isfinite(following.cost)
            else None,
            "rounding": self.rounding,
            "feedback": self._feedback.snapshot(),
            "counters": [self.rounds, self.idle, self.best_call, self._turn],
        }

    def restore(self, saved: dict[str, Any]) -> None:
        """Raises `KeyError`, `TypeError`, `IndexError` or `ValueError` if it does not fit."""
        self.pool.restore(saved["pool"], self._evaluator)
        if saved["following"]:
            own = self._evaluator.restored(saved["following"])
            same = (it for it in self.pool.trials if it.snapshot() == own.snapshot())
            self._following = next(same, own)
        self.rounding = saved["rounding"] and float(saved["rounding"])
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
        """The best sample, as far as the next window."""
        order = self._selector.ranked(samples, call.around.model)[0]
        if not len(order):
            return call.centre if self._feedback.may_stiffen else None
        first, last = call.centre.reached, self.decisions.segment_of[call.around.open].max()
        node = first + max(int(SEARCH.kept * (last + 1 - first)), 1)
        following = self._evaluator.up_to(samples[order[0]], node)
        return following if following.reached == node else None

    def _tried(self, call: Call, samples: Indices) -> Trial | None:
        """Try the samples. Returns the centre of the next call, if they open a way."""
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
        # The way to a better schedule may lead over a limit and back.
        cheaper = [it for it in found if it.violation and it.cost < to_beat < np.inf]
        if cheaper and not centre.violation and call.around.random.random() < SEARCH.overstep:
            return min(cheaper, key=lambda it: it.violation / (to_beat - it.cost))
        return None
