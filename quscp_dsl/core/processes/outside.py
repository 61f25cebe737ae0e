"""Calls of other people's code in this process: kept off standard output, and bounded in time."""

import contextvars
import ctypes
import os
import sys
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future, wait
from contextlib import ExitStack, contextmanager, redirect_stdout, suppress
from typing import TypeVar

from quscp_dsl.core.deadline import Deadline

T = TypeVar("T")
_WAKE_SECONDS = 0.2  # Windows handles Ctrl-C only between waits


class OverdueError(Exception):
    """A call did not return in the time that it was given."""


def bounded(action: Callable[[], T], seconds: float) -> T:
    """The result of `action`, or `OverdueError` after `seconds`, which may be infinite.

    It runs in a thread, so that this one can heed the clock and Ctrl-C while compiled code works.
    A thread cannot be stopped: an action that is given up runs on until it, or the process, ends.
    """
    future: Future[T] = Future()

    def run() -> None:
        try:
            future.set_result(action())
        except BaseException as fault:
            future.set_exception(fault)

    deadline = Deadline.after(seconds)
    threading.Thread(target=contextvars.copy_context().run, args=[run], daemon=True).start()
    while not wait([future], min(deadline.left, _WAKE_SECONDS)).done:
        if deadline.has_passed:
            raise OverdueError
    return future.result()


class _Diversion:
    """Standard output belongs to the process, so threads share one diversion and count its uses."""

    def __init__(self) -> None:
        self._lock, self._uses, self._undo = threading.Lock(), 0, ExitStack()

    def begin(self) -> None:
        with self._lock:
            self._uses += 1
            if self._uses > 1:
                return
            _flush()
            with suppress(OSError):  # a stream may be closed
                own = os.dup(1)
                self._undo.callback(os.close, own)
                self._undo.callback(os.dup2, own, 1)
                os.dup2(2, 1)
            self._undo.callback(_flush)
            self._undo.enter_context(redirect_stdout(sys.stderr))

    def end(self) -> None:
        with self._lock:
            self._uses -= 1
            if not self._uses:
                self._undo.close()


_DIVERSION = _Diversion()


@contextmanager
def output_diverted() -> Iterator[None]:
    """Within the block, what Python or compiled code prints goes to standard error."""
    _DIVERSION.begin()
    try:
        yield
    finally:
        _DIVERSION.end()


def _flush() -> None:
    """C's buffer too, or its text would come out later, on whatever is standard output then."""
    for stream in (sys.stdout, sys.__stdout__):
        with suppress(AttributeError, OSError, ValueError):
            stream.flush()  # type: ignore[union-attr]
    with suppress(AttributeError, OSError):
        ctypes.CDLL("ucrtbase" if sys.platform == "win32" else None).fflush(None)
