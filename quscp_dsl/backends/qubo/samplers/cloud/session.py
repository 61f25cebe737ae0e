"""What a run may spend at D-Wave: announced once, then counted and enforced."""

import logging
import threading
from collections.abc import Callable
from typing import Any

import dimod

from quscp_dsl.backends.qubo.samplers.cloud.budget import paid_call_limit, shared_account
from quscp_dsl.backends.qubo.samplers.cloud.faults import with_retries
from quscp_dsl.core.status import StopRule
from quscp_dsl.core.subproblem import BudgetSpentError
from quscp_dsl.options import Options

ANSWER_SECONDS = 1800.0  # Ocean's own default is to wait for ever


def connect(sampler_class: Any, solve_seconds: float = 0.0, **config: Any) -> Any:
    """One of Ocean's samplers. Looking up a solver costs nothing."""
    return with_retries(
        lambda: sampler_class(
            defaults={"polling_timeout": ANSWER_SECONDS + solve_seconds}, **config
        )
    )


def disconnect(sampler: Any) -> None:
    # The client's `close` waits for a request in flight, which would hold up Ctrl-C.
    closing = threading.Thread(target=sampler.client.close, kwargs={"wait": False}, daemon=True)
    closing.start()
    closing.join(2.0)


class Meter:
    """The one way to a paid call. A failed attempt may be charged, so each attempt counts."""

    def __init__(self, solver: str, seconds_per_call: float | None, options: Options) -> None:
        self.solver = solver
        self.call_limit = paid_call_limit(options)
        self._shared = shared_account()
        self._time_limit = seconds_per_call and seconds_per_call * self.call_limit
        self._attempts = 0
        self._access_seconds = 0.0
        self._charged_seconds = 0.0

    def call(self, submit: Callable[[], dimod.SampleSet]) -> dimod.SampleSet:
        if not self._has_budget():
            raise BudgetSpentError(StopRule.MAX_CALLS)
        if not self._attempts and not self._shared:
            self._announce()

        def attempt() -> dimod.SampleSet:
            self._attempts += 1
            if self._shared:
                self._shared.spent += 1
            samples = submit()
            samples.resolve()
            return samples

        samples = with_retries(attempt, self._has_budget)
        timing = samples.info.get("timing") or samples.info
        access = timing.get("qpu_access_time", 0)
        self._access_seconds += 1e-6 * access
        self._charged_seconds += 1e-6 * timing.get("charge_time", access)
        return samples

    def _has_budget(self) -> bool:
        if self._shared and self._shared.spent >= self._shared.calls:
            return False
        in_time = not self._time_limit or self._charged_seconds < self._time_limit
        return in_time and self._attempts < self.call_limit

    def _announce(self) -> None:
        time = (
            f"about {self._time_limit:.4g} s of solver time"
            if self._time_limit
            else "the solver time that the sampler's own settings give them"
        )
        logging.getLogger("quscp").warning(
            "Using D-Wave's paid solver %s: at most %d calls and %s. "
            "--max-calls changes this, and --local avoids it.",
            self.solver,
            self.call_limit,
            time,
        )

    def statistics(self) -> dict[str, Any]:
        return {
            "solver": self.solver,
            "paid_calls": self._attempts,
            "access_seconds": self._access_seconds,
            "charged_seconds": self._charged_seconds,
        }
