"""Where the grammar and the shipped models are, in a checkout or in an installed wheel."""

from pathlib import Path


def shipped_folder(name: str) -> Path:
    """The folder `grammars` or `models`."""
    package = Path(__file__).resolve().parents[1]
    installed = package / "_data" / name
    return installed if installed.is_dir() else package.parent / name
