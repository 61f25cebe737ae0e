"""The search for a schedule: one sampler call after another, each about a good schedule.

The relaxed solution, rounded, is the first schedule. Every other one is a sample. Each call models
the problem to second order, encodes the schedules near a centre as bits, and has them sampled. New
legal samples are ranked by the model, and the best are simulated or solved. A sample that betters
its centre is the next centre. Otherwise the search turns to the next of `_CYCLE`.

Unstable dynamics magnify the errors of a model, and make its QUBO too ill-conditioned to sample.
The call about the relaxed solution then becomes a sweep: a window of decisions is sampled while
later ones stay relaxed, its first part is kept and simulated, and the next window starts there.
"""

from typing import Any

import numpy as np

from quscp_dsl.compiler.discrete.compiled import Discrete
from quscp_dsl.core.arrays import Array, Indices, Mask
from quscp_dsl.core.binary import DiscreteBackend
from quscp_dsl.engine.discrete.decisions import Decisions
from quscp_dsl.engine.discrete.encodings.direct import encode_directly
from quscp_dsl.engine.discrete.encodings.edits import encode_edits
from quscp_dsl.engine.discrete.encodings.neighbourhood import Encoded, Neighbourhood
from quscp_dsl.engine.discrete.feedback import Feedback
from quscp_dsl.engine.discrete.model.forecast import forecast
from quscp_dsl.engine.discrete.model.modeller import Modeller
from quscp_dsl.engine.discrete.model.quadratic import Quadratic, quadratic_model
from quscp_dsl.engine.discrete.pinning import switching_problem
from quscp_dsl.engine.discrete.pool import Pool
from quscp_dsl.engine.discrete.rules.dwell import dwells_at, obeys
from quscp_dsl.engine.discrete.settings import ENCODING, SEARCH
from quscp_dsl.engine.discrete.trials import Evaluator, Trial
from quscp_dsl.engine.stages.state import SolverState
from quscp_dsl.transcription.problem import Restrictions

