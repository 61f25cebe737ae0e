"""Reading a user's BQM: dimod's binary format or its serialisable JSON, and never a pickle."""

import json
from pathlib import Path
from typing import Any

import dimod
import numpy as np

from quscp_dsl.core.errors import FileError
from quscp_dsl.core.processes.python import run_python

MAX_FILE_BYTES = 1_000_000_000
_HOW = "save it with `bqm.to_file()`, or as the JSON of `bqm.to_serializable()`"
_BINARY_TO_JSON = (
    "import dimod, json, sys\n"
    "json.dump(dimod.BQM.from_file(sys.stdin.buffer.read()).to_serializable(), sys.stdout)"
)


def read_bqm(path: str) -> dimod.BinaryQuadraticModel:
    """The model in the file at `path`, over binaries, whichever vartype it was saved in."""
    try:
        with Path(path).open("rb") as file:
            content = file.read(MAX_FILE_BYTES + 1)
    except (OSError, ValueError) as error:
        raise FileError(f"cannot read {path}: {getattr(error, 'strerror', error)}") from None
    if len(content) > MAX_FILE_BYTES:
        raise FileError(f"{path} is larger than the limit of {MAX_FILE_BYTES:,} bytes")
    if content.startswith(b"\x80"):
        raise FileError(f"{path} is a pickle, which could run code; {_HOW}")
    if content.startswith(b"DIMODBQM"):
        content = _as_json(content, path)
    try:
        data = json.loads(content)
    except (ValueError, RecursionError):
        raise FileError(f"{path} is not a BQM file, or is cut short; {_HOW}") from None
    if not isinstance(data, dict) or data.get("type") != "BinaryQuadraticModel":
        raise FileError(f"{path} is JSON but not a dimod BQM; {_HOW}")
    try:
        return _from_json(data).change_vartype(dimod.BINARY, inplace=False)
    except KeyError as error:
        raise FileError(f"{path} is a damaged BQM file: it has no {error}") from None
    except (ValueError, TypeError, OverflowError, RecursionError) as error:
        raise FileError(f"{path} is a damaged BQM file: {error}") from None


def _as_json(content: bytes, path: str) -> bytes:
    """In a process of its own, because dimod's reader trusts the indices in the file."""
    reader = run_python(["-c", _BINARY_TO_JSON], content)
    if reader.returncode:
        raise FileError(f"{path} is a damaged BQM file: dimod cannot read it")
    return reader.stdout


def _from_json(data: dict[str, Any]) -> dimod.BinaryQuadraticModel:
    size = len(data["variable_labels"])
    ends = np.array([data["quadratic_head"], data["quadratic_tail"]], dtype=np.int64)
    if len(data["linear_biases"]) != size or ((ends < 0) | (ends >= size)).any():
        raise ValueError("its biases do not fit its labels")
    numbers = [data["offset"], *data["linear_biases"], *data["quadratic_biases"]]
    if not np.isfinite(np.array(numbers, dtype=float)).all():
        raise ValueError("a bias is NaN or infinite")
    return dimod.BinaryQuadraticModel.from_serializable(data)
