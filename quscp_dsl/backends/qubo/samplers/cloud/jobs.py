"""One submitted job, seen through its faults without paying twice for an answer.

Ocean gives up on a job at its first fault. Here the fault is caught before it reaches the job's
future, so whatever sampler waits on that future sees only the final outcome:

- a job that D-Wave accepted, and has not ended, is fetched again by its id, which is free;
- a job that was not accepted, or that failed, is submitted again if its fault may pass;
- a refusal is final.
"""

import threading
from collections.abc import Callable
from typing import Any

from dwave.cloud import exceptions as ocean

from quscp_dsl.backends.qubo.samplers.cloud import faults


class Job:
    """Takes over the faults of `future`, which belongs to `client`.

    `send` submits the job again, and `pay` is asked first whether the budget allows that.
    """

    def __init__(
        self, client: Any, future: Any, send: Callable[[], None], pay: Callable[[], bool]
    ) -> None:
        self._client, self._future, self._send, self._pay = client, future, send, pay
        self._submissions, self._fetches = 1, 0
        self._fail, future._set_exception = future._set_exception, self._on_fault

    def _on_fault(self, fault: BaseException) -> None:
        future = self._future
        if future.done():
            return self._fail(fault)
        diagnosis = faults.diagnose(fault, accepted=future.id is not None)
        if future.id is not None and future.remote_status not in ("FAILED", "CANCELLED"):
            if not diagnosis.final and self._fetches < len(faults.FETCH_PAUSES):
                self._fetches += 1
                return self._after(faults.FETCH_PAUSES[self._fetches - 1], self._fetch)
            kept = f"{diagnosis.message}; job {future.id} was accepted, and is not sent again"
            return self._fail(faults.unavailable(kept))
        is_sound = not isinstance(fault, ocean.ProblemUploadError)  # the same body would fail again
        may_pass = diagnosis.passing and is_sound and self._submissions <= len(faults.PAUSES)
        if may_pass and self._pay():
            self._submissions += 1
            return self._after(faults.PAUSES[self._submissions - 2], self._resubmit)
        return self._fail(faults.unavailable(diagnosis.message, self._submissions))

    def _fetch(self) -> None:
        self._client._load(self._future)
        self._client._jobs.inc()  # the client counted the job as ended at its fault

    def _resubmit(self) -> None:
        self._future.id = self._future.remote_status = None
        self._fetches = 0
        self._send()

    def _after(self, seconds: float, action: Callable[[], None]) -> None:
        """Not in this thread, which is the client's and serves its other jobs."""

        def attempt() -> None:
            try:
                action()
            except Exception as fault:  # the client has been closed
                self._fail(fault)

        timer = threading.Timer(seconds, attempt)
        timer.daemon = True
        timer.start()


def reported_times(future: Any) -> tuple[float, float]:
    """The seconds of QPU access and the seconds charged, for a job's `future`; 0 if it failed."""
    try:
        answer = future.result()
    except Exception:  # whoever waited on the job has seen it
        return 0.0, 0.0
    timing = answer["sampleset"].info if "sampleset" in answer else answer.get("timing", {})
    access = timing.get("qpu_access_time", 0)
    return 1e-6 * access, 1e-6 * timing.get("charge_time", access)
