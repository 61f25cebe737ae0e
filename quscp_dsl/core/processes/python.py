"""A second Python that finds the packages that this one does."""

import os
import subprocess
import sys
from typing import Any


def python_process(arguments: list[str], messages: Any, **environment: str) -> Any:
    """A `Popen` of `python ARGUMENTS` with pipes in and out, and standard error to `messages`.

    `environment` adds variables to ours. The terminal's Ctrl-C does not reach the process, so the
    caller must end it. multiprocessing would need a `__main__` guard in the user's script, and
    refuses to start from a daemon.
    """
    search_path = os.pathsep.join(str(entry) or os.curdir for entry in sys.path)
    return subprocess.Popen(
        [sys.executable, "-P", *arguments],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=messages,
        env=os.environ | {"PYTHONPATH": search_path, "OPENBLAS_NUM_THREADS": "1"} | environment,
        start_new_session=True,
    )


def run_python(
    arguments: list[str], data: bytes, seconds: float | None = None
) -> subprocess.CompletedProcess[bytes]:
    """Run `python ARGUMENTS` to its end, with `data` on its standard input.

    The process is killed on Ctrl-C, and after `seconds`, which raises `TimeoutExpired`.
    """
    with python_process(arguments, subprocess.PIPE) as process:
        try:
            output, messages = process.communicate(data, seconds)
        finally:
            process.kill()
    return subprocess.CompletedProcess(arguments, process.returncode, output, messages)


def cause_of_exit(messages: bytes, status: int | None) -> str:
    """The last line of a process's standard error, or else its exit status."""
    lines = messages.decode(errors="replace").strip().splitlines()
    return lines[-1] if lines else f"exit status {status}"
