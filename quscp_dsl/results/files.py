"""Saving and loading result files."""

import json
from os import PathLike
from pathlib import Path
from typing import NoReturn

from quscp_dsl.core.errors import FileError
from quscp_dsl.results.record import Record
from quscp_dsl.results.structure import StructureError, check_structure
from quscp_dsl.results.writing import write_atomically

PLAIN, WITH_PHASES = 1, 2  # the formats: a result has the lowest that can hold it
FORMAT = WITH_PHASES  # the newest that this release reads
MAX_FILE_BYTES = 512 * 2**20


def result_text(result: Record) -> str:
    """`result` as strict JSON in ASCII, with a line for each top-level key."""
    lines = [
        f"  {json.dumps(key)}: {json.dumps(value, allow_nan=False)}"
        for key, value in result.data.items()
    ]
    return "{\n" + ",\n".join(lines) + "\n}\n"


def write_record(result: Record, path: str | PathLike[str]) -> None:
    """Write `result` to `path`, which holds its old content until the new is complete."""
    write_atomically(path, result_text(result).encode())


def _refuse_constant(word: str) -> NoReturn:
    raise ValueError(f"{word} is not a JSON number")


def _read(path: str | PathLike[str]) -> bytes:
    try:
        with Path(path).open("rb") as file:
            too_large = Path(path).stat().st_size > MAX_FILE_BYTES
            content = b"" if too_large else file.read(MAX_FILE_BYTES + 1)
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise FileError(f"cannot read {path}: {reason}") from None
    if too_large or len(content) > MAX_FILE_BYTES:
        raise FileError(f"{path} is above the limit of {MAX_FILE_BYTES >> 20} MB for a result")
    return content


def _parse(path: str | PathLike[str], content: bytes) -> object:
    # Shells that redirect `--json` may add a byte-order mark or write UTF-16.
    text = content.decode(json.detect_encoding(content), errors="replace").strip()
    if not text:
        raise FileError(f"{path} is empty, not a result file")
    if not text.startswith("{"):
        raise FileError(f"{path} is not a result file; `quscp solve MODEL --out FILE` writes one")
    try:
        return json.loads(text, parse_constant=_refuse_constant)
    except json.JSONDecodeError as error:
        raise FileError(
            f"{path} is truncated or damaged: its JSON breaks off at line {error.lineno}, "
            f"column {error.colno}; copy it or solve again"
        ) from None
    except RecursionError:
        raise FileError(f"{path} is not a result file: it is nested too deeply") from None
    except ValueError as error:
        raise FileError(f"{path} is damaged: {error}") from None


def read_record(path: str | PathLike[str]) -> Record:
    """Read the result file at `path` and check its structure. Nothing in it is run."""
    data = _parse(path, _read(path))
    if not isinstance(data, dict) or type(data.get("format")) is not int or data["format"] < 1:
        raise FileError(f"{path} is JSON but not a quscp result: it has no format number")
    if data["format"] > FORMAT:
        raise FileError(
            f"{path} has result format {data['format']}, which is newer than this quscp reads "
            f"(format {FORMAT}); upgrade quscp"
        )
    try:
        check_structure(data)
    except StructureError as error:
        raise FileError(f"{path} is not a valid result: {error}") from None
    return Record(data)
