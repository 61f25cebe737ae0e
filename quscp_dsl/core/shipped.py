"""Where the grammar and the shipped models are, in a checkout or in an installed wheel."""

import os
from pathlib import Path

from quscp_dsl.core.errors import FileError, suggestion


def shipped_folder(name: str) -> Path:
    """The folder `name`, which is `grammars` or `models`."""
    package = Path(__file__).resolve().parents[1]
    installed = package / "_data" / name
    return installed if installed.is_dir() else package.parent / name


def shipped_models() -> dict[str, Path]:
    """The file of each shipped model, by name."""
    return {path.stem: path for path in sorted(shipped_folder("models").glob("*.ocp"))}


def find_model(argument: str) -> Path:
    """The file that `argument` names: a path, one without `.ocp`, or a shipped model."""
    for candidate in (argument, f"{argument}.ocp"):
        if os.path.exists(candidate) and not os.path.isdir(candidate):  # noqa: PTH110, PTH112
            return Path(candidate)
    shipped = shipped_models()
    # Only a bare name: a mistyped path must not quietly solve another model.
    if argument in shipped:
        return shipped[argument]
    path = Path(argument)
    if os.path.isdir(argument):  # noqa: PTH112
        raise FileError(f"{argument} is a folder, not a model file")
    if path.stem in shipped:
        raise FileError(f"there is no file {argument}; the shipped model is just '{path.stem}'")
    try:
        neighbours = [str(other) for other in path.parent.glob("*.ocp")]
    except (OSError, ValueError):
        neighbours = []
    hint = suggestion(argument, [*neighbours, *shipped])
    raise FileError(f"there is no model file {argument}{hint}")
