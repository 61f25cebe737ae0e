"""The schedules that have been tried, and the best of them."""

from hashlib import blake2b
from typing import Any

import numpy as np

from quscp_dsl.core.arrays import Indices
from quscp_dsl.engine.discrete.settings import SEARCH
from quscp_dsl.engine.discrete.trials import Evaluator, Trial


class Pool:
    """`trials` are the best so far, in order, of `tried` in all. Costs are scaled.

    Attributes:
        relaxed: The cost of the relaxed solution.
        least_gain: The least difference in cost that counts.
        bargain: The schedule that breaks its limits least, of those cheaper than the best.
        diverged: How many schedules were left out because their simulation diverged.
    """

    def __init__(self, relaxed: float) -> None:
        self.relaxed = relaxed
        self.trials: list[Trial] = []
        self.bargain: Trial | None = None
        self.tried = self.diverged = 0
        self._seen: set[str] = set()

    def __bool__(self) -> bool:
        return bool(self.trials)

    @property
    def least_gain(self) -> float:
        return SEARCH.least_gain * max(abs(self.relaxed), SEARCH.least_cost)

    @property
    def best(self) -> Trial:
        return self.trials[0]

    @property
    def to_beat(self) -> float:
        """The least cost of a feasible schedule; infinite if there is none yet."""
        return self.best.cost if self and not self.best.violation else np.inf

    @property
    def gap(self) -> float:
        """The distance from the relaxed cost to `to_beat`, but at least `least_gain`."""
        return max(abs(self.to_beat - self.relaxed), self.least_gain)

    @property
    def is_level(self) -> bool:
        """Whether the best schedule costs the same as the relaxed solution."""
        return self.gap <= self.least_gain

    def unseen(self, schedules: Indices) -> Indices:
        """The distinct rows of `schedules` (schedules, slots) that have not been marked as seen."""
        numbers = {schedule_key(schedule): number for number, schedule in enumerate(schedules)}
        return schedules[[number for key, number in numbers.items() if key not in self._seen]]

    def mark(self, schedules: Indices) -> None:
        self._seen.update(map(schedule_key, schedules))

    def add(self, trial: Trial) -> Trial:
        """A schedule that is tried again keeps its better trial."""
        self.tried += schedule_key(trial.schedule) not in self._seen
        self.mark(trial.schedule[None])
        ordered = sorted([*self.trials, trial], key=lambda each: each.rank)
        firsts = {each.schedule.tobytes(): each for each in reversed(ordered)}
        self.trials = [it for it in ordered if firsts[it.schedule.tobytes()] is it][: SEARCH.pool]
        offered = (it for it in (self.bargain, trial) if it and it.violation and not it.reached)
        cheaper = (it for it in offered if it.cost < self.to_beat - self.least_gain)
        self.bargain = min(cheaper, key=lambda each: each.rank, default=None)
        return trial

    def least_explored(self, random: np.random.Generator) -> Trial:
        """A good schedule in a seldom visited area, as the centre of the next call.

        A trial's `visits` counts the sampler calls that searched its neighbourhood. The trial i
        that is chosen minimises

            Σ over j of visits[j] / (1 + slots in which i and j differ)

        plus a handicap that grows with its rank and has a random part.
        """
        schedules = np.array([trial.schedule for trial in self.trials])
        visits = np.array([trial.visits for trial in self.trials])
        crowding = (visits / (1 + (schedules[:, None] != schedules).sum(axis=2))).sum(axis=1)
        handicaps = np.arange(len(visits)) / SEARCH.pool + random.random(len(visits)) / 2
        return self.trials[int(np.argmin(crowding + SEARCH.handicap * handicaps))]

    def snapshot(self) -> dict[str, Any]:
        trials = [trial.snapshot() for trial in self.trials if np.isfinite(trial.cost)]
        counts = {
            "bargain": self.bargain and self.bargain.snapshot(),
            "tried": self.tried,
            "diverged": self.diverged,
        }
        return {"trials": trials, "seen": sorted(self._seen)} | counts

    def restore(self, saved: dict[str, Any], evaluator: Evaluator) -> None:
        self.trials = [evaluator.restored(each) for each in saved["trials"]]
        self.tried, self._seen = int(saved["tried"]), set(map(str, saved["seen"]))
        self.bargain = evaluator.restored(saved["bargain"]) if saved.get("bargain") else None
        self.diverged = int(saved.get("diverged", 0))


def schedule_key(schedule: Indices) -> str:
    """A short name by which a schedule is known again."""
    return blake2b(schedule.astype(np.int32).tobytes(), digest_size=8).hexdigest()
