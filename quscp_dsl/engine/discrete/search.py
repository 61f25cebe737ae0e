"""The search for a schedule: one sampler call after another, each about a good schedule.

The relaxed solution, rounded, is the first schedule. Every other one is a sample. Each call models
the problem to second order, encodes the schedules near a centre as bits, and has them sampled. New
legal samples are ranked by the model, and the best are simulated or solved. A sample that betters
its centre is the next centre. Otherwise the search turns to the next of `_CYCLE`.
"""

from hashlib import blake2b
from typing import Any

import numpy as np

from quscp_dsl.compiler.discrete.compiled import Discrete
from quscp_dsl.core.arrays import Array, Indices, Mask
from quscp_dsl.core.binary import DiscreteBackend
from quscp_dsl.engine.discrete.decisions import Decisions
from quscp_dsl.engine.discrete.dwell import dwells_at, obeys
from quscp_dsl.engine.discrete.encodings.direct import encode_directly
from quscp_dsl.engine.discrete.encodings.edits import encode_edits
from quscp_dsl.engine.discrete.encodings.neighbourhood import Encoded, Neighbourhood
from quscp_dsl.engine.discrete.expansion import Expander, Expansion
from quscp_dsl.engine.discrete.logic import Logic
from quscp_dsl.engine.discrete.pinning import switching_problem
from quscp_dsl.engine.discrete.quadratic import Quadratic, quadratic_model
from quscp_dsl.engine.discrete.rounding import Runs, rounded
from quscp_dsl.engine.discrete.settings import ENCODING, SEARCH
from quscp_dsl.engine.discrete.trials import Evaluator, Trial
from quscp_dsl.engine.stages.state import SolverState
from quscp_dsl.transcription.problem import Restrictions

# Each: whether the encoding is direct, and the point of the model.
_CYCLE = ((True, "relaxed"), (False, "best"), (False, "other"), (True, "best"), (False, "other"))


