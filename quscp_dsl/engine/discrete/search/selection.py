"""Which of a call's samples are worth a simulation or a solve."""

import numpy as np

from quscp_dsl.core.arrays import Array, Indices, Mask
from quscp_dsl.engine.discrete.model.forecast import Forecast, forecast
from quscp_dsl.engine.discrete.model.quadratic import Quadratic
from quscp_dsl.engine.discrete.rules.dwell import dwells_at, obeys
from quscp_dsl.engine.discrete.rules.logic import Logic
from quscp_dsl.engine.discrete.search.pool import Pool
from quscp_dsl.engine.discrete.settings import SEARCH
from quscp_dsl.engine.discrete.trials import Evaluator, Trial


class Selector:
    """Every trial that it has made goes into the `pool`."""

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
        """The trials of the promising new ones, and of `at_least` so many if there are."""
        schedules = self._pool.unseen(samples)
        order, expected = self.ranked(schedules, model)
        if self._evaluator.is_steered:
            is_promising = expected.costs < self._pool.to_beat + SEARCH.promising * model.gap
            is_promising = (is_promising & (expected.violations == 0))[order]
            is_promising[:at_least] = True
            order = order[is_promising]
        if not len(order):
            return []
        points = expected.points(model.expansion)[order]
        return self.try_schedules(schedules[order], points, centre.multipliers)

    def try_schedules(
        self, schedules: Indices, points: Array, multipliers: Array | None = None
    ) -> list[Trial]:
        """From these estimates of their variables. The most promising come first."""
        evaluator, pool, layout = self._evaluator, self._pool, self._decisions.problem.layout
        coordinates = self._decisions.coordinates(schedules)
        points = self._decisions.placed(points.clip(layout.lower, layout.upper), coordinates)
        if not evaluator.continuous.any():
            pool.mark(schedules)
            found = [pool.add(trial) for trial in evaluator.simulated(schedules, points)]
            return found if pool else [pool.add(evaluator.up_to(schedules[0], layout.segments))]
        found, costs = [], np.full(len(schedules), np.nan)
        if evaluator.is_flat and pool:
            costs, multipliers = evaluator.flat_costs(points) + pool.least_gain, None
        for schedule, point, cost in zip(schedules, points, costs, strict=True):
            if cost >= pool.to_beat or cost < pool.relaxed:  # no better, or not feasible
                pool.mark(schedule[None])
            elif len(found) < SEARCH.solved:
                found.append(pool.add(evaluator.solved(schedule, point, multipliers, pool.to_beat)))
        return found
