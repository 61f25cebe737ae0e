"""One paid job, seen through its faults without paying twice for an answer.

Ocean gives up on a job at its first fault. `Recovery` decides what to do instead:

- a job that D-Wave accepted, and has not ended, is fetched again by its id, which is free;
- a job that was not accepted, or that failed, is submitted again if its fault may pass;
- a refusal is final.

`run_job` follows that rule for the back ends `hybrid` and `qpu`, through Ocean's public calls.
"""

import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import dimod
from dwave.cloud import exceptions as ocean

from quscp_dsl.backends.qubo.samplers.cloud import faults
from quscp_dsl.backends.qubo.samplers.cloud.meter import Meter
from quscp_dsl.core.errors import SolverUnavailableError


@dataclass(frozen=True)
class Retry:
    """After `pause` seconds, the job is to be submitted again, or else fetched again by its id."""

    pause: float
    is_submission: bool


class Recovery:
    """The faults of one job so far. `pay` counts a submission, if the budget allows one."""

    def __init__(self, pay: Callable[[], bool]) -> None:
        self._pay, self._submissions, self._fetches = pay, 1, 0

    def after(self, fault: BaseException, future: Any) -> Retry | SolverUnavailableError:
        """What to try after the `fault` of the job's `future`, or the error that ends the job."""
        is_accepted = future.id is not None
        diagnosis = faults.diagnose(fault, is_accepted)
        if is_accepted and future.remote_status not in ("FAILED", "CANCELLED"):
            if not diagnosis.final and self._fetches < len(faults.FETCH_PAUSES):
                self._fetches += 1
                return Retry(faults.FETCH_PAUSES[self._fetches - 1], is_submission=False)
            return faults.unavailable(
                f"{diagnosis.message}; job {future.id} was accepted, and is not sent again"
            )
        # A job whose upload failed would be sent again with the same missing problem.
        may_pass = diagnosis.passing and not isinstance(fault, ocean.ProblemUploadError)
        if may_pass and self._submissions <= len(faults.PAUSES) and self._pay():
            self._submissions, self._fetches = self._submissions + 1, 0
            return Retry(faults.PAUSES[self._submissions - 2], is_submission=True)
        return faults.unavailable(diagnosis.message, self._submissions)


def run_job(solver: Any, meter: Meter, problem: Any, **parameters: Any) -> dimod.SampleSet:
    """The samples of `solver.sample_bqm(problem, **parameters)`, with every submission metered.

    Raises:
        BudgetSpentError: The meter allows no further job.
        SolverUnavailableError: A fault has lasted. The error holds no trace of the token.
    """

    def submit() -> Any:
        return solver.sample_bqm(problem, label="quscp", **parameters)

    meter.announce_and_pay(solver.name)
    recovery, future = Recovery(meter.pay), faults.tried_once(submit)
    while True:
        try:
            samples = future.sampleset
            samples.resolve()
        except Exception as fault:
            step = recovery.after(fault, future)
        else:
            meter.add_job(future)
            return samples
        # Outside the handler, so that Ocean's error and its request are not chained to ours.
        if isinstance(step, SolverUnavailableError):
            raise step
        time.sleep(step.pause)
        meter.check_is_open()
        if step.is_submission:
            future = faults.tried_once(submit)
        else:
            future = faults.tried_once(partial(solver.client.retrieve_answer, future.wait_id()))
