"""How many paid calls may be made: by one solve, or by several that share an allowance."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass

from quscp_dsl.backends.qubo.samplers.cloud.token import has_token
from quscp_dsl.options import Options
from quscp_dsl.options.device import DEFAULT_PAID_CALLS


@dataclass
class Account:
    """`spent` of `calls` paid submissions have been made."""

    calls: int
    spent: int = 0
    is_announced: bool = False  # the user has been told of these calls, so no solve need do it
    has_refused: bool = False  # a job was wanted after all the calls were spent


_SHARED: ContextVar[Account | None] = ContextVar("shared account", default=None)


@contextmanager
def allowance(calls: int, is_announced: bool = True) -> Iterator[Account]:
    """The solves that this thread starts within the block share `calls` paid calls.

    Each also keeps to its own limit. If the whole `is_announced`, they print no notice.
    """
    account = Account(calls, is_announced=is_announced)
    token = _SHARED.set(account)
    try:
        yield account
    finally:
        _SHARED.reset(token)


def shared_account() -> Account | None:
    """The account of the `allowance` in force."""
    return _SHARED.get()


def paid_call_limit(options: Options) -> int:
    """The most paid calls of one solve with these `options`. A model can only lower it."""
    if options.max_calls is None:
        return DEFAULT_PAID_CALLS
    if options.max_calls_is_the_models:
        return min(options.max_calls, DEFAULT_PAID_CALLS)
    return options.max_calls


def may_pay(options: Options) -> bool:
    """Could a solve with these `options` be charged? Reaches no network.

    A user's own sampler always could, since it may bring its own token or profile.
    """
    return not options.local and (options.backend == "dimod" or has_account(options))


def has_account(options: Options) -> bool:
    """Would a solve with these `options` find an account in Ocean's configuration, and use it?"""
    return options.backend in ("hybrid", "qpu", "dimod") and not options.local and has_token()
