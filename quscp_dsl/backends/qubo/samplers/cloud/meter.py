"""What a run may spend at D-Wave: announced once, then counted and enforced job by job."""

import logging
import threading
from typing import Any

from quscp_dsl.backends.qubo.samplers.cloud.budget import Account, paid_call_limit, shared_account
from quscp_dsl.core.status import StopRule
from quscp_dsl.core.subproblem import BudgetSpentError
from quscp_dsl.options import Options


class Meter:
    """The paid jobs of one device. A job that fails may be charged, so each submission counts.

    Args:
        seconds_per_call: The solver time of one job, if it is known in advance. The run then also
            ends when the charged time reaches that of all the calls that it may make.

    Attributes:
        solver: The name of the solver of the first job that is known to be this device's.
    """

    def __init__(self, options: Options, seconds_per_call: float | None = None) -> None:
        self._own, self._shared = Account(paid_call_limit(options)), shared_account()
        self._most_seconds = seconds_per_call and seconds_per_call * self._own.calls
        self._lock = threading.RLock()
        self._running: list[Any] = []  # the futures whose times have not been added yet
        self._access_seconds = self._charged_seconds = 0.0
        self._is_announced = bool(self._shared and self._shared.is_announced)
        self._is_closed = False
        self.solver: str | None = None

    @property
    def call_limit(self) -> int:
        """The most submissions of this run."""
        return self._own.calls

    @property
    def has_paid(self) -> bool:
        return self._own.spent > 0

    def check_budget(self) -> None:
        """Raise `BudgetSpentError` if no more jobs may be submitted."""
        if not self._has_budget():
            raise BudgetSpentError(StopRule.MAX_CALLS)

    def check_is_open(self) -> None:
        """Raise `BudgetSpentError` if the run has ended, and left this job to its thread."""
        if self._is_closed:
            raise BudgetSpentError(StopRule.MAX_CALLS)

    def announce_and_pay(self, solver: str, is_own: bool = True) -> None:
        """Count the first submission of a job to `solver`, or raise `BudgetSpentError`.

        A job that may be another solve's is not `is_own`. It is counted all the same.
        """
        with self._lock:
            self.check_budget()
            if not self._is_announced:
                self._announce(solver)
            if is_own and self.solver is None:
                self.solver = solver
            self.pay()

    def pay(self) -> bool:
        """Count one submission, if the budget allows it."""
        with self._lock:
            if is_allowed := self._has_budget():
                for account in filter(None, (self._own, self._shared)):
                    account.spent += 1
            return is_allowed

    def add_job(self, future: Any) -> None:
        """Add the times that D-Wave reports for this job, once it has ended."""
        with self._lock:
            self._running.append(future)

    def statistics(self) -> dict[str, Any]:
        """The cloud's part of the result's `qubo` entry."""
        self._add_finished_jobs()
        return {
            "solver": self.solver,
            "paid_calls": self._own.spent,
            "access_seconds": self._access_seconds,
            "charged_seconds": self._charged_seconds,
        }

    def close(self) -> None:
        """Refuse every later job, such as one from a sampler that was left running."""
        self._is_closed = True

    def _has_budget(self) -> bool:
        self._add_finished_jobs()
        if self._shared and self._shared.spent >= self._shared.calls:
            self._shared.has_refused = True
            return False
        is_out_of_time = self._most_seconds and self._charged_seconds >= self._most_seconds
        return self._own.spent < self._own.calls and not (self._is_closed or is_out_of_time)

    def _add_finished_jobs(self) -> None:
        with self._lock:
            for future in [each for each in self._running if each.done()]:
                self._running.remove(future)
                access, charged = _reported_times(future)
                self._access_seconds += access
                self._charged_seconds += charged

    def _announce(self, solver: str) -> None:
        self._is_announced = True
        time = (
            f"about {self._most_seconds:.4g} s of solver time"
            if self._most_seconds
            else "the solver time that the sampler's own settings give them"
        )
        logging.getLogger("quscp").warning(
            "Using D-Wave's paid solver %s: at most %d calls and %s. "
            "--max-calls changes this, and --local avoids it.",
            solver,
            self.call_limit,
            time,
        )


def _reported_times(future: Any) -> tuple[float, float]:
    """The seconds of QPU access and the seconds charged, for a job's `future`; 0 if it failed."""
    try:
        answer = future.result()
    except Exception:  # whoever waited on the job has seen the fault
        return 0.0, 0.0
    timing = answer["sampleset"].info if "sampleset" in answer else answer.get("timing", {})
    access = timing.get("qpu_access_time", 0)  # D-Wave reports microseconds
    return 1e-6 * access, 1e-6 * timing.get("charge_time", access)
