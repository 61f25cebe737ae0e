"""Long-lived processes that solve models, and are replaced when one hangs or dies.

A solve that still iterates at the CPU limit ends itself, and is unsolved. One that has used twice
the limit is ended by the operating system's CPU timer, which also reaches native code, and is a
hang. So is one that waits without computing.
"""

import faulthandler
import multiprocessing
import os
import re
import signal
import tempfile
import time
from collections.abc import Callable, Iterable, Iterator
from multiprocessing.connection import Connection, wait

from generator.cases import Case, Recipe, build
from generator.judging import Outcome
from generator.solving import Report, solve_case

Solver = Callable[[Case, str, float], Report]
_HANG_FACTOR = 2  # times the CPU limit
_WAITING_FACTOR = 20  # times the CPU limit, by the clock: the machine may be busy
_START_SECONDS = 60.0
_FRAMES = 4  # of the package, named in a report


def _serve(
    connection: Connection, stack_file: str, solver: Solver, backend: str, cpu_limit: float
) -> None:
    stack = os.open(stack_file, os.O_WRONLY)
    faulthandler.enable(stack)
    faulthandler.register(signal.SIGPROF, stack, chain=True)  # write where it hung, and then die
    while recipe := connection.recv():
        case = build(recipe)
        signal.setitimer(signal.ITIMER_PROF, _HANG_FACTOR * cpu_limit)
        report = solver(case, backend, cpu_limit)
        signal.setitimer(signal.ITIMER_PROF, 0)
        connection.send(report)


class _Worker:
    def __init__(self, solver: Solver, backend: str, cpu_limit: float) -> None:
        context = multiprocessing.get_context("spawn")
        self.connection, far_end = context.Pipe()
        self.stack = tempfile.NamedTemporaryFile("r")  # noqa: SIM115  (`stop` closes it)
        arguments = far_end, self.stack.name, solver, backend, cpu_limit
        self.process = context.Process(target=_serve, args=arguments)
        self.process.start()
        far_end.close()
        self.cpu_limit = cpu_limit

    def begin(self, recipe: Recipe) -> None:
        self.recipe = recipe
        self.deadline = time.monotonic() + _START_SECONDS + _WAITING_FACTOR * self.cpu_limit
        self.connection.send(recipe)

    def finish(self) -> Report:
        """The report on its recipe. Call this once it has answered, died or passed its deadline."""
        if not self.connection.poll():
            self.stop()
            return Report(self.recipe, Outcome.HANG, message="It waited without computing.")
        try:
            return self.connection.recv()
        except (EOFError, ConnectionError):
            self.process.join()
        frames = re.findall(r'quscp_dsl/(\S+)", line (\d+)', self.stack.read())
        place = " from ".join(f"{file}:{line}" for file, line in frames[:_FRAMES]) or "other code"
        self.stop()
        if self.process.exitcode == -signal.SIGPROF:
            seconds = _HANG_FACTOR * self.cpu_limit
            message = f"No iteration ended in the last {self.cpu_limit:g} CPU s, in {place}."
            return Report(self.recipe, Outcome.HANG, message=message, seconds=seconds)
        message = f"The process died with code {self.process.exitcode}, in {place}."
        return Report(self.recipe, Outcome.CRASH, message=message)

    def stop(self) -> None:
        self.process.kill()
        self.process.join()
        self.connection.close()
        self.stack.close()


class Pool:
    """Use it in a `with` statement, which ends its processes."""

    def __init__(
        self,
        size: int = 1,
        backend: str = "auto",
        cpu_limit: float = 30.0,
        solver: Solver = solve_case,
    ) -> None:
        self._size, self._arguments = size, (solver, backend, cpu_limit)
        self._idle: list[_Worker] = []
        self._busy: list[_Worker] = []

    def __enter__(self) -> "Pool":
        return self

    def __exit__(self, *_: object) -> None:
        for worker in self._idle + self._busy:
            worker.stop()

    def solve_one(self, recipe: Recipe) -> Report:
        (report,) = self.solve([recipe])
        return report

    def solve(self, recipes: Iterable[Recipe]) -> Iterator[Report]:
        """A report for each recipe, in the order in which they end."""
        for recipe in recipes:
            if len(self._busy) == self._size:
                yield self._next_report()
            self._busy.append(self._idle.pop() if self._idle else _Worker(*self._arguments))
            self._busy[-1].begin(recipe)
        while self._busy:
            yield self._next_report()

    def _next_report(self) -> Report:
        oldest = self._busy[0]
        timeout = max(oldest.deadline - time.monotonic(), 0)
        ready = wait([worker.connection for worker in self._busy], timeout)
        worker = next((it for it in self._busy if it.connection in ready), oldest)
        report = worker.finish()
        self._busy.remove(worker)
        if worker.process.is_alive():
            self._idle.append(worker)
        return report
