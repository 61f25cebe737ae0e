"""A whole solve: one or several guesses, then refinement of the grid, able to stop and resume."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from quscp_dsl.compiler.instance import Instance
from quscp_dsl.core.arrays import Array
from quscp_dsl.core.errors import SolverUnavailableError
from quscp_dsl.core.subproblem import Backend, BudgetSpentError
from quscp_dsl.engine.continuation import Continuation, RunEnded
from quscp_dsl.engine.iteration_log import IterationLog
from quscp_dsl.engine.loop import SolverState
from quscp_dsl.engine.mesh.refinement import bisected, refined_mesh
from quscp_dsl.engine.rule import Stop
from quscp_dsl.engine.stage import Stage, WarmStart
from quscp_dsl.engine.stage_factory import StageFactory
from quscp_dsl.options import Options
from quscp_dsl.options.general import MAX_SEGMENTS
from quscp_dsl.transcription.guesses.guesser import Guesser
from quscp_dsl.transcription.trajectory import Trajectory, uniform_mesh

_STANDARD_GUESSES = 3  # tried unasked, until one converges
_REFINEMENTS = 12
_FREE_ROUNDS = 4  # after these a grid only gains nodes, so that it cannot go round in circles
_SAME_OPTIMUM = 1e-5  # of the cost's scale


@dataclass
class Optimum:
    attempt: SolverState
    count: int = 1


class Driver:
    def __init__(
        self,
        instance: Instance,
        options: Options,
        backend: Backend,
        log: IterationLog,
        guess: Trajectory | None = None,
    ) -> None:
        self._options, self._backend, self._log, self._guess = options, backend, log, guess
        self._factory = StageFactory(instance, options, backend.exact)
        self._continuation = Continuation(self._factory, backend, log)
        self._mesh = uniform_mesh(options.segments)
        self._start = 0  # which guess is being tried
        self._refinements = 0
        self._resumed: SolverState | None = None
        self._best: SolverState | None = None  # of those that have ended
        self.optima: list[Optimum] = []  # the distinct ones, best first
        self.grid_error: float | None = None

    def run(self) -> tuple[SolverState, Stop]:
        try:
            if not self._refinements:
                self._try_guesses()
            if self._options.tolerance and self._best and self._best.converged:
                self._refine(self._options.tolerance)
        except RunEnded as ended:
            return self.so_far(), ended.stop
        except BudgetSpentError as spent:
            return self.so_far(), Stop("limit", spent.stop_rule)
        except KeyboardInterrupt:
            return self.so_far(), Stop("interrupted", "interrupted")
        except SolverUnavailableError as fault:
            return self.so_far(), Stop("failed", "solver_unavailable", str(fault))
        assert self._best and self._best.stop
        return self._presentable(self._best), self._best.stop

    def so_far(self) -> SolverState:
        """The best iterate of a run that has not ended."""
        if self._best and self._best.converged:
            return self._best
        current = self._continuation.current or self._resumed
        if current is None:
            return self._factory.attempt(Stage(self._mesh), self._seed_on(self._mesh))
        return self._presentable(min([current, self._best or current], key=self._rank))

    def snapshot(self) -> dict[str, Any] | None:
        save, current = self._factory.snapshot, self._continuation.current or self._resumed
        if current is None:
            return None
        return {
            "start": self._start,
            "refinements": self._refinements,
            "mesh": self._mesh.tolist(),
            "current": save(current) | {"stop": None},
            "best": self._best and save(self._best),
            "optima": [[save(optimum.attempt), optimum.count] for optimum in self.optima],
            "backend": self._backend.snapshot(),
        }

    def restore(self, saved: dict[str, Any]) -> None:
        load = self._factory.restored
        self._start, self._refinements = int(saved["start"]), int(saved["refinements"])
        self._mesh = np.array(saved["mesh"], dtype=float)
        self._resumed = load(saved["current"])
        self._best = saved["best"] and load(saved["best"])
        self.optima = [Optimum(load(attempt), int(count)) for attempt, count in saved["optima"]]
        self._backend.restore(saved["backend"])

    @cached_property
    def _guesser(self) -> Guesser:
        return Guesser(self._factory.exact)

    def _seed_on(self, mesh: Array) -> WarmStart:
        number = self._start - (self._guess is not None)
        if self._guess is not None and number < 0:
            return WarmStart(self._guess)
        return WarmStart(*self._guesser.guess(number, mesh, self._options.seed))

    def _descend(self, seed_on: Callable[[Array], WarmStart], coarse_first: bool) -> SolverState:
        attempt = self._resumed or self._continuation.start(seed_on, self._mesh, coarse_first)
        self._resumed = None
        return self._continuation.finish(attempt, seed_on, self._mesh)

    def _try_guesses(self) -> None:
        while self._resumed or self._start < self._options.starts or self._deserves_another_guess():
            several = self._start > 0 or self._options.starts > 1
            self._continuation.label = f"guess {self._start + 1}" if several else ""
            attempt = self._descend(self._seed_on, self._start > 0 or self._guess is None)
            if attempt.converged:
                self._note_optimum(attempt)
            self._best = min([self._best or attempt, attempt], key=self._rank)
            self._start += 1

    def _deserves_another_guess(self) -> bool:
        assert self._best and self._best.stop
        worth_it = ("infeasible", "failed", "stalled") if self._backend.exact else ("infeasible",)
        failed = self._best.stop.status in worth_it or self._best.stop.rule == "undefined"
        return failed and self._start < _STANDARD_GUESSES and not self._factory.published

    def _note_optimum(self, attempt: SolverState) -> None:
        closeness = (
            _SAME_OPTIMUM * attempt.problem.scales.cost * (1 if self._backend.exact else 100)
        )
        for optimum in self.optima:
            if abs(optimum.attempt.cost - attempt.cost) <= closeness:
                optimum.count += 1
                optimum.attempt = min(optimum.attempt, attempt, key=lambda each: each.cost)
                break
        else:
            self.optima.append(Optimum(attempt))
        self.optima.sort(key=lambda optimum: optimum.attempt.cost)

    @staticmethod
    def _rank(attempt: SolverState) -> tuple[int, float]:
        if attempt.converged and not attempt.stage.is_preliminary:
            return 0, attempt.cost
        if attempt.stop and attempt.stop.status == "unbounded":
            return 1, 0.0
        at = attempt.evaluation
        return 2, float(at.violations.sum()) if at.is_finite else np.inf

    def _refine(self, tolerance: float) -> None:
        """Compare each solution with that on a grid twice as fine, and move the nodes."""
        while True:
            assert self._best
            self._refinements += not self._resumed
            if self._resumed and not np.array_equal(self._mesh, bisected(self._best.stage.mesh)):
                finer = self._solved_on(self._mesh, self._best, "refined grid")
                self._best = finer if finer.converged else self._best
            check = self._solved_on(bisected(self._best.stage.mesh), self._best, "error estimate")
            if not check.converged:
                self.grid_error = None
                return
            self.grid_error, mesh = refined_mesh(
                self._best, check, tolerance, self._refinements <= _FREE_ROUNDS
            )
            if mesh is None or self._refinements >= _REFINEMENTS or 2 * len(mesh) > MAX_SEGMENTS:
                return
            finer = self._solved_on(mesh, check, "refined grid")
            self._best = finer if finer.converged else check

    def _solved_on(self, mesh: Array, source: SolverState, label: str) -> SolverState:
        self._mesh, self._continuation.label = mesh, label
        return self._descend(lambda _: source.seed, coarse_first=False)

    def _presentable(self, attempt: SolverState) -> SolverState:
        """The iterate as one of the model as written, on the grid that was asked for."""
        if not attempt.stage.is_preliminary:
            return attempt
        return replace(self._factory.attempt(Stage(self._mesh), attempt.seed), stop=attempt.stop)