# For each call: whether its encoding is direct, and the point that its model is about.
_CYCLE = ((True, "relaxed"), (False, "best"), (False, "other"), (True, "best"), (False, "other"))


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
        self.decisions = Decisions(problem, discrete)
        self.relaxed = problem.evaluate(problem.point(values))
        self._evaluator = Evaluator(self.decisions, self.relaxed, self.multipliers, backend)
        self.has_continuous_variables = bool(self._evaluator.continuous.any())
        self._modeller = Modeller(
            self.decisions, self._evaluator.continuous, self.relaxed, self.multipliers
        )
        self.logic, self.pool = self._modeller.logic, Pool()
        self.rounding: float | None = None
        self.rounds = self.idle = self.best_call = self._turn = 0
        self._next: Trial | None = None
        self._least_gain = SEARCH.least_gain * max(abs(self.relaxed.cost), SEARCH.least_cost)
        self._feedback = Feedback()

    @property
    def has_no_gap(self) -> bool:
        """The best schedule is as good as the relaxed solution."""
        return abs(self.pool.to_beat - self.relaxed.cost) <= self._least_gain

    def start_from(self, schedule: Indices) -> None:
        """Try a schedule that is not a sample, if it is legal: the rounded one, or the user's."""
        if self._are_legal(schedule[None], self.relaxed.point)[0]:
            coordinates, points = (
                self.decisions.coordinates(schedule[None]),
                self.relaxed.point[None],
            )
            if self.has_continuous_variables and (expansion := self._modeller.about_relaxed):
                model = quadratic_model(expansion, np.inf, self._random())
                points = forecast(model, coordinates, not self._evaluator.is_flat)[1]
            self._try(schedule[None], self._placed(points, coordinates), None)

    def step(self) -> None:
        """One call of the sampler, and the trial of its samples."""
        random, pool, before = self._random(), self.pool, self.pool.best
        is_direct, centre, around = self._planned(random)
        self._turn, self._next = self._turn + (self._next is None), None
        if around and (encoded := self._encoded(around, is_direct)):
            bits = self._backend.sample(encoded.problem)
            samples = encoded.decode(bits)
            samples = samples[self._are_legal(samples, centre.point)]
            meets_logic = ~self.logic.violations(self.decisions.coordinates(samples)).any(axis=1)
            new = len(pool.unseen(samples[meets_logic]))
            self._feedback.note(is_direct, len(bits), int(meets_logic.sum()), new)
            self._next = self._successor(samples, around, centre, is_direct)
        centre.visits += not is_direct
        self.rounds += 1
        has_gained = pool.best.violation < (1 - SEARCH.least_repair) * before.violation
        has_gained |= before.cost - pool.to_beat > self._least_gain
        self.idle = 0 if has_gained else self.idle + (not (self._next and self._next.reached))
        self.best_call = self.best_call if pool.best is before else self._backend.calls

    def snapshot(self) -> dict[str, Any]:
        is_saved = self._next and np.isfinite(self._next.cost)
        return {
            "pool": self.pool.snapshot(),
            "next": self._next.snapshot() if self._next and is_saved else None,
            "rounding": self.rounding,
            "feedback": self._feedback.snapshot(),
            "counters": [self.rounds, self.idle, self.best_call, self._turn],
        }

    def restore(self, saved: dict[str, Any]) -> None:
        """Raises `KeyError`, `TypeError`, `IndexError` or `ValueError` if it does not fit."""
        self.pool.restore(saved["pool"], self._evaluator)
        if saved["next"]:
            own = self._evaluator.restored(saved["next"])
            same = (it for it in self.pool.trials if it.snapshot() == own.snapshot())
            self._next = next(same, own)
        self.rounding = saved["rounding"] and float(saved["rounding"])
        self._feedback.restore(saved["feedback"])
        self.rounds, self.idle, self.best_call, self._turn = map(int, saved["counters"])

    def _random(self) -> np.random.Generator:
        return np.random.default_rng([self._seed, self.rounds])

    def _planned(self, random: np.random.Generator) -> tuple[bool, Trial, Neighbourhood | None]:
        """Whether the next call's encoding is direct, its centre, and what it may change."""
        decisions, modeller, pool = self.decisions, self._modeller, self.pool
        is_direct, about = (False, "next") if self._next else _CYCLE[self._turn % len(_CYCLE)]
        centre = self._next or (pool.least_explored(random) if about == "other" else pool.best)
        if modeller.is_unstable and (is_direct or centre.reached):
            if not self._next:
                is_fresh = about == "relaxed" or pool.best.reached
                node = 0 if is_fresh else int(random.integers(self.problem.segments * 2 // 3 + 1))
                centre = self._evaluator.up_to(centre.schedule, node)
            slots = int(min(ENCODING.direct_bits, self._backend.capacity or np.inf)) // 2
            is_direct, (expansion, window) = (
                True,
                modeller.ahead(centre.point, centre.reached, slots),
            )
        else:
            own = None if self._evaluator.is_flat else centre.multipliers
            # Far from a schedule, its own active limits mislead more than the relaxed ones do.
            is_relaxed = about == "relaxed" or centre.reached > 0
            is_relaxed |= self.has_continuous_variables and random.random() < 0.5
            expansion, window = modeller.about(
                centre.point, own, centre.schedule, is_relaxed, random
            )
        if expansion is None:
            return is_direct, centre, None
        gap = max(abs(pool.to_beat - self.relaxed.cost), self._least_gain)
        model = quadratic_model(
            expansion, gap, random, is_direct or random.random() < SEARCH.aiming
        )
        above = model.values(decisions.coordinates(centre.schedule[None]))[0] - self.relaxed.cost
        around = Neighbourhood(
            decisions,
            self.logic,
            dwells_at(decisions, centre.point),
            model,
            centre.schedule,
            window,
            modeller.unsettled(centre.schedule),
            model.gap
            if expansion.is_partial
            else float(np.clip(above, model.gap, SEARCH.highest * model.gap)),
            self._feedback.stiffness(is_direct),
            self._feedback.noise(is_direct) * random.random(),
            random,
        )
        return is_direct, centre, around

    def _encoded(self, around: Neighbourhood, is_direct: bool) -> Encoded | None:
        capacity = self._backend.capacity or np.inf
        direct_bits = int(min(ENCODING.direct_bits, capacity))
        if is_direct and (encoded := encode_directly(around, direct_bits)):
            return encoded
        others = [trial.schedule for trial in self.pool.trials]
        edits = encode_edits(around, others, int(min(ENCODING.edit_bits, capacity)))
        return edits or encode_directly(around, direct_bits)

    def _successor(
        self, samples: Indices, around: Neighbourhood, centre: Trial, is_direct: bool
    ) -> Trial | None:
        """Try the legal `samples`. Returns the centre of the next call, if they open a way."""
        decisions, model = self.decisions, around.model
        if model.expansion.is_partial:
            stop = int(decisions.segment_of[around.open].max()) + 1
            if not len(samples):
                return centre if self._feedback.may_stiffen else None
            if stop <= decisions.segment_of.max():
                best = samples[self._ranked(samples, model)[0][:1]]
                node = centre.reached + max(int(SEARCH.kept * (stop - centre.reached)), 1)
                following = best.size and self._evaluator.up_to(best[0], node)
                return following if following and following.reached == node else None
        schedules = self.pool.unseen(samples)
        order, values, points = self._ranked(schedules, model)
        if self.has_continuous_variables and not self._evaluator.is_flat:
            is_promising = values[order] < self.pool.to_beat + SEARCH.promising * model.gap
            order = order[is_promising | (np.arange(len(order)) < is_direct)]
        found = self._try(schedules[order], points[order], centre) if len(order) else []
        leader = min(found, key=lambda trial: trial.rank, default=None)
        return leader if leader and (is_direct or leader.rank < centre.rank) else None

    def _are_legal(self, schedules: Indices, point: Array) -> Mask:
        return obeys(dwells_at(self.decisions, point), schedules) & self.logic.allows(schedules)

    def _ranked(self, schedules: Indices, model: Quadratic) -> tuple[Indices, Array, Array]:
        """The most promising schedules in order, and the forecast costs and points of all.

        One that breaks the logic more than the best schedule does is left out.
        """
        coordinates = self.decisions.coordinates(np.vstack([schedules, self.pool.best.schedule]))
        *missed, so_far = self.logic.violations(coordinates).sum(axis=1)
        coordinates = coordinates[:-1]
        closely = self.has_continuous_variables and not self._evaluator.is_flat
        values, points = forecast(model, coordinates, closely)
        order = np.lexsort((values, model.violations(coordinates) > 0, missed))
        order = order[np.array(missed)[order] <= so_far][: SEARCH.simulated]
        return order, values, self._placed(points, coordinates)

    def _placed(self, points: Array, coordinates: Array) -> Array:
        layout = self.problem.layout
        return self.decisions.placed(points.clip(layout.lower, layout.upper), coordinates)

    def _try(self, schedules: Indices, points: Array, centre: Trial | None) -> list[Trial]:
        """`points` hold the schedules, of which the most promising come first."""
        evaluator, pool, found = self._evaluator, self.pool, []
        if not self.has_continuous_variables:
            pool.mark(schedules)
            found = [pool.add(trial) for trial in evaluator.simulated(schedules, points)]
            return (
                found if pool else [pool.add(evaluator.up_to(schedules[0], self.problem.segments))]
            )
        costs, own = np.full(len(schedules), np.nan), centre.multipliers if centre else None
        if evaluator.is_flat and pool:
            costs, own = evaluator.flat_costs(points), None
        for schedule, point, cost in zip(schedules, points, costs, strict=True):
            # Below the relaxed value a schedule cannot be feasible.
            if (
                cost + self._least_gain >= pool.to_beat
                or cost + self._least_gain < self.relaxed.cost
            ):
                pool.mark(schedule[None])
            elif len(found) < SEARCH.solved:
                found.append(pool.add(evaluator.solved(schedule, point, own, pool.to_beat)))
        return found
