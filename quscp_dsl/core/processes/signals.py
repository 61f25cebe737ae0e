"""Requests to stop, handled so that the best iterate gets saved."""

import math
import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from typing import Any

GRACE_SECONDS = 5


def _is_heeded(handler: Any) -> bool:
    """A signal that is ignored, as under `nohup`, stays so."""
    return handler not in (signal.SIG_IGN, None)


@contextmanager
def _handled_by(handler: Any, replaces: Callable[[Any], bool] = _is_heeded) -> Iterator[None]:
    """Ctrl-C, SIGTERM and a lost terminal, where `replaces` accepts their present handler."""
    names = ("SIGINT", "SIGTERM", "SIGHUP")
    numbers = [getattr(signal, name) for name in names if hasattr(signal, name)]
    before = {
        number: signal.getsignal(number)
        for number in numbers
        if threading.current_thread() is threading.main_thread()
        and replaces(signal.getsignal(number))
    }
    try:
        for number in before:
            signal.signal(number, handler)
        yield
    finally:
        for number, earlier in before.items():
            signal.signal(number, earlier)


def stopping_gracefully() -> AbstractContextManager[None]:
    """Each request raises `KeyboardInterrupt`, but not one that follows another at once.

    People press twice and `timeout` signals twice, while the result is still being put together.
    """
    last = -math.inf

    def interrupt(*_: Any) -> None:
        nonlocal last
        if time.monotonic() - last > GRACE_SECONDS:
            last = time.monotonic()
            raise KeyboardInterrupt

    return _handled_by(interrupt)


def uninterrupted() -> AbstractContextManager[None]:
    """Ignore requests to stop, for the moment that saving takes."""
    return _handled_by(signal.SIG_IGN)


@contextmanager
def signals_deferred() -> Iterator[list[int]]:
    """A request within the block takes effect at its end. A solver would take it for a failure.

    The block is given the list of the signals received so far.
    """
    received: list[int] = []
    try:
        with _handled_by(lambda caught, _: received.append(caught), replaces=callable):
            yield received
    finally:
        if received:
            signal.raise_signal(received[0])
