"""Find and read the files that a model names. Imports nothing heavy: cached runs use it."""

import os
import re
from pathlib import Path, PureWindowsPath

from quscp_dsl.core.errors import FileError, suggestion
from quscp_dsl.language.limits import MAX_DATA_BYTES
from quscp_dsl.language.syntax.source import plain_text
from quscp_dsl.language.syntax.text import Fault, SourceText, shortened

_NAMED_FILE = re.compile(
    r'^[ \t]*(?:table|data)[ \t]+[^\W\d][^="]{0,1000}=[ \t]*"([^"\n]*)"', re.MULTILINE
)
_NAMED_KERNEL = re.compile(r'^[ \t]*body[ \t]+([^\s="]+)[ \t]*=[ \t]*"([^"\n]*)"', re.MULTILINE)
_WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")  # how .xlsx, .ods and .xls files begin


def read_files(text: str, file: str) -> dict[str, str]:
    """The text of each file that the model names, by its path as written.

    The text of a SPICE kernel is that of the bodies which the model takes from it.

    Args:
        text: The model.
        file: The model's own path. Its folder is the only place that is read.

    Raises:
        ModelError: A file is missing, outside that folder, too large, or not text.
    """
    files: dict[str, str] = {}
    if "table" not in text and "data" not in text and "body" not in text:
        return files
    source, room = SourceText(text, file), MAX_DATA_BYTES
    for found in _NAMED_FILE.finditer(source.plain):
        written = source.written[found.start(1) : found.end(1)]
        if written not in files:
            with source.at(found.start(1) - 1):
                content = _content(written, Path(file).parent, room)
                files[written], room = _text(written, content), room - len(content)
    kernels: dict[str, list[re.Match[str]]] = {}
    for found in _NAMED_KERNEL.finditer(source.plain):
        kernels.setdefault(source.written[found.start(2) : found.end(2)], []).append(found)
    for written, lines in kernels.items():
        with source.at(lines[0].start(2) - 1):
            files[written] = _bodies(written, Path(file).parent, [it[1] for it in lines])
    return files


def _found(written: str, folder: Path, kind: str, example: str) -> Path:
    """The file, which must lie inside the model's folder."""
    shown = shortened(written)
    if not written.strip():
        raise Fault(f'expected the name of a {kind}, such as "{example}"')
    home = Path(os.path.realpath(folder))
    path = Path(os.path.realpath(home / written.replace("\\", "/")))
    if PureWindowsPath(written).anchor or not path.is_relative_to(home):
        raise Fault(
            f"'{shown}' is not a path inside the model's folder, so it is not read; copy the "
            "file there, and name it relative to the model"
        )
    if not path.exists():
        near = suggestion(path.name, [entry.name for entry in path.parent.glob("*")])
        raise Fault(f"{shown}: no such file in the model's folder{near}")
    if not path.is_file():
        raise Fault(f"{shown}: expected a {kind}, not a folder or a device")
    return path


def _unreadable(written: str, error: Exception) -> Fault:
    return Fault(f"{shortened(written)}: cannot read it: {getattr(error, 'strerror', error)}")


def _bodies(written: str, folder: Path, names: list[str]) -> str:
    from quscp_dsl.language.ephemeris.spice import kernel_text

    try:
        path = _found(written, folder, "SPICE kernel", "bennu.bsp")
        try:
            return kernel_text(path, names)
        except Fault as fault:
            raise Fault(f"{shortened(written)}: {fault}") from None
    except (OSError, ValueError) as error:
        raise _unreadable(written, error) from None


def _content(written: str, folder: Path, room: int) -> bytes:
    shown = shortened(written)
    try:
        path = _found(written, folder, "CSV file", "thrust.csv")
        with path.open("rb") as stream:
            content = stream.read(min(room, path.stat().st_size) + 1)
    except (OSError, ValueError) as error:
        raise _unreadable(written, error) from None
    if len(content) > room:
        raise Fault(f"{shown}: a model's CSV files are limited to {MAX_DATA_BYTES:,} bytes in all")
    return content


def _text(written: str, content: bytes) -> str:
    if content.startswith(_WORKBOOKS):
        raise Fault(f"{shortened(written)}: this is a workbook; save the sheet as CSV")
    try:
        return plain_text(content.rstrip(b"\x1a"), Path(written))
    except FileError as error:
        raise Fault(str(error)) from None
