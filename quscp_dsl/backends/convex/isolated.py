"""Pyomo's solvers in a process of their own.

Compiled solvers ignore signals, print on standard output, and may crash or never return. In a
worker they can be killed at the time limit or on Ctrl-C, and the run keeps its best iterate.
"""

import os
import sys
from contextlib import suppress
from typing import Any

from quscp_dsl.backends.convex.backend import ContinuousBackend
from quscp_dsl.backends.convex.settings import OUTSIDE
from quscp_dsl.core.deadline import check_deadline, current_deadline
from quscp_dsl.core.errors import SolverUnavailableError
from quscp_dsl.core.processes.outside import OverdueError
from quscp_dsl.core.processes.worker import Worker, WorkerLostError
from quscp_dsl.core.subproblem import Backend, Solution, Subproblem

# The last run's worker and what it was started with: a sweep would otherwise start one a point.
_IDLE: list[tuple[Any, Worker]] = []


def open_outside(solver: str | None) -> Backend:
    """The back end of Pyomo's `solver`, or of the best one that is installed."""
    if solver and _is_registered_here(solver):
        from quscp_dsl.backends.convex.pyomo_backend import open_pyomo

        return open_pyomo(solver)
    return IsolatedBackend(solver)


def _is_registered_here(solver: str) -> bool:
    """A solver that the user's program has added to Pyomo does not exist in another process."""
    if "pyomo.opt" not in sys.modules:
        return False
    factory = sys.modules["pyomo.opt"].SolverFactory
    return solver in factory and not factory.get_class(solver).__module__.startswith("pyomo.")


class IsolatedBackend(ContinuousBackend):
    """`open_pyomo(solver)` in a worker."""

    def __init__(self, solver: str | None) -> None:
        self._name = f"the solver '{solver}'" if solver else "Pyomo's solver"
        self._surroundings = dict(os.environ), list(sys.path), os.getcwd()  # noqa: PTH109
        self._worker = self._idle_worker() or Worker(f"{__package__}.worker")
        seconds = OUTSIDE.start_seconds
        try:
            self._name = self._ask(solver, seconds)
        except OverdueError:
            raise SolverUnavailableError(f"{self._name} did not start in {seconds:g} s") from None
        except BaseException:
            self._worker.stop()
            raise

    def describe(self) -> str:
        return self._name

    def solve(self, subproblem: Subproblem) -> Solution:
        usual = max(OUTSIDE.least_solve, OUTSIDE.per_variable * len(subproblem.gradient))
        deadline = current_deadline()
        try:
            return self._ask(subproblem, deadline.left if deadline.is_set else usual)
        except OverdueError:
            check_deadline()
            raise SolverUnavailableError(
                f"{self._name} gave no answer to one subproblem in {usual:g} s; "
                "--time-limit lets it take longer"
            ) from None

    def close(self) -> None:
        if self._worker.is_alive and not _IDLE:
            _IDLE.append((self._surroundings, self._worker))
        elif all(worker is not self._worker for _, worker in _IDLE):
            self._worker.stop()

    def _idle_worker(self) -> Worker | None:
        with suppress(IndexError):
            surroundings, worker = _IDLE.pop()
            if surroundings == self._surroundings and worker.is_alive:
                return worker
            worker.stop()
        return None

    def _ask(self, request: Any, seconds: float) -> Any:
        try:
            return self._worker.ask(request, seconds)
        except WorkerLostError as lost:
            raise SolverUnavailableError(f"{self._name} stopped: {lost}") from None