class Search:
    """`relaxed` is the solution of the convexified model.

    Attributes:
        pool: The best trials, in order.
        rounding: The scaled cost of the first schedule, if it was feasible.
        rounds: The calls that were planned. One with nothing to choose between is not made.
    """

    def __init__(
        self, relaxed: SolverState, discrete: Discrete, backend: DiscreteBackend, seed: int
    ) -> None:
        self._backend, self._seed = backend, seed
        old, values, start = relaxed.problem, relaxed.evaluation.values, relaxed.warm_start
        assert start.duals and start.scales is not None
        self.problem = switching_problem(
            old.form, old.mesh, values, discrete, Restrictions(), start.scales
        )
        point = self.problem.point(values)
        self.multipliers = np.nan_to_num(start.duals.multipliers(self.problem))
        self.decisions = decisions = Decisions(self.problem, discrete)
        self.relaxed = self.problem.evaluate(point)
        self._evaluator = Evaluator(decisions, self.relaxed, self.multipliers, backend)
        self._expander = Expander(decisions, self._evaluator.continuous, self.relaxed)
        self.logic: Logic = self._expander.logic
        self._about_relaxed: Expansion | None = None
        shares = [decisions.shares(point, track).max(axis=1) for track in decisions.tracks]
        self._is_between = np.concatenate(shares) < 0.99
        self.pool: list[Trial] = []
        self.rounding: float | None = None
        self.rounds = self.idle = self.tried = self._turn = self.best_call = 0
        self._seen: set[str] = set()
        self._next: Trial | None = None

    @property
    def best(self) -> Trial:
        return self.pool[0]

    @property
    def has_continuous_variables(self) -> bool:
        return bool(self._evaluator.continuous.any())

    @property
    def has_no_gap(self) -> bool:
        """The best schedule is as good as the relaxed solution."""
        return not self.best.violation and self.best.cost <= self.relaxed.cost + self._least_gain

    def rounded(self) -> Indices | None:
        """The relaxed solution as a schedule; None if none obeys the dwell rules."""
        decisions, dwells = self.decisions, dwells_at(self.decisions, self.relaxed.point)
        pairs = zip(decisions.tracks, self.logic.allowed, strict=True)
        runs = [Runs(track, allowed, dwells) for track, allowed in pairs]
        if not all(own.exist for own in runs):
            return None
        return rounded(decisions, self.logic, runs, self.relaxed.point)

    def start_from(self, schedule: Indices, point: Array | None = None) -> None:
        """Try a schedule that is not a sample: the rounded one, or one that the user gave."""
        random, coordinates = self._random(), self.decisions.coordinates(schedule[None])[0]
        if point is None:
            point = self.relaxed.point
            if (
                self.has_continuous_variables
                and self._is_small
                and (own := self._expansion(None, random)[0])
            ):
                point = self._model(own, random).point(coordinates)
        self._try(schedule[None], self._placed(point, coordinates)[None], None)

    def step(self) -> None:
        """One call of the sampler, and the trial of its samples."""
        random, before = self._random(), self.best
        is_direct, about = (False, "next") if self._next else _CYCLE[self._turn % len(_CYCLE)]
        centre = self._next or (self._other(random) if about == "other" else self.best)
        expansion, is_open = self._expansion(None if about == "relaxed" else centre, random)
        found: list[Trial] = []
        if expansion:
            around = self._neighbourhood(centre, self._model(expansion, random), is_open, random)
            if encoded := self._encoded(around, is_direct):
                samples = encoded.decode(self._backend.sample(encoded.problem))
                found = self._try_samples(samples, around, centre)
        centre.visits += not is_direct
        self._turn += self._next is None
        leader = min(found, key=lambda trial: trial.rank, default=None)
        self._next = leader if leader and (is_direct or leader.rank < centre.rank) else None
        self.rounds += 1
        gained = before.violation - self.best.violation > 0.01 * before.violation
        gained |= not self.best.violation and before.cost - self.best.cost > self._least_gain
        self.idle = 0 if gained else self.idle + 1
        self.best_call = self.best_call if self.best is before else self._backend.calls

    def snapshot(self) -> dict[str, Any]:
        return {
            "pool": [trial.snapshot() for trial in self.pool if np.isfinite(trial.cost)],
            "next": self._next and self._next.snapshot(),
            "seen": sorted(self._seen),
            "rounding": self.rounding,
            "counters": [self.rounds, self.idle, self.tried, self._turn, self.best_call],
        }

    def restore(self, saved: dict[str, Any]) -> None:
        """Raises `KeyError`, `TypeError`, `IndexError` or `ValueError` if it does not fit."""
        self.pool = [self._evaluator.restored(each) for each in saved["pool"]]
        self._next = saved["next"] and self._evaluator.restored(saved["next"])
        for trial in self.pool:
            if self._next and np.array_equal(trial.schedule, self._next.schedule):
                self._next = trial
        self._seen = set(map(str, saved["seen"]))
        self.rounding = saved["rounding"] and float(saved["rounding"])
        self.rounds, self.idle, self.tried, self._turn, self.best_call = map(int, saved["counters"])

    @property
    def _least_gain(self) -> float:
        return SEARCH.least_gain * max(abs(self.relaxed.cost), 1e-3)

    @property
    def _is_small(self) -> bool:
        return len(self.decisions.variables) <= SEARCH.open_columns

    def _random(self) -> np.random.Generator:
        return np.random.default_rng([self._seed, self.rounds])

    def _other(self, random: np.random.Generator) -> Trial:
        """A good schedule that has seldom been a centre, and is unlike those that have."""
        schedules = np.array([trial.schedule for trial in self.pool])
        visits = np.array([trial.visits for trial in self.pool])
        distances = (schedules[:, None] != schedules).sum(axis=2)
        crowding = (visits / (1 + distances)).sum(axis=1)
        return self.pool[
            int(
                np.argmin(
                    crowding + random.random(len(visits)) * 0.1 + np.arange(len(visits)) * 0.01
                )
            )
        ]

    def _expansion(
        self, centre: Trial | None, random: np.random.Generator
    ) -> tuple[Expansion | None, Mask]:
        """About a trial, or else the relaxed solution; and the slots that it leaves open."""
        decisions, expander = self.decisions, self._expander
        is_open = np.ones(decisions.slots, dtype=bool)
        if not self._is_small:
            centre = centre or self.best
            focus = random.choice(decisions.segment_of[self._unsettled(centre.schedule)])
            distances = np.abs(decisions.segment_of - focus) * (decisions.segment_of >= 0)
            is_open = distances < np.sort(distances[decisions.slot_of])[SEARCH.open_columns]
        columns = np.flatnonzero(np.append(is_open, True)[decisions.slot_of])
        if centre:
            own = None if self._evaluator.is_flat else centre.multipliers
            if found := expander.expand(centre.point, own, self.multipliers, columns):
                return found, is_open
        if self._is_small and not self._about_relaxed:
            self._about_relaxed = expander.expand(None, None, self.multipliers, columns)
        return self._about_relaxed, is_open

    def _unsettled(self, schedule: Indices) -> Mask:
        found = self._is_between | np.append(False, np.diff(schedule) != 0)
        return found if found.any() else ~found

    def _gap(self, expansion: Expansion) -> float:
        """The size of the differences in cost that matter."""
        if self.pool and not self.best.violation:
            return max(self.best.cost - self.relaxed.cost, self._least_gain)
        count = len(expansion.open)
        sizes = np.abs(expansion.hessian.diagonal()[:count]) + np.abs(expansion.gradient[:count])
        return max(float(sizes.mean()), 1e-3 / self.problem.segments)

    def _model(self, expansion: Expansion, random: np.random.Generator) -> Quadratic:
        return quadratic_model(expansion, self.problem.segments + 1, self._gap(expansion), random)

    def _neighbourhood(
        self, centre: Trial, model: Quadratic, is_open: Mask, random: np.random.Generator
    ) -> Neighbourhood:
        decisions, schedule = self.decisions, centre.schedule
        above = model.values(decisions.coordinates(schedule[None]))[0] - self.relaxed.cost
        return Neighbourhood(
            decisions,
            self.logic,
            dwells_at(decisions, centre.point),
            model,
            schedule,
            is_open,
            self._unsettled(schedule),
            max(above, self._gap(model.expansion)),
            random,
        )

    def _encoded(self, around: Neighbourhood, is_direct: bool) -> Encoded | None:
        capacity = self._backend.capacity or np.inf
        direct_bits, edit_bits = (
            int(min(it, capacity)) for it in (ENCODING.direct_bits, ENCODING.edit_bits)
        )
        if is_direct and (encoded := encode_directly(around, direct_bits)):
            return encoded
        others = [trial.schedule for trial in self.pool]
        return encode_edits(around, others, edit_bits) or encode_directly(around, direct_bits)

    def _try_samples(self, samples: Indices, around: Neighbourhood, centre: Trial) -> list[Trial]:
        new = {_key(sample): sample for sample in samples}
        schedules = np.array(
            [it for key, it in new.items() if key not in self._seen], dtype=np.intp
        )
        schedules = schedules.reshape(-1, self.decisions.slots)
        schedules = schedules[obeys(around.dwells, schedules) & self.logic.allows(schedules)]
        if not len(schedules):
            return []
        coordinates, model = self.decisions.coordinates(schedules), around.model
        missed = self.logic.violations(coordinates).sum(axis=1)
        so_far = self.logic.violations(self.decisions.coordinates(self.best.schedule[None])).sum()
        order = np.lexsort((model.values(coordinates), model.violations(coordinates) > 0, missed))
        order = order[missed[order] <= so_far][: SEARCH.simulated]
        if not len(order):
            return []
        points = [self._placed(model.point(it), it) for it in coordinates[order]]
        return self._try(schedules[order], np.array(points), centre)

    def _placed(self, point: Array, coordinates: Array) -> Array:
        layout = self.problem.layout
        return self.decisions.placed(point.clip(layout.lower, layout.upper), coordinates)

    def _try(self, schedules: Indices, points: Array, centre: Trial | None) -> list[Trial]:
        """The most promising come first."""
        evaluator, found = self._evaluator, []
        is_known = bool(self.pool) and not self.best.violation
        if not self.has_continuous_variables:
            self._seen.update(map(_key, schedules))
            for trial in evaluator.simulated(schedules, points, tethered=not is_known):
                found.append(self._kept(trial))
            return found
        chosen = np.arange(len(schedules))
        if evaluator.is_flat and self.pool:
            # Below the relaxed value a schedule cannot be feasible, so neither kind needs a solve.
            costs = evaluator.flat_costs(points)
            is_cheaper = costs < self.best.cost - self._least_gain if is_known else True
            chosen = chosen[is_cheaper & (costs > self.relaxed.cost - 10 * self._least_gain)]
        for number in chosen[: SEARCH.solved]:
            to_beat = self.best.cost if self.pool and not self.best.violation else np.inf
            if (
                evaluator.is_flat
                and to_beat < np.inf
                and costs[number] > to_beat - self._least_gain
            ):
                continue
            own = None if evaluator.is_flat or not centre else centre.multipliers
            self._seen.add(_key(schedules[number]))
            found.append(
                self._kept(evaluator.solved(schedules[number], points[number], own, to_beat))
            )
        return found

    def _kept(self, trial: Trial) -> Trial:
        self.tried += 1
        self.pool = sorted([*self.pool, trial], key=lambda each: each.rank)[: SEARCH.pool]
        return trial


def _key(schedule: Indices) -> str:
    return blake2b(schedule.astype(np.int32).tobytes(), digest_size=8).hexdigest()
