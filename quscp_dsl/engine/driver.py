"""A whole solve: one or several guesses, then refinement of the grid, able to stop and resume."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from quscp_dsl.compiler.instance import Instance
from quscp_dsl.core.arrays import Array
from quscp_dsl.core.errors import SolverUnavailableError
from quscp_dsl.core.status import Status, Stop, StopRule
from quscp_dsl.core.subproblem import Backend, BudgetSpentError
from quscp_dsl.engine.continuation import Continuation, StartOn
from quscp_dsl.engine.iteration_log import IterationLog
from quscp_dsl.engine.loop import RunEnded
from quscp_dsl.engine.mesh.adaptation import MeshAdaptation, first_mesh
from quscp_dsl.engine.policy import policy_for
from quscp_dsl.engine.settings import CONTINUATION
from quscp_dsl.engine.stage import Stage
from quscp_dsl.engine.stage_factory import StageFactory
from quscp_dsl.engine.stage_solver import StageSolver
from quscp_dsl.engine.state import SolverState
from quscp_dsl.engine.warm_start import WarmStart
from quscp_dsl.options import Options
from quscp_dsl.transcription.guesses.guesser import Guesser
from quscp_dsl.transcription.trajectory import Trajectory


@dataclass
class Optimum:
    state: SolverState
    count: int = 1  # of the guesses that led to it


class Driver:
    def __init__(
        self,
        instance: Instance,
        options: Options,
        backend: Backend,
        log: IterationLog,
        guess: Trajectory | None = None,
    ) -> None:
        self._options, self._backend, self._guess = options, backend, guess
        self._policy = policy_for(options, backend.exact)
        self._factory = StageFactory(instance, self._policy)
        self._solver = StageSolver(self._factory, backend, log)
        self._continuation = Continuation(self._factory, self._solver)
        self._mesh = first_mesh(instance, options)
        self._start = 0  # which guess is being tried
        self._resumed: SolverState | None = None
        self._best: SolverState | None = None  # of those that have ended
        self.optima: list[Optimum] = []  # the distinct ones, best first
        self.adaptation = MeshAdaptation(options, self._solved_on)

    def run(self) -> tuple[SolverState, Stop]:
        try:
            if not self.adaptation.has_started:
                self._try_guesses()
            if self._best and self._best.converged:
                unfinished = self._mesh if self._resumed else None
                for better in self.adaptation.solutions(self._best, unfinished):
                    self._best = better
        except RunEnded as ended:
            return self.so_far(), ended.stop
        except BudgetSpentError as spent:
            return self.so_far(), Stop(Status.LIMIT, spent.stop_rule)
        except KeyboardInterrupt:
            return self.so_far(), Stop(Status.INTERRUPTED, StopRule.INTERRUPTED)
        except SolverUnavailableError as fault:
            return self.so_far(), Stop(Status.FAILED, StopRule.SOLVER_UNAVAILABLE, str(fault))
        assert self._best and self._best.stop
        return self._presentable(self._best), self._best.stop

    def so_far(self) -> SolverState:
        """The best iterate of a run that has not ended."""
        if self._best and self._best.converged:
            return self._best
        current = self._solver.current or self._resumed
        if current is None:
            return self._factory.create(Stage(self._mesh), self._guess_on(self._mesh))
        return self._presentable(min([current, self._best or current], key=_rank))

    def snapshot(self) -> dict[str, Any] | None:
        save, current = self._factory.snapshot, self._solver.current or self._resumed
        if current is None:
            return None
        return {
            "start": self._start,
            **self.adaptation.snapshot(),
            "mesh": self._mesh.tolist(),
            "current": save(current) | {"stop": None},
            "best": self._best and save(self._best),
            "optima": [[save(optimum.state), optimum.count] for optimum in self.optima],
            "backend": self._backend.snapshot(),
        }

    def restore(self, saved: dict[str, Any]) -> None:
        load = self._factory.restored
        self._start = int(saved["start"])
        self.adaptation.restore(saved)
        self._mesh = np.array(saved["mesh"], dtype=float)
        self._resumed = load(saved["current"])
        self._best = saved["best"] and load(saved["best"])
        self.optima = [Optimum(load(state), int(count)) for state, count in saved["optima"]]
        self._backend.restore(saved["backend"])

    @cached_property
    def _guesser(self) -> Guesser:
        return Guesser(self._factory.exact)

    def _guess_on(self, mesh: Array) -> WarmStart:
        number = self._start - (self._guess is not None)
        if self._guess is not None and number < 0:
            return WarmStart(self._guess)
        return WarmStart(*self._guesser.guess(number, mesh, self._options.seed))

    def _solved_from(self, start_on: StartOn, coarse_first: bool) -> SolverState:
        state = self._resumed or self._continuation.start(start_on, self._mesh, coarse_first)
        self._resumed = None
        return self._continuation.finish(state, start_on, self._mesh)

    def _solved_on(self, mesh: Array, start: WarmStart, label: str) -> SolverState:
        self._mesh, self._solver.label = mesh, label
        return self._solved_from(lambda _: start, coarse_first=False)

    def _try_guesses(self) -> None:
        while self._resumed or self._start < self._options.starts or self._deserves_another_guess():
            several = self._start > 0 or self._options.starts > 1
            self._solver.label = f"guess {self._start + 1}" if several else ""
            state = self._solved_from(self._guess_on, self._start > 0 or self._guess is None)
            if state.converged:
                self._note_optimum(state)
            self._best = min([self._best or state, state], key=_rank)
            self._start += 1

    def _deserves_another_guess(self) -> bool:
        assert self._best and self._best.stop
        stop, retried = self._best.stop, self._policy.retried
        failed = stop.status in retried or (bool(retried) and stop.rule is StopRule.UNDEFINED)
        return failed and self._start < CONTINUATION.standard_guesses

    def _note_optimum(self, state: SolverState) -> None:
        closeness = self._policy.same_optimum * state.problem.scales.cost
        for optimum in self.optima:
            if abs(optimum.state.cost - state.cost) <= closeness:
                optimum.count += 1
                optimum.state = min(optimum.state, state, key=lambda each: each.cost)
                break
        else:
            self.optima.append(Optimum(state))
        self.optima.sort(key=lambda optimum: optimum.state.cost)

    def _presentable(self, state: SolverState) -> SolverState:
        """The iterate as one of the model as written, on the grid that was asked for."""
        if not state.stage.is_preliminary:
            return state
        return replace(self._factory.create(Stage(self._mesh), state.warm_start), stop=state.stop)


def _rank(state: SolverState) -> tuple[int, float]:
    """Lower is better: an optimum by its cost, and a failure by its violation."""
    if state.converged and not state.stage.is_preliminary:
        return 0, state.cost
    if state.status is Status.UNBOUNDED:
        return 1, 0.0
    here = state.evaluation
    return 2, float(here.violations.sum()) if here.is_finite else np.inf
