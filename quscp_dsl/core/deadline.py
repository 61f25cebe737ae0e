"""The deadline of a run, which ends any long work as Ctrl-C would.

`run_until(deadline, action)` makes `deadline` the current one while `action` runs. Each thread has
its own, so two solves in two threads do not end each other. Work can meet it in three ways:

1. A loop calls `check_deadline()` where stopping loses least, and code that waits for something
   takes its timeout from `current_deadline().left`.
2. Python code that does neither, such as SymPy's, needs no change. If it is still running
   `PATIENCE_SECONDS` after the deadline, a watchdog thread raises `TimeLimitReached` in it.
3. Compiled code sees neither that exception nor Ctrl-C until it returns. A call of it must be kept
   to a fraction of a second, or be made through `processes.outside.bounded`.

So `TimeLimitReached`, like `KeyboardInterrupt`, may be raised between any two statements. Code
that must not be left half done runs in a `shielded()` block.
"""

import ctypes
import math
import sys
import threading
import time
from collections.abc import Callable
from contextlib import AbstractContextManager
from contextvars import ContextVar, copy_context
from dataclasses import dataclass
from types import FrameType
from typing import TypeVar

T = TypeVar("T")

PATIENCE_SECONDS = 0.4  # that work is given after the deadline, to stop at a point of its choice
_IMPORT_POLL_SECONDS = 0.02  # between the watchdog's looks at a thread that is importing a module


class TimeLimitReached(BaseException):
    """The current deadline has passed. Like `KeyboardInterrupt`, it escapes `except Exception`."""


@dataclass(frozen=True)
class Deadline:
    """A moment, in seconds on the clock of `time.monotonic`. The default never comes."""

    end: float = math.inf

    @classmethod
    def after(cls, seconds: float | None, start: float | None = None) -> "Deadline":
        """`seconds` after the moment `start`, which by default is now; never, for `None`."""
        start = time.monotonic() if start is None else start
        return cls(math.inf if seconds is None else start + seconds)

    def extended(self, seconds: float) -> "Deadline":
        """The deadline that comes `seconds` after this one."""
        return Deadline(self.end + seconds)

    @property
    def is_set(self) -> bool:
        return self.end < math.inf

    @property
    def left(self) -> float:
        """The seconds until the deadline: 0 once it has passed, and infinite if it is not set."""
        return max(0.0, self.end - time.monotonic())

    @property
    def has_passed(self) -> bool:
        return time.monotonic() >= self.end


NEVER = Deadline()
_CURRENT: ContextVar[Deadline] = ContextVar("deadline", default=NEVER)


class _ThreadState(threading.local):
    def __init__(self) -> None:
        self.shield = threading.RLock()  # a watchdog must hold it to raise in this thread


_THREAD = _ThreadState()


def current_deadline() -> Deadline:
    """The deadline of the innermost `run_until` around the caller; `NEVER` if there is none."""
    return _CURRENT.get()


def check_deadline() -> None:
    """Raise `TimeLimitReached` if the current deadline has passed."""
    if _CURRENT.get().has_passed:
        raise TimeLimitReached


def shielded() -> AbstractContextManager[object]:
    """A block in which the watchdog raises nothing. The deadline waits for the block to end."""
    return _THREAD.shield


def run_until(deadline: Deadline, action: Callable[[], T]) -> T:
    """The result of `action`, which runs in this thread with `deadline` as the current one.

    Raises:
        TimeLimitReached: The action was ended by the deadline.
    """
    context = copy_context()
    context.run(_CURRENT.set, deadline)
    if not deadline.is_set:
        return context.run(action)
    watchdog = _Watchdog(deadline, sys._getframe())
    try:
        watchdog.start()
        return context.run(action)
    finally:
        watchdog.cancel()


class _Watchdog(threading.Thread):
    """Raises `TimeLimitReached` in the thread that made it, while the frame `caller` is running.

    It raises again every `PATIENCE_SECONDS`, since Python drops an exception in a `__del__`.
    """

    def __init__(self, deadline: Deadline, caller: FrameType) -> None:
        super().__init__(name="quscp deadline", daemon=True)
        self._deadline, self._caller = deadline, caller
        self._watched, self._shield = threading.get_ident(), _THREAD.shield
        self._cancelled = threading.Event()

    def cancel(self) -> None:
        """Nothing is raised after this has returned."""
        with self._shield:
            self._cancelled.set()

    def run(self) -> None:
        pause = min(self._deadline.left + PATIENCE_SECONDS, threading.TIMEOUT_MAX)
        while not self._cancelled.wait(pause):
            with self._shield:
                frames = self._frames_inside_caller()
                if self._cancelled.is_set() or frames is None:
                    return
                # A module whose import is cut short may be unusable for the rest of the process.
                if any("importlib._bootstrap" in frame.f_code.co_filename for frame in frames):
                    pause = _IMPORT_POLL_SECONDS
                    continue
                ctypes.pythonapi.PyThreadState_SetAsyncExc(
                    ctypes.c_ulong(self._watched), ctypes.py_object(TimeLimitReached)
                )
            pause = PATIENCE_SECONDS

    def _frames_inside_caller(self) -> list[FrameType] | None:
        """The watched thread's stack above `caller`; None if `caller` has returned."""
        frames: list[FrameType] = []
        frame = sys._current_frames().get(self._watched)
        while frame is not None and frame is not self._caller:
            frames.append(frame)
            frame = frame.f_back
        return None if frame is None else frames
