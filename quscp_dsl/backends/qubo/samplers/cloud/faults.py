"""Which of the cloud's faults pass, and what to tell the user about those that do not."""

import re
import time
from collections.abc import Callable
from typing import TypeVar

from dwave.cloud import exceptions as ocean
from dwave.cloud.api.exceptions import ResourceAuthenticationError

from quscp_dsl.backends.qubo.samplers.cloud.token import redacted
from quscp_dsl.core.errors import QuscpError, SolverUnavailableError

PAUSES = (0.5, 2.0)  # seconds before the second and the third attempt
T = TypeVar("T")


def with_retries(action: Callable[[], T], may_retry: Callable[[], bool] = lambda: True) -> T:
    """The action's result, or a `SolverUnavailableError` that holds no trace of the token."""
    attempts = 0
    while True:
        attempts += 1
        try:
            return action()
        except QuscpError:
            raise
        except Exception as fault:
            message, passing = _diagnose(fault)
        # Outside the handler, so that Ocean's error and its request are not chained to ours.
        if not passing or attempts > len(PAUSES) or not may_retry():
            tries = f" ({attempts} attempts)" if attempts > 1 else ""
            raise SolverUnavailableError(f"{message}{tries}; --local runs without D-Wave")
        time.sleep(PAUSES[attempts - 1])


def _diagnose(fault: BaseException) -> tuple[str, bool]:
    """A sentence, and whether another attempt may succeed."""
    if isinstance(fault, ocean.ProblemUploadError) and fault.__cause__:
        return _diagnose(fault.__cause__)
    detail = " ".join(redacted(str(fault)).split())[:300] or type(fault).__name__
    status = getattr(fault, "error_code", None)
    if isinstance(fault, ResourceAuthenticationError):
        return "D-Wave refused the API token: check it with `dwave ping`", False
    if re.search("quota|insufficient.*time", detail, re.IGNORECASE):
        return f"the D-Wave account's solver time is spent: {detail}", False
    if isinstance(fault, ocean.SolverOfflineError):
        return f"the D-Wave solver has gone offline: {detail}", False
    if isinstance(fault, ocean.SolverNotFoundError):
        return (
            "no D-Wave solver of this kind is online for this account and Ocean's `solver` "
            "setting: list them with `dwave solvers`"
        ), False
    if isinstance(fault, ocean.PollingTimeout):
        # The problem may still be queued, and a second copy would be paid for too.
        return "D-Wave gave no answer within Ocean's `polling_timeout`", False
    if isinstance(status, int) and 400 <= status < 500 and status not in (408, 429):
        return f"D-Wave refused the request: {detail}", False
    if isinstance(fault, ocean.SolverFailureError):
        return f"the D-Wave solver failed: {detail}", True
    if isinstance(fault, OSError) and not isinstance(fault, ValueError):  # all of `requests`
        return f"D-Wave cannot be reached: {detail}", True
    return f"D-Wave's client failed: {type(fault).__name__}: {detail}", False
