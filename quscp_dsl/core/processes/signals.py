"""Requests to stop, handled so that the best iterate gets saved."""

import _thread
import math
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from typing import Any

from quscp_dsl.core.deadline import TimeLimitReached, shielded

GRACE_SECONDS = 5  # after a request to stop, for which further requests are ignored
_RETRY_SECONDS = 0.01  # after which a request that Python has dropped is made again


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


@contextmanager
def stopping_gracefully() -> Iterator[None]:
    """Each request raises `KeyboardInterrupt`, but not one that follows another at once.

    People press twice and `timeout` signals twice, while the result is still being put together.
    """
    last = -math.inf

    def interrupt(*_: Any) -> None:
        nonlocal last
        if time.monotonic() - last > GRACE_SECONDS:
            last = time.monotonic()
            raise KeyboardInterrupt

    def on_dropped_exception(dropped: Any) -> None:
        """Python prints and drops an exception that is raised in a `__del__` or a callback."""
        nonlocal last
        if dropped.exc_type is KeyboardInterrupt:
            last = -math.inf
            threading.Timer(_RETRY_SECONDS, _thread.interrupt_main, [signal.SIGTERM]).start()
        elif dropped.exc_type is not TimeLimitReached:  # which its watchdog raises again
            usual_hook(dropped)

    usual_hook, sys.unraisablehook = sys.unraisablehook, on_dropped_exception
    try:
        with _handled_by(interrupt):
            yield
    finally:
        sys.unraisablehook = usual_hook


def uninterrupted() -> AbstractContextManager[None]:
    """Ignore requests to stop, for the moment that saving takes."""
    return _handled_by(signal.SIG_IGN)


@contextmanager
def signals_deferred() -> Iterator[list[int]]:
    """A request to stop, or the time limit, within the block takes effect at its end.

    This is for a solver that calls back into Python, and would take an exception for a failure.
    The block is given the list of the signals received so far.
    """
    received: list[int] = []
    try:
        with shielded(), _handled_by(lambda caught, _: received.append(caught), replaces=callable):
            yield received
    finally:
        if received:
            signal.raise_signal(received[0])
