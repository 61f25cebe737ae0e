"""Where a sweep's points are solved: here, in local processes, or on a Dask cluster."""

import logging
import multiprocessing
import os
import signal
import threading
from concurrent.futures import BrokenExecutor, CancelledError, Future, ProcessPoolExecutor
from typing import Any, Protocol

from quscp_dsl.core.errors import OptionError, SolverUnavailableError
from quscp_dsl.core.processes.signals import uninterrupted
from quscp_dsl.studies.sweep.task import Outcome, Task, solve_task

MAX_JOBS = 1024
CONNECT_SECONDS = 10


class WorkerLostError(Exception):
    """The process died while it held the task."""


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
        try:
            import distributed
        except ImportError:
            raise SolverUnavailableError(
                "--scheduler needs Dask: install quscp with its `cluster` extra"
            ) from None
        for name in ("distributed", "distributed.client", "tornado"):
            logging.getLogger(name).setLevel(logging.CRITICAL)  # they log what we report in a line
        self._address, self._dask = address, distributed
        try:
            self._client = distributed.Client(
                address, timeout=CONNECT_SECONDS, set_as_default=False
            )
        except ValueError as error:
            raise OptionError(
                f"--scheduler takes tcp://HOST:PORT, not '{address}': {error}"
            ) from None
        except (OSError, RuntimeError) as error:
            raise SolverUnavailableError(
                f"no Dask scheduler answers at {address}: {error}"
            ) from None
        self._held: set[Any] = set()  # Dask drops a task that nobody refers to
        self._check_workers()

    def _check_workers(self) -> None:
        def has_quscp() -> bool:  # local, so that it travels by value
            from importlib.util import find_spec

            return find_spec("quscp_dsl") is not None

        answers = self._client.run(has_quscp, on_error="ignore")
        if not answers:
            logging.getLogger("quscp").warning("the cluster has no workers yet; waiting for one")
        if lacking := [worker for worker, found in answers.items() if not found]:
            self.close()
            raise SolverUnavailableError(f"quscp is not installed on the worker at {lacking[0]}")

    def _lost(self) -> SolverUnavailableError:
        return SolverUnavailableError(f"lost the Dask scheduler at {self._address}")

    def submit(self, task: Task) -> Future[Outcome]:
        if self._client.status != "running":
            raise self._lost()
        # Not Dask's own executor, whose futures never end if the scheduler goes during a fetch.
        future: Future[Outcome] = Future()

        def fetch(remote: Any) -> None:
            self._held.discard(remote)
            try:
                future.set_result(remote.result())
            except (CancelledError, OSError):
                future.set_exception(self._lost())
            except self._dask.KilledWorker:
                future.set_exception(WorkerLostError())
            except Exception as error:
                future.set_exception(error if self._client.status == "running" else self._lost())

        if task.allowance is None:
            remote = self._client.submit(solve_task, task, pure=False)
        else:
            try:
                ticket = self._dask.Queue(client=self._client)
                ticket.put(1)
            except OSError:
                raise self._lost() from None
            remote = self._client.submit(_solve_once, task, ticket, pure=False)
        self._held.add(remote)
        remote.add_done_callback(fetch)
        return future

    def collect(self, future: Future[Outcome]) -> Outcome:
        return future.result()

    def close(self) -> None:
        self._client.close()


def available_cores() -> int:
    """How many cores this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def open_workers(jobs: int, scheduler: str | None) -> Workers:
    """The cluster at `scheduler`, or else `jobs` processes; 0 means one for each core."""
    if not 0 <= jobs <= MAX_JOBS:
        raise OptionError(f"--jobs is from 1 to {MAX_JOBS}, not {jobs}")
    if scheduler is not None:
        if not scheduler.strip():
            raise OptionError("--scheduler takes tcp://HOST:PORT")
        return Cluster(scheduler)
    jobs = jobs or available_cores()
    return ThisProcess() if jobs == 1 else LocalProcesses(jobs)
