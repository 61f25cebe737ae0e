"""Text for the terminal: any encoding, a reader that may have gone, no control characters."""

import io
import os
import sys
from collections.abc import Iterable
from typing import TextIO

from quscp_dsl.core.errors import FileError
from quscp_dsl.core.wording import printable


def prepare_streams() -> None:
    """Write files and pipes in UTF-8, and escape the letters that a terminal cannot show.

    Python would give a redirected stream the system's code page on Windows. PYTHONIOENCODING
    still has the last word.
    """
    chosen = os.environ.get("PYTHONIOENCODING", "").partition(":")[0]
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            encoding = stream.encoding if chosen or stream.isatty() else "utf-8"
            stream.reconfigure(encoding=encoding, errors="backslashreplace")


def _write(stream: TextIO | None, text: str) -> OSError | None:
    if stream is None:
        return None
    try:
        stream.write(text)
        stream.flush()
    except OSError as error:
        # What is still buffered would fail again when Python exits.
        with open(os.devnull, "w") as nowhere:  # noqa: PTH123
            os.dup2(nowhere.fileno(), stream.fileno())
        return error
    return None


def write_output(text: str) -> None:
    """Write `text` to standard output as is. A closed pipe is no error, so files get saved."""
    error = _write(sys.stdout, text)
    if error and not isinstance(error, BrokenPipeError):
        raise FileError(f"cannot write to standard output: {error.strerror}")


def show(text: str) -> None:
    """Print the answer `text` on standard output."""
    write_output(printable(text) + "\n")


def note(text: str) -> None:
    """Print `text`, which is progress or a message, on standard error."""
    _write(sys.stderr, printable(text) + "\n")


def warn(warnings: Iterable[str]) -> None:
    """Print `warnings` on standard error, where the answer that is printed does not show them."""
    for warning in warnings:
        note(f"warning: {warning}")


def on_terminal() -> bool:
    """Can standard error redraw a line?"""
    return bool(sys.stderr and sys.stderr.isatty() and os.environ.get("TERM") != "dumb")
