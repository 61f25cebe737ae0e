"""Keeping Ctrl-C out of a solver's own code, which would turn it into a solver failure."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager

_STOP_SIGNALS = ("SIGINT", "SIGTERM", "SIGHUP")


@contextmanager
def signals_deferred() -> Iterator[None]:
    """A stop signal that comes within the block takes effect at its end."""
    main = threading.current_thread() is threading.main_thread()
    numbers = [entry for entry in signal.Signals if main and entry.name in _STOP_SIGNALS]
    handlers = {number: signal.getsignal(number) for number in numbers}
    handlers = {number: handler for number, handler in handlers.items() if callable(handler)}
    received: list[int] = []
    for number in handlers:
        signal.signal(number, lambda caught, _: received.append(caught))
    try:
        yield
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)
        if received:
            signal.raise_signal(received[0])
