"""Every client that Ocean makes, and every job that it submits, passes a guard first.

A sampler may open a client at any time and from any thread, as dwave-hybrid's Kerberos does, so
no list of classes can say which samplers are paid. Ocean's own event handlers cannot refuse
anything. So its clients' methods are wrapped, once, and the wrappers do nothing unless a
`guarded` block is open.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache, wraps
from typing import Any, Protocol


class Guard(Protocol):
    """Each method refuses by raising."""

    def before_contact(self, client: Any) -> None:
        """`client` is about to be made, or to upload a problem."""

    def before_submission(self, solver: str) -> None:
        """A paid job is about to go to `solver`."""

    def follow(self, client: Any, future: Any, send: Callable[[], None]) -> None:
        """`future` is that job's, and `send` submits it."""


_OWN: ContextVar[Guard | None] = ContextVar("guard", default=None)
_OPEN: list[Guard] = []


@contextmanager
def guarded(guard: Guard) -> Iterator[None]:
    """`guard` holds for this thread, and for any thread that has none, such as a sampler's."""
    _wrap_ocean()
    token = _OWN.set(guard)
    _OPEN.append(guard)
    try:
        yield
    finally:
        _OPEN.remove(guard)
        _OWN.reset(token)


def _before(owner: type, name: str, check: Callable[..., None]) -> None:
    """Make the method `name` call `check(guard, its own arguments)` first."""
    method = getattr(owner, name)

    @wraps(method)
    def checked(*arguments: Any, **keywords: Any) -> Any:
        if guard := _OWN.get() or next(reversed(_OPEN), None):
            check(guard, *arguments, **keywords)
        return method(*arguments, **keywords)

    setattr(owner, name, checked)


@cache
def _wrap_ocean() -> None:
    from dwave.cloud.api.client import DWaveAPIClient
    from dwave.cloud.api.resources import Problems
    from dwave.cloud.client.base import Client

    submit = Client._submit

    def contact(guard: Guard, client: Any, /, *_: Any, **__: Any) -> None:
        guard.before_contact(client)

    def job(guard: Guard, client: Any, body: Any, future: Any) -> None:
        guard.before_contact(client)
        guard.before_submission(future.solver.name)
        guard.follow(client, future, lambda: submit(client, body, future))

    def bare_jobs(guard: Guard, _: Any, /, problems: Any = (None,), **__: Any) -> None:
        for _ in problems if isinstance(problems, list) else (None,):
            guard.before_submission("of the sampler's choice")

    _before(Client, "__init__", contact)
    _before(Client, "upload_problem_encoded", contact)
    _before(Client, "_submit", job)
    _before(DWaveAPIClient, "__init__", contact)
    _before(Problems, "submit_problem", bare_jobs)
    _before(Problems, "submit_problems", bare_jobs)
