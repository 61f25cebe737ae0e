"""A walk along tight limits, for a model with no continuous variable to choose.

Where feasible schedules are few and far apart, the way from one to a better one leads through
schedules that break a limit. Each call of the walk samples one or two edits of its present schedule
(`encodings.pairs`), and it moves to the sample of least merit that it has not visited, even if that
is worse. Where no sample is better, the price of each broken limit rises, as in Morris's breakout
method (1993). At a feasible schedule, all prices fall.
"""

from typing import Any

import numpy as np

from quscp_dsl.core.arrays import Array, Indices
from quscp_dsl.engine.discrete.decisions import Decisions
from quscp_dsl.engine.discrete.encodings.neighbourhood import Neighbourhood
from quscp_dsl.engine.discrete.encodings.pairs import Limits
from quscp_dsl.engine.discrete.search.pool import schedule_key
from quscp_dsl.engine.discrete.settings import WALK


class Walk:
    """The walk's position, its prices, and the schedules that it has visited.

    Attributes:
        schedule: The centre of its next call; None before its first.
        calls: How many calls it has made.
    """

    def __init__(self) -> None:
        self.schedule: Indices | None = None
        self.calls = 0
        self._weights, self._visited = np.zeros(0), set[str]()

    def prices(self, around: Neighbourhood, limits: Limits) -> Array:
        """(rows,) of a step of violation. They begin at the cost of a typical decision."""
        if len(self._weights) != len(limits.offsets):
            self._weights = np.ones(len(limits.offsets))
        slopes = np.abs(around.model.gradient)
        return self._weights * (slopes[slopes > 0].mean() if slopes.any() else 1.0)

    def move(self, around: Neighbourhood, limits: Limits, samples: Indices) -> None:
        """Take the best of these legal samples that is new, and adapt the prices."""
        self._visited.add(schedule_key(around.centre))
        new = samples[[schedule_key(it) not in self._visited for it in samples]]
        coordinates = around.decisions.coordinates(np.vstack([around.centre, new]))
        violations = limits.violations(coordinates)
        here, *merits = around.model.values(coordinates) + violations @ self.prices(around, limits)
        if not violations[0].any():
            self._weights = np.maximum(self._weights * WALK.fall, WALK.least_weight)
        elif min(merits, default=np.inf) >= here:
            self._weights = np.minimum(self._weights * WALK.rise ** (violations[0] > 0), 1e4)
        self.schedule = new[np.argmin(merits)] if len(new) else around.centre

    def snapshot(self) -> dict[str, Any]:
        return {
            "schedule": None if self.schedule is None else self.schedule.tolist(),
            "calls": self.calls,
            "weights": self._weights.tolist(),
            "visited": sorted(self._visited),
        }

    def restore(self, saved: dict[str, Any], decisions: Decisions) -> None:
        """Raises `KeyError`, `TypeError`, `IndexError` or `ValueError` if it does not fit."""
        if saved["schedule"] is not None:
            self.schedule = np.array(saved["schedule"], dtype=np.intp).reshape(decisions.slots)
            decisions.coordinates(self.schedule[None])
        self.calls, self._visited = int(saved["calls"]), set(map(str, saved["visited"]))
        self._weights = np.array(saved["weights"], dtype=float)
