"""The history of a solve, its limits, and who is told of its progress."""

import math
import time
from collections.abc import Callable
from typing import Any

from quscp_dsl.core.deadline import current_deadline
from quscp_dsl.core.status import Status, Stop, StopRule
from quscp_dsl.core.subproblem import Backend
from quscp_dsl.engine.optimality import stationarity
from quscp_dsl.engine.rule import Verdict
from quscp_dsl.engine.stages.state import SolverState
from quscp_dsl.options import Options

Row = dict[str, Any]


class IterationLog:
    def __init__(
        self,
        options: Options,
        backend: Backend,
        listener: Callable[[Row], None],
        history: list[Row],
    ) -> None:
        """`history` holds the rows of the run that this one resumes."""
        self._options, self._backend, self._listener = options, backend, listener
        self.history = list(history)
        self._earlier = history[-1]["seconds"] if history else 0.0
        self._started = time.perf_counter()

    @property
    def seconds(self) -> float:
        return self._earlier + time.perf_counter() - self._started

    def limit(self) -> Stop | None:
        """The limit on iterations or on time that the run has reached, if any."""
        if len(self.history) >= self._options.max_iterations:
            return Stop(Status.LIMIT, StopRule.MAX_ITERATIONS)
        if current_deadline().has_passed:
            return Stop(Status.LIMIT, StopRule.TIME_LIMIT)
        return None

    def record(self, state: SolverState, verdict: Verdict, stage: str) -> None:
        problem, linearisation = state.problem, state.linearisation
        sign = -1.0 if problem.form.instance.model.maximize else 1.0
        gap = stationarity(linearisation, state.rule.multipliers, problem.layout, problem.cones)
        row = {
            "iteration": len(self.history) + 1,
            "stage": stage,
            "segments": problem.segments - len(problem.form.instance.boundaries),
            "objective": sign * state.cost,
            "violation": linearisation.evaluation.violation,
            "stationarity": gap,
            "step": verdict.step,
            "radius": verdict.radius,
            "ratio": verdict.ratio if verdict.ratio and math.isfinite(verdict.ratio) else None,
            "accepted": verdict.moved_to is not None,
            "calls": self._backend.calls,
            "seconds": self.seconds,
        }
        self._add(row)

    def record_call(
        self, stage: str, segments: int, objective: float, violation: float, improved: bool
    ) -> None:
        """One step of a search for a schedule, with the figures of the best so far."""
        row = {
            "iteration": len(self.history) + 1,
            "stage": stage,
            "segments": segments,
            "objective": objective,
            "violation": violation,
            **dict.fromkeys(("stationarity", "step", "radius", "ratio")),
            "accepted": improved,
            "calls": self._backend.calls,
            "seconds": self.seconds,
        }
        self._add(row)

    def _add(self, row: Row) -> None:
        self.history.append(row)
        self._listener(row)
