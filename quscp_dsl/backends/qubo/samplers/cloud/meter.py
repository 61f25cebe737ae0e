"""What a run may spend at D-Wave: announced once, then counted and enforced job by job."""

import logging
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import dimod

from quscp_dsl.backends.qubo.samplers.cloud.budget import Account, paid_call_limit, shared_account
from quscp_dsl.backends.qubo.samplers.cloud.faults import with_retries
from quscp_dsl.backends.qubo.samplers.cloud.guard import guarded
from quscp_dsl.backends.qubo.samplers.cloud.jobs import Job, reported_times
from quscp_dsl.backends.qubo.samplers.cloud.token import hide
from quscp_dsl.core.errors import OptionError
from quscp_dsl.core.status import StopRule
from quscp_dsl.core.subproblem import BudgetSpentError
from quscp_dsl.options import Options


class Meter:
    """The guard of one device. A job that fails may be charged, so each submission counts.

    `seconds_per_call` is the solver time of one job, if it is known in advance.
    """

    def __init__(self, options: Options, seconds_per_call: float | None = None) -> None:
        self._local = options.local
        self._own, self._shared = Account(paid_call_limit(options)), shared_account()
        self._time_limit = seconds_per_call and seconds_per_call * self._own.calls
        self._lock = threading.RLock()
        self._refusal: Exception | None = None
        self._running: list[Any] = []
        self._access_seconds = self._charged_seconds = 0.0
        self._is_closed = False
        self.solver: str | None = None  # of the first job
        self.clients: list[Any] = []  # all that were met

    @property
    def call_limit(self) -> int:
        """The most submissions of this run."""
        return self._own.calls

    @contextmanager
    def watching(self) -> Iterator[None]:
        """Guard the block. A refusal comes out as it is, however a sampler has wrapped it."""
        self._refusal = None
        try:
            with guarded(self):
                yield
        except Exception:
            if self._refusal:
                raise self._refusal from None
            raise
        finally:
            self._hide_tokens()

    def call(self, sample: Callable[[], dimod.SampleSet]) -> dimod.SampleSet:
        """The answer of `sample`, which is called again only after a fault that cost nothing."""
        self.check_budget()
        spent = self._own.spent

        def attempt() -> dimod.SampleSet:
            with self.watching():
                samples = sample()
                samples.resolve()
            return samples

        return with_retries(attempt, lambda: self._own.spent == spent)

    def check_budget(self) -> None:
        """Raise `BudgetSpentError` if no more jobs may be submitted."""
        if not self._has_budget():
            self._refusal = BudgetSpentError(StopRule.MAX_CALLS)
            raise self._refusal

    def before_contact(self, client: Any) -> None:
        if self._local:
            self._refusal = OptionError("--sampler uses D-Wave's cloud, which --local forbids")
            raise self._refusal
        if client not in self.clients:
            self.clients.append(client)

    def before_submission(self, solver: str) -> None:
        with self._lock:
            self.check_budget()
            self._hide_tokens()
            if self.solver is None and not self._shared:
                self._announce(solver)
            self.solver = self.solver or solver
            self._pay()

    def follow(self, client: Any, future: Any, send: Callable[[], None]) -> None:
        with self._lock:
            self._running.append(future)
        Job(client, future, send, self._pay)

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

    def _pay(self) -> bool:
        """Count one submission, if the budget allows it."""
        with self._lock:
            if allowed := self._has_budget():
                for account in filter(None, (self._own, self._shared)):
                    account.spent += 1
            return allowed

    def _has_budget(self) -> bool:
        self._add_finished_jobs()
        if self._is_closed or (self._time_limit and self._charged_seconds >= self._time_limit):
            return False
        return all(each.spent < each.calls for each in (self._own, self._shared) if each)

    def _add_finished_jobs(self) -> None:
        with self._lock:
            for future in [each for each in self._running if each.done()]:
                self._running.remove(future)
                access, charged = reported_times(future)
                self._access_seconds += access
                self._charged_seconds += charged

    def _hide_tokens(self) -> None:
        for client in self.clients:
            hide(getattr(getattr(client, "config", None), "token", None) or "")

    def _announce(self, solver: str) -> None:
        time = (
            f"about {self._time_limit:.4g} s of solver time"
            if self._time_limit
            else "the solver time that the sampler's own settings give them"
        )
        logging.getLogger("quscp").warning(
            "Using D-Wave's paid solver %s: at most %d calls and %s. "
            "--max-calls changes this, and --local avoids it.",
            solver,
            self.call_limit,
            time,
        )
