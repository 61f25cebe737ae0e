"""Which of the cloud's faults pass, and what to tell the user about those that do not."""

import re
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeVar

from dwave.cloud import exceptions as ocean
from dwave.cloud.api.exceptions import ResourceAuthenticationError

from quscp_dsl.backends.qubo.samplers.cloud.token import redacted
from quscp_dsl.core.errors import QuscpError, SolverUnavailableError
from quscp_dsl.core.subproblem import BudgetSpentError

PAUSES = (0.5, 2.0)  # seconds before the second and the third submission
FETCH_PAUSES = (0.5, 2.0, 8.0, 20.0, 30.0)  # before each new request for an accepted job
T = TypeVar("T")


@dataclass(frozen=True)
class Diagnosis:
    """What a fault means: a sentence for the user, and what is still worth trying."""

    message: str
    passing: bool = False  # may the same request succeed later?
    final: bool = False  # is it useless even to ask after a job that was accepted?


def tried_once(action: Callable[[], T]) -> T:
    """As `with_retries`, for an action that must not be repeated."""
    return with_retries(action, may_repeat=False)


def with_retries(action: Callable[[], T], may_repeat: bool = True) -> T:
    """The result of an `action` that costs nothing, which is repeated after a passing fault.

    Raises:
        SolverUnavailableError: The fault has lasted. The error holds no trace of the token.
    """
    attempts = 0
    while True:
        attempts += 1
        try:
            return action()
        except (QuscpError, BudgetSpentError):
            raise
        except Exception as fault:
            diagnosis = diagnose(fault)
        # Outside the handler, so that Ocean's error and its request are not chained to ours.
        if not diagnosis.passing or attempts > len(PAUSES) or not may_repeat:
            raise unavailable(diagnosis.message, attempts)
        time.sleep(PAUSES[attempts - 1])


def unavailable(message: str, attempts: int = 1) -> SolverUnavailableError:
    """The error for a fault that has lasted through `attempts`."""
    tries = f" ({attempts} attempts)" if attempts > 1 else ""
    return SolverUnavailableError(f"{message}{tries}; --local runs without D-Wave")


def is_oceans(fault: BaseException) -> bool:
    """Did `fault` come from Ocean's client, or from the requests that it makes?"""
    return type(fault).__module__.startswith(("dwave.cloud", "requests"))


def diagnose(fault: BaseException, accepted: bool = False) -> Diagnosis:
    """What `fault` means. `accepted` says that it befell a job that has an id."""
    if isinstance(fault, ocean.ProblemUploadError) and fault.__cause__:
        return diagnose(fault.__cause__)
    detail = " ".join(redacted(str(fault)).split())[:300] or type(fault).__name__
    status = getattr(fault, "error_code", None)
    if isinstance(fault, ResourceAuthenticationError):
        return Diagnosis("D-Wave refused the API token: check it with `dwave ping`", final=True)
    if re.search("quota|insufficient.*time", detail, re.IGNORECASE):
        return Diagnosis(f"the D-Wave account's solver time is spent: {detail}")
    if isinstance(fault, ocean.SolverOfflineError):
        return Diagnosis(f"the D-Wave solver has gone offline: {detail}")
    if isinstance(fault, ocean.SolverNotFoundError):
        return Diagnosis(
            "no D-Wave solver of this kind is online for this account and Ocean's `solver` "
            "setting: list them with `dwave solvers`"
        )
    if isinstance(fault, ocean.PollingTimeout):
        return Diagnosis("D-Wave gave no answer within Ocean's `polling_timeout`", final=True)
    # Ocean reports a refusal inside a batch reply as a solver's failure, and drops its code.
    has_failed = isinstance(fault, ocean.SolverFailureError)
    is_refusal = isinstance(status, int) and 400 <= status < 500 and status not in (408, 429)
    if is_refusal or (has_failed and not accepted):
        return Diagnosis(f"D-Wave refused the request: {detail}")
    if has_failed:
        return Diagnosis(f"the D-Wave solver failed: {detail}", passing=True)
    if isinstance(fault, ocean.InvalidAPIResponseError):  # a job may lie behind such a reply
        return Diagnosis(f"D-Wave's reply cannot be read: {detail}")
    if isinstance(fault, OSError) and not isinstance(fault, ValueError):  # all of `requests`
        return Diagnosis(f"D-Wave cannot be reached: {detail}", passing=True)
    return Diagnosis(f"D-Wave's client failed: {type(fault).__name__}: {detail}")
