"""Nothing lost: checkpoints, and a place for a result that has nowhere else to go."""

import re
from collections.abc import Callable
from contextlib import suppress
from itertools import count
from pathlib import Path
from typing import TYPE_CHECKING

from quscp_dsl.cli.console import note
from quscp_dsl.core.errors import FileError
from quscp_dsl.results.writing import is_stream

if TYPE_CHECKING:
    from quscp_dsl.api.result import Result


def checkpoint_writer(path: str | None) -> Callable[["Result"], None] | None:
    """Saves each checkpoint to the path. A full disk is reported once and the run goes on."""
    if path is None or is_stream(path):
        return None
    reported = False

    def write(result: "Result") -> None:
        nonlocal reported
        try:
            result.save(path)
        except FileError as error:
            if not reported:
                note(f"warning: no checkpoint: {error}")
            reported = True

    return write


def rescue(result: "Result") -> Path:
    """Save `result` under a new name in the current folder, or else in the temporary one."""
    import tempfile

    from quscp_dsl.reporting.summary import model_name

    stem = re.sub(r"\W", "_", model_name(result))[:50] + ".saved"
    for find_folder in (Path, tempfile.gettempdir):
        with suppress(OSError, FileError):
            path = _claim(Path(find_folder()), stem)
            try:
                result.save(path)
            except FileError:
                path.unlink()
                raise
            return path
    raise FileError("cannot save the result in this folder or in the temporary one; use --json")


def _claim(folder: Path, stem: str) -> Path:
    numbers = count(2)
    path = folder / f"{stem}.json"
    while True:
        try:
            path.touch(exist_ok=False)
        except FileExistsError:
            path = folder / f"{stem}-{next(numbers)}.json"
        else:
            return path
