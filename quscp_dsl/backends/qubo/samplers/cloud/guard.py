"""The meter for a user's own sampler: every client and job of Ocean's passes a guard first.

A sampler may open a client at any time and from any thread, as dwave-hybrid's Kerberos does, so
no list of classes can say which samplers are paid. Ocean's own event handlers cannot refuse
anything. So, once `--backend dimod` is used, some methods of its clients are wrapped, private ones
among them. The wrappers do nothing unless a guard is open.

A thread that a sampler starts, or takes from a pool, does not show whose work it does. So it must
satisfy every guard that is open: it is refused if any of those solves is `--local`, and its jobs
count against the budget of each. With one solve at a time, that is exact.
"""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache, wraps
from typing import Any

from quscp_dsl.backends.qubo.samplers.cloud.jobs import Recovery, Retry
from quscp_dsl.backends.qubo.samplers.cloud.meter import Meter
from quscp_dsl.backends.qubo.samplers.cloud.token import hide
from quscp_dsl.core.errors import OptionError
from quscp_dsl.core.subproblem import BudgetSpentError

_LOCK = threading.RLock()  # for `_OPEN`, for wrapping, and to charge several meters as one step
_OPEN: list["Guard"] = []
# The guards of this thread; None in a thread that has not said whose work it does.
_OWN: ContextVar[tuple["Guard", ...] | None] = ContextVar("guards", default=None)


class Guard:
    """Watches the sampler of one solve.

    Attributes:
        clients: Ocean's clients that the sampler has made or used, in that order.
        refusal: The error with which something was last refused, in the present block.
    """

    def __init__(self, meter: Meter, is_local: bool) -> None:
        self.meter, self.is_local = meter, is_local
        self.clients: list[Any] = []
        self.refusal: Exception | None = None

    @contextmanager
    def watching(self) -> Iterator[None]:
        """Guard the block. A refusal comes out as it is, however the sampler has wrapped it."""
        self.refusal = None
        with _LOCK:
            _wrap_ocean()
            _OPEN.append(self)
        token = _OWN.set((self,))
        try:
            yield
        except Exception:
            if self.refusal:
                raise self.refusal from None
            raise
        finally:
            _OWN.reset(token)
            with _LOCK:
                _OPEN.remove(self)


@contextmanager
def metered_by_caller() -> Iterator[None]:
    """The block meters its own jobs, so the guards of solves in other threads do not apply."""
    token = _OWN.set(())
    try:
        yield
    finally:
        _OWN.reset(token)


def _guards_in_force() -> tuple[Guard, ...]:
    if (own := _OWN.get()) is not None:
        return own
    with _LOCK:
        return tuple(dict.fromkeys(_OPEN))


@contextmanager
def _refusals_noted(guards: tuple[Guard, ...]) -> Iterator[None]:
    try:
        yield
    except (OptionError, BudgetSpentError) as refusal:
        for guard in guards:
            guard.refusal = refusal
        raise


def _before_contact(guards: tuple[Guard, ...], client: Any, token: object = None) -> None:
    """`client` is about to be made, with this `token`, or to send a problem."""
    hide(token or getattr(getattr(client, "config", None), "token", None))
    if any(guard.is_local for guard in guards):
        whose = "" if len(guards) == 1 else " for one of the solves that are sampling at once"
        raise OptionError(f"--sampler uses D-Wave's cloud, which --local forbids{whose}")
    if len(guards) == 1 and client not in guards[0].clients:
        guards[0].clients.append(client)


def _before_submission(guards: tuple[Guard, ...], solver: str) -> None:
    with _LOCK:
        for guard in guards:
            guard.meter.check_budget()
        for guard in guards:
            guard.meter.announce_and_pay(solver, is_own=len(guards) == 1)


def _without_hidden_resending(session: Any) -> None:
    """Keep a `requests` session from sending a job again, uncounted, after a TLS error."""
    for adapter in session.adapters.values():
        adapter.max_retries = adapter.max_retries.new(other=0)


class _RecoveredJob:
    """Takes over the faults of a job's `future`, so that its sampler sees only the final outcome.

    `client` is the future's client, and `send` submits the job again.
    """

    def __init__(self, client: Any, future: Any, send: Callable[[], None], meters: list[Meter]):
        self._client, self._future, self._send, self._meters = client, future, send, meters
        self._recovery = Recovery(lambda: all(meter.pay() for meter in meters))
        self._fail, future._set_exception = future._set_exception, self._on_fault

    def _on_fault(self, fault: BaseException) -> None:
        step = fault if self._future.done() else self._recovery.after(fault, self._future)
        if isinstance(step, Retry):
            # In a new thread, since this one is the client's and serves its other jobs.
            timer = threading.Timer(step.pause, self._retry, [step])
            timer.daemon = True
            timer.start()
        else:
            self._fail(step)

    def _retry(self, step: Retry) -> None:
        try:
            for meter in self._meters:
                meter.check_is_open()
            if step.is_submission:
                self._future.id = self._future.remote_status = None
                self._send()
            else:
                self._client._load(self._future)
                self._client._jobs.inc()  # the client counted the job as ended at its fault
        except Exception as fault:  # the run has ended, or the client has been closed
            self._fail(fault)


def _wrap(owner: type, name: str, check: Callable[..., None]) -> None:
    """Make the method `name` call `check(guards, its own arguments)` first, if any are in force."""
    method = getattr(owner, name)

    @wraps(method)
    def checked(*arguments: Any, **keywords: Any) -> Any:
        if guards := _guards_in_force():
            with _refusals_noted(guards):
                check(guards, *arguments, **keywords)
        return method(*arguments, **keywords)

    is_static = isinstance(vars(owner).get(name), staticmethod)
    setattr(owner, name, staticmethod(checked) if is_static else checked)


@cache
def _wrap_ocean() -> None:
    from dwave.cloud.api.client import DWaveAPIClient
    from dwave.cloud.api.resources import Problems
    from dwave.cloud.client.base import Client

    submit = Client._submit

    def contact(guards: tuple[Guard, ...], client: Any, /, *_: Any, **settings: Any) -> None:
        _before_contact(guards, client, settings.get("token"))

    def job(guards: tuple[Guard, ...], client: Any, body: Any, future: Any) -> None:
        _before_contact(guards, client)
        _before_submission(guards, future.solver.name)
        meters = [guard.meter for guard in guards]
        if len(meters) == 1:
            meters[0].add_job(future)
        _RecoveredJob(client, future, lambda: submit(client, body, future), meters)

    def bare_jobs(guards: tuple[Guard, ...], api: Any, /, problems: Any = None, **_: Any) -> None:
        _before_contact(guards, api.client, api.client.config.get("token"))
        _without_hidden_resending(api.client.session)
        for _problem in problems if isinstance(problems, list) else [problems]:
            _before_submission(guards, "of the sampler's choice")

    def request(_guards: tuple[Guard, ...], send: Any, /, *_: Any, **__: Any) -> None:
        """`send` is a method of the session of one of a client's threads."""
        if getattr(send, "__name__", "") == "post":
            _without_hidden_resending(send.__self__)

    _wrap(Client, "__init__", contact)
    _wrap(Client, "upload_problem_encoded", contact)
    _wrap(Client, "_submit", job)
    _wrap(Client, "_sapi_request", request)
    _wrap(DWaveAPIClient, "__init__", contact)
    _wrap(Problems, "submit_problem", bare_jobs)
    _wrap(Problems, "submit_problems", bare_jobs)
