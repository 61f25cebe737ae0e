"""A screen: a short, loose solve of one start on a coarse grid, by a convex solver.

Tasks and their outcomes are plain data, and an outcome depends on nothing but its task. So screens
may run in any process and in any order, and one seed still gives one answer.
"""

from collections.abc import Callable, Iterator
from contextlib import closing
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from quscp_dsl.compiler.instance import Instance
from quscp_dsl.core.status import StopRule
from quscp_dsl.core.subproblem import Backend
from quscp_dsl.engine.continuation import Continuation
from quscp_dsl.engine.iteration_log import IterationLog
from quscp_dsl.engine.loop import RunEnded
from quscp_dsl.engine.policy import policy_for
from quscp_dsl.engine.search.draws import Draw, Draws
from quscp_dsl.engine.stage_factory import StageFactory
from quscp_dsl.engine.stage_solver import Effort, StageSolver
from quscp_dsl.options import Options
from quscp_dsl.transcription.trajectory import Trajectory


@dataclass(frozen=True)
class Task:
    draw: Draw
    iterations: int
    state: dict[str, Any] | None = None  # the snapshot to go on from, after an earlier task


@dataclass(frozen=True)
class Screened:
    """Where a task ended.

    Attributes:
        cost: In SI, with the sign for which it is minimised.
        is_finished: More iterations would change nothing.
        frees: In SI, with their `scales`, of which the last is the cost's.
        state: A snapshot of the solver's state.
    """

    draw: Draw
    cost: float
    violation: float
    is_finished: bool
    frees: list[float]
    scales: list[float]
    state: dict[str, Any] | None


# Runs the tasks, here or elsewhere. It gives their outcomes in the order of the tasks.
RunScreens = Callable[["Screener", list[Task]], Iterator[Screened]]


class Screener:
    """Screens the starts of one model. `open_solver` makes a new convex back end."""

    def __init__(
        self,
        instance: Instance,
        options: Options,
        earlier: Trajectory | None,
        open_solver: Callable[[], Backend],
    ) -> None:
        self.options = Options(
            segments=options.segments,
            segments_are_given=options.segments_are_given,
            segments_are_the_users=options.segments_are_the_users,
            tolerance=options.tolerance,
            starts=options.starts,
            seed=options.seed,
        )
        self.factory = StageFactory(instance, policy_for(self.options, exact_backend=True))
        self.draws = Draws(self.factory.exact, self.options, earlier)
        self._open_solver = open_solver

    @np.errstate(all="ignore")
    def screen(self, task: Task) -> Screened:
        """Raises `RunEnded` at the run's time limit."""
        draw, draws = task.draw, self.draws
        with closing(self._open_solver()) as backend:
            log = IterationLog(self.options, backend, lambda _: None, [])
            solver = StageSolver(self.factory, backend, log)
            solver.begin("", Effort(gives_up=True, most_iterations=task.iterations))
            if task.state:
                state = replace(self.factory.restored(task.state), stop=None)
            else:
                continuation = Continuation(self.factory, solver)
                mesh, continuation.least_counts = draws.grids(draw)
                state = continuation.start(lambda it: draws.start_on(draw, it), mesh, True)
                if not state.stage.coarse:
                    loose = replace(state.stage, coarse=True)
                    state = self.factory.create(loose, draws.start_on(draw, loose.mesh))
            try:
                state = solver.solve(state)
            except RunEnded as ended:
                if ended.stop.rule is StopRule.TIME_LIMIT:
                    raise
        form, at = state.problem.form, state.evaluation
        if state.stop_rule is StopRule.UNDEFINED or not at.is_finite:
            return Screened(draw, 0.0, 1e300, True, [], [], None)
        own, scales = form.of_user[form.instance.frees], state.problem.scales
        return Screened(
            draw,
            float(state.cost),
            at.violation,
            state.converged or not solver.is_exhausted,
            at.values.frees[: form.user_frees].tolist(),
            [*scales.variables[own].tolist(), float(scales.cost)],
            self.factory.snapshot(state),
        )


def in_this_process(screener: Screener, tasks: list[Task]) -> Iterator[Screened]:
    return map(screener.screen, tasks)
