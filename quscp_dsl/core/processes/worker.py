"""A second Python that answers requests, for libraries that may hang, crash, leak or print.

Requests and answers are pickles on its standard input and output. It can be killed at any time,
with every process that it has started, and it ends when its parent does.
"""

import math
import os
import pickle
import queue
import shutil
import signal
import subprocess
import sys
import tempfile
import threading
import weakref
from collections.abc import Callable
from contextlib import suppress
from typing import IO, Any

from quscp_dsl.core.errors import QuscpError
from quscp_dsl.core.processes.outside import bounded
from quscp_dsl.core.processes.python import cause_of_exit, python_process

_FOLDER = "QUSCP_WORKER_FOLDER"
_MESSAGE_TAIL = 4096  # bytes


class WorkerLostError(Exception):
    """The process ended before it answered. The message is the cause."""


class Worker:
    """Runs `module`, which calls `serve`. `stop()` ends it."""

    def __init__(self, module: str) -> None:
        self._messages = tempfile.TemporaryFile()  # noqa: SIM115 - closed by `stop`
        folder = tempfile.mkdtemp(prefix="quscp-")  # for the files that a killed solver leaves
        self.process = python_process(
            ["-m", module], self._messages, TMPDIR=folder, **{_FOLDER: folder}
        )
        self.stop = weakref.finalize(self, _stop, self.process, self._messages, folder, os.getpid())
        self._owner = os.getpid()

    @property
    def is_alive(self) -> bool:
        """Can this process still ask it?"""
        return self._owner == os.getpid() and self.process.poll() is None

    def ask(self, request: Any, seconds: float = math.inf) -> Any:
        """The answer to `request`, or the `QuscpError` that it caused.

        `OverdueError` after `seconds`, `WorkerLostError` and Ctrl-C leave the worker stopped.
        """
        try:
            answer = bounded(lambda: self._exchange(request), seconds)
        except (EOFError, OSError, pickle.UnpicklingError):
            cause = self._cause_of_exit()
            self.stop()
            raise WorkerLostError(cause) from None
        except BaseException:  # its next answer would be a stale one
            self.stop()
            raise
        if isinstance(answer, QuscpError):
            raise answer
        return answer

    def _exchange(self, request: Any) -> Any:
        pickle.dump(request, self.process.stdin)
        self.process.stdin.flush()
        return pickle.load(self.process.stdout)

    def _cause_of_exit(self) -> str:
        with suppress(subprocess.TimeoutExpired):
            self.process.wait(timeout=5)
        status = self.process.returncode
        if status and status < 0:  # what it last printed need have nothing to do with a signal
            return signal.strsignal(-status) or f"signal {-status}"
        self._messages.seek(max(0, self._messages.seek(0, os.SEEK_END) - _MESSAGE_TAIL))
        return cause_of_exit(self._messages.read(), status)


def _stop(process: Any, messages: IO[bytes], folder: str, owner: int) -> None:
    if os.getpid() != owner:  # a forked copy of the parent
        return
    if process.returncode is None:
        _kill(process.pid)
    process.wait()
    for stream in (process.stdin, process.stdout, messages):
        with suppress(OSError):
            stream.close()
    shutil.rmtree(folder, ignore_errors=True)


def _kill(leader: int) -> None:
    """The process and all that it has started, which share its session."""
    if sys.platform == "win32":
        subprocess.run(["taskkill", "/F", "/T", "/PID", str(leader)], capture_output=True)
    else:
        with suppress(OSError):
            os.killpg(leader, signal.SIGKILL)


def serve(answer: Callable[[Any], Any]) -> None:
    """The worker's side: reply with `answer(request)` to each, until the parent has gone."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent decides what Ctrl-C means
    requests, answers = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)  # a solver that prompts must not take a request
    os.dup2(2, 1)  # and nothing that it prints may get among the answers
    waiting: queue.SimpleQueue[Any] = queue.SimpleQueue()

    def listen() -> None:
        try:
            while True:
                waiting.put(pickle.load(requests))
        finally:  # even in the middle of a request
            shutil.rmtree(os.environ.get(_FOLDER, ""), ignore_errors=True)
            _kill(os.getpid())
            os._exit(1)

    threading.Thread(target=listen, daemon=True).start()
    while True:
        try:
            reply = answer(waiting.get())
        except QuscpError as refusal:
            reply = refusal
        pickle.dump(reply, answers)
        answers.flush()
