"""Where a sweep's points are solved: here, in local processes, or on a Dask cluster."""

import multiprocessing
import os
import signal
import threading
from concurrent.futures import BrokenExecutor, Future, ProcessPoolExecutor
from typing import Any, Protocol

from quscp_dsl.core.processes.cluster import CONNECT_SECONDS, MAX_JOBS, Connection, checked_jobs
from quscp_dsl.core.processes.signals import uninterrupted
from quscp_dsl.core.processes.worker import WorkerLostError as WorkerLostError
from quscp_dsl.studies.sweep.task import Outcome, Task, solve_task


class Workers(Protocol):
    """Somewhere to run tasks."""

    capacity: int  # tasks at once
    shares_files: bool

    def submit(self, task: Task) -> Future[Outcome]:
        """Start `task`."""

    def collect(self, future: Future[Outcome]) -> Outcome:
        """What came of the finished `future`. Raises `WorkerLostError` if nothing did."""

    def close(self) -> None:
        """Stop whatever is still running."""


class ThisProcess:
    """Workers that solve each task at once, in the caller's process."""

    capacity, shares_files = 1, True

    def submit(self, task: Task) -> Future[Outcome]:
        future: Future[Outcome] = Future()
        future.set_result(solve_task(task))
        return future

    def collect(self, future: Future[Outcome]) -> Outcome:
        return future.result()

    def close(self) -> None:
        """Nothing is held."""


def _end_with_parent() -> None:
    signal.signal(signal.SIGTERM, signal.SIG_DFL)  # it was started with requests to stop ignored

    def watch(parent: Any) -> None:
        parent.join()
        os._exit(1)

    threading.Thread(target=watch, args=[multiprocessing.parent_process()], daemon=True).start()


class LocalProcesses:
    """A pool of one for each job, so that a crash costs only the point that caused it."""

    shares_files = True

    def __init__(self, jobs: int) -> None:
        self.capacity = jobs
        self._idle: list[ProcessPoolExecutor] = []
        self._busy: dict[Future[Outcome], ProcessPoolExecutor] = {}
        self._strangers = set(multiprocessing.active_children())

    def submit(self, task: Task) -> Future[Outcome]:
        context = multiprocessing.get_context("spawn")
        pool = self._idle.pop() if self._idle else ProcessPoolExecutor(1, context, _end_with_parent)
        try:
            with uninterrupted():  # the new process inherits this, and leaves Ctrl-C to us
                future = pool.submit(solve_task, task)
        except BrokenExecutor:  # it died while idle
            return self.submit(task)
        self._busy[future] = pool
        return future

    def collect(self, future: Future[Outcome]) -> Outcome:
        pool = self._busy.pop(future)
        if isinstance(future.exception(), BrokenExecutor):
            pool.shutdown()
            raise WorkerLostError
        self._idle.append(pool)
        return future.result()

    def close(self) -> None:
        if self._busy:
            for process in set(multiprocessing.active_children()) - self._strangers:
                process.kill()
        for pool in (*self._idle, *self._busy.values()):
            pool.shutdown()


def _solve_once(task: Task, ticket: Any) -> Outcome:
    """Only the run that takes the `ticket`, a Dask queue of one item, may spend the allowance."""
    if not ticket.get(batch=True):
        raise WorkerLostError
    return solve_task(task)


class Cluster:
    """A Dask cluster at `address`.

    The scheduler itself runs a lost worker's tasks again. A paid task refuses such a rerun, and
    the sweep submits it anew, with a new allowance.
    """

    capacity, shares_files = MAX_JOBS, False

    def __init__(self, address: str) -> None:
        self._connection = Connection(address, CONNECT_SECONDS)

    def submit(self, task: Task) -> Future[Outcome]:
        if task.allowance is None:
            return self._connection.submit(solve_task, task)
        return self._connection.submit(_solve_once, task, self._connection.ticket())

    def collect(self, future: Future[Outcome]) -> Outcome:
        return future.result()

    def close(self) -> None:
        self._connection.close()


def open_workers(jobs: int, scheduler: str | None) -> Workers:
    """The cluster at `scheduler`, or else `jobs` processes; 0 means one for each core."""
    jobs = checked_jobs(jobs, scheduler)
    if scheduler is not None:
        return Cluster(scheduler)
    return ThisProcess() if jobs == 1 else LocalProcesses(jobs)
