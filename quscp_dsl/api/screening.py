"""Where the starts of a search are screened: here, in other processes, or on a Dask cluster."""

import queue
import time
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any

from quscp_dsl.api.guesses import with_guess
from quscp_dsl.backends.factory import open_backend
from quscp_dsl.compiler.compiled import CompiledModel
from quscp_dsl.compiler.instance import Instance, Overrides
from quscp_dsl.core.processes.cluster import Connection, checked_jobs
from quscp_dsl.core.processes.worker import Worker, WorkerLostError
from quscp_dsl.core.subproblem import Backend
from quscp_dsl.engine.search.screening import Screened, Screener, Task
from quscp_dsl.options import Options
from quscp_dsl.transcription.trajectory import Trajectory

_WORTH_PROCESSES = 3.0  # seconds of screens ahead; starting a process takes about one
_POLL_SECONDS = 0.1  # the time limit and Ctrl-C are noticed between waits


def open_convex_solver() -> Backend:
    return open_backend(Options())


@dataclass(frozen=True)
class _Job:
    """A task with all that another process needs for it."""

    model: CompiledModel
    overrides: Overrides
    named_guess: Mapping[str, Any] | None
    earlier: Trajectory | None
    options: Options
    task: Task


def screened_job(job: _Job) -> Screened:
    instance = Instance(job.model, job.overrides)
    if job.named_guess:
        instance = with_guess(instance, job.named_guess, job.options.segments)
    return Screener(instance, job.options, job.earlier, open_convex_solver).screen(job.task)


class Workers:
    """Nothing is started until a search of `--starts` has enough work. `close` stops it all.

    Attributes:
        named_guess: The solve's guess by name, as `sampled_guess` gives it.
    """

    def __init__(self, jobs: int, scheduler: str | None) -> None:
        self._jobs, self._scheduler = checked_jobs(jobs, scheduler), scheduler
        self.named_guess: Mapping[str, Any] | None = None
        self._cluster: Connection | None = None
        self._threads: ThreadPoolExecutor | None = None
        self._processes: list[Worker] = []
        self._idle: queue.SimpleQueue[Worker] = queue.SimpleQueue()

    def screens(self, screener: Screener, tasks: list[Task]) -> Iterator[Screened]:
        """The outcomes, in the order of the tasks."""
        is_shared = self._scheduler is not None or self._threads is not None
        may_share = self._jobs > 1 and screener.options.starts > 1
        done, durations = 0, []
        while done < len(tasks) and not is_shared:
            began = time.perf_counter()
            screened = screener.screen(tasks[done])
            durations.append(time.perf_counter() - began)
            yield screened
            done += 1
            left = len(tasks) - done
            is_shared = may_share and left > 1 and left * min(durations[-2:]) > _WORTH_PROCESSES
        futures = [self._submit(self._job(screener, task)) for task in tasks[done:]]
        for task, future in zip(tasks[done:], futures, strict=True):
            yield _awaited(future, lambda task=task: screener.screen(task))  # type: ignore[misc]

    def close(self) -> None:
        if self._cluster:
            self._cluster.close()
        if self._threads:
            self._threads.shutdown(wait=False, cancel_futures=True)
        for process in self._processes:
            process.stop()

    def _job(self, screener: Screener, task: Task) -> _Job:
        instance, earlier = screener.factory.exact.instance, screener.draws.earlier
        model, overrides = instance.model, instance.overrides
        return _Job(model, overrides, self.named_guess, earlier, screener.options, task)

    def _submit(self, job: _Job) -> Future[Screened]:
        if self._scheduler is not None:
            self._cluster = self._cluster or Connection(self._scheduler)
            return self._cluster.submit(screened_job, job)
        self._threads = self._threads or ThreadPoolExecutor(self._jobs)
        if len(self._processes) < self._jobs:
            self._processes.append(Worker("quscp_dsl.api.screening_process"))
            self._idle.put(self._processes[-1])
        return self._threads.submit(self._ask, job)

    def _ask(self, job: _Job) -> Screened:
        process = self._idle.get()
        try:
            if not process.is_alive:
                raise WorkerLostError
            return process.ask(job)
        finally:
            self._idle.put(process)


def _awaited(future: Future[Screened], here: Callable[[], Screened]) -> Screened:
    """The future's outcome. A screen whose process died is done `here`, with the same outcome."""
    while True:
        try:
            return future.result(_POLL_SECONDS)
        except TimeoutError:
            continue
        except WorkerLostError:
            return here()
