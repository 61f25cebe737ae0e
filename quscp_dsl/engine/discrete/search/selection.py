"""Which of a call's samples are worth a simulation or a solve."""

import numpy as np

from quscp_dsl.core.arrays import Array, Indices, Mask
from quscp_dsl.engine.discrete.model.forecast import Forecast, forecast
from quscp_dsl.engine.discrete.model.quadratic import Quadratic
from quscp_dsl.engine.discrete.rules.dwell import dwells_at, obeys
from quscp_dsl.engine.discrete.rules.logic import Logic
from quscp_dsl.engine.discrete.search.pool import Pool
from quscp_dsl.engine.discrete.settings import SEARCH
from quscp_dsl.engine.discrete.trials import Evaluator, Origin, Trial


class Selector:
    """Ranks samples and tries the best. The trials go into the `pool`."""

    def __init__(self, evaluator: Evaluator, logic: Logic, pool: Pool) -> None:
        self._evaluator, self._decisions = evaluator, evaluator.decisions
        self._logic, self._pool = logic, pool

    def are_legal(self, schedules: Indices, point: Array) -> Mask:
        """(schedules,) which obey the dwells, at the times of `point`, and take allowed values."""
        return obeys(dwells_at(self._decisions, point), schedules) & self._logic.allows(schedules)

    def ranked(self, schedules: Indices, model: Quadratic) -> tuple[Indices, Forecast]:
        """The most promising schedules in order, and the forecast of all.

        One that breaks the logic more than the best schedule does is left out.
        """
        coordinates = self._decisions.coordinates(np.vstack([schedules, self._pool.best.schedule]))
        missed = self._logic.violations(coordinates).sum(axis=1)
        expected = forecast(model, coordinates[:-1], self._evaluator.is_steered)
        order = np.lexsort((expected.costs, expected.violations > 0, missed[:-1]))
        return order[missed[order] <= missed[-1]][: SEARCH.simulated], expected

    def try_samples(
        self, samples: Indices, model: Quadratic, centre: Trial, at_least: int
    ) -> list[Trial]:
        """The trials of the new samples that promise to gain, and of the first `at_least`."""
        schedules = self._pool.unseen(samples)
        order, expected = self.ranked(schedules, model)
        if self._evaluator.is_steered:
            is_promising = expected.costs < self._pool.to_beat + SEARCH.promising * model.gap
            is_promising = (is_promising & (expected.violations == 0))[order]
            is_promising[:at_least] = True
            order = order[is_promising]
        if not len(order):
            return []
        points = self._placed(schedules[order], expected.points(model.expansion)[order])
        if not self._evaluator.continuous.any():
            return self._simulated(schedules[order], points, Origin.SAMPLER)
        if self._evaluator.is_flat:
            return self._solved_if_cheaper(schedules[order], points)
        pairs = list(zip(schedules[order], points, strict=True))[: SEARCH.solved]
        return [self._solved(*pair, centre.multipliers, Origin.SAMPLER) for pair in pairs]

    def try_all(self, schedules: Indices, points: Array, origin: Origin) -> list[Trial]:
        """The trials of schedules that are no samples, from these estimates of their variables."""
        evaluator, pool, points = self._evaluator, self._pool, self._placed(schedules, points)
        if not evaluator.continuous.any():
            return self._simulated(schedules, points, origin)
        found = []
        for schedule, point in zip(schedules, points, strict=True):
            if evaluator.is_flat and evaluator.flat_costs(point[None])[0] > pool.to_beat:
                pool.mark(schedule[None])
            else:
                found.append(self._solved(schedule, point, None, origin))
        return found

    def _placed(self, schedules: Indices, points: Array) -> Array:
        layout, coordinates = self._decisions.problem.layout, self._decisions.coordinates(schedules)
        return self._decisions.placed(points.clip(layout.lower, layout.upper), coordinates)

    def _simulated(self, schedules: Indices, points: Array, origin: Origin) -> list[Trial]:
        """If all diverge and the pool is empty, it gets the first as far as that stays finite."""
        evaluator, pool = self._evaluator, self._pool
        found = list(evaluator.simulated(schedules, points))
        pool.diverged += len(schedules) - len(found)
        if not (found or pool):
            found = [evaluator.up_to(schedules[0], self._decisions.problem.segments)]
        for trial in found:
            trial.origin = origin.value
            pool.add(trial)
        pool.mark(schedules)
        return found

    def _solved(
        self, schedule: Indices, point: Array, multipliers: Array | None, origin: Origin
    ) -> Trial:
        trial = self._evaluator.solved(schedule, point, multipliers, self._pool.to_beat)
        trial.origin = origin.value
        return self._pool.add(trial)

    def _solved_if_cheaper(self, schedules: Indices, points: Array) -> list[Trial]:
        """Where the schedule alone decides the cost, solve only samples that would be the best.

        One that costs less than the relaxed solution is feasible only if that solution is not the
        global one. Such a sample is solved only if the call has no other.
        """
        pool, found, doubtful = self._pool, list[Trial](), []
        costs = self._evaluator.flat_costs(points) + pool.least_gain
        for schedule, point, cost in zip(schedules, points, costs, strict=True):
            if cost >= pool.to_beat:
                pool.mark(schedule[None])
            elif cost < pool.relaxed:
                doubtful.append((schedule, point))
            elif len(found) < SEARCH.solved:
                found.append(self._solved(schedule, point, None, Origin.SAMPLER))
        if doubtful and not found:
            trial = self._evaluator.solved(*doubtful[0], None, pool.to_beat)
            found = [] if trial.violation else [pool.add(trial)]
            pool.mark(trial.schedule[None])
        return found
