"""Where independent solves run: the cores of this machine, or a Dask cluster."""

import logging
import os
from collections.abc import Callable
from concurrent.futures import CancelledError, Future
from typing import Any

from quscp_dsl.core.errors import OptionError, SolverUnavailableError
from quscp_dsl.core.processes.worker import WorkerLostError

MAX_JOBS = 1024
CONNECT_SECONDS = 10


class Connection:
    """A client of the Dask scheduler at `address`, which must answer within `seconds`."""

    def __init__(self, address: str, seconds: float = CONNECT_SECONDS) -> None:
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
            self._client = distributed.Client(address, timeout=seconds, set_as_default=False)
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

    def ticket(self) -> Any:
        """A Dask queue of one item, which only one run of a task can take."""
        try:
            ticket = self._dask.Queue(client=self._client)
            ticket.put(1)
        except OSError:
            raise self._lost() from None
        return ticket

    def submit(self, function: Callable[..., Any], *arguments: Any) -> Future[Any]:
        """Start `function(*arguments)`. If workers die of it, that is a `WorkerLostError`."""
        if self._client.status != "running":
            raise self._lost()
        # Not Dask's own executor, whose futures never end if the scheduler goes during a fetch.
        future: Future[Any] = Future()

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

        remote = self._client.submit(function, *arguments, pure=False)
        self._held.add(remote)
        remote.add_done_callback(fetch)
        return future

    def close(self) -> None:
        self._client.close()


def available_cores() -> int:
    """How many cores this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def checked_jobs(jobs: int, scheduler: str | None) -> int:
    """The number of processes that `--jobs` asks for, where 0 means one for each core."""
    if not 0 <= jobs <= MAX_JOBS:
        raise OptionError(f"--jobs is from 1 to {MAX_JOBS}, not {jobs}")
    if scheduler is not None and not scheduler.strip():
        raise OptionError("--scheduler takes tcp://HOST:PORT")
    return jobs or available_cores()
