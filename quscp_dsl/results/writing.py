"""Writing a file so that it holds either its old content or all of its new content."""

import os
import stat
from contextlib import suppress
from os import PathLike
from pathlib import Path

from quscp_dsl.core.errors import FileError


def cannot_write(path: str | PathLike[str], error: Exception) -> FileError:
    """The user's error for `path`, from the system's `error`."""
    return FileError(f"cannot write {path}: {getattr(error, 'strerror', None) or error}")


def is_stream(path: str | PathLike[str]) -> bool:
    """Is `path` a device or pipe, such as /dev/null, which must be written and not replaced?"""
    try:
        mode = Path(path).stat().st_mode
    except (OSError, ValueError):
        return False
    return not (stat.S_ISREG(mode) or stat.S_ISDIR(mode))


def _draft_beside(target: Path) -> Path:
    return target.with_name(f".quscp-{os.getpid()}-{os.urandom(4).hex()}.tmp")


def check_writable(path: str | PathLike[str]) -> None:
    """Raise `FileError` now if `write_atomically` would fail on `path`. Changes nothing."""
    if is_stream(path):
        return
    try:
        target = Path(os.path.realpath(path))
        if target.is_dir() or str(path).endswith(("/", os.sep)):
            raise FileError(f"cannot write {path}: it is a folder; give a file name")
        if not target.parent.is_dir():
            raise FileError(f"cannot write {path}: there is no folder {Path(path).parent}")
        if target.exists() and not os.access(target, os.W_OK):
            raise FileError(f"cannot write {path}: it is read-only")
        draft = _draft_beside(target)
        draft.touch(exist_ok=False)
        draft.unlink()
    except (OSError, ValueError) as error:
        raise cannot_write(path, error) from None


def write_atomically(path: str | PathLike[str], content: bytes) -> None:
    """Replace `path` by `content` in one step. A link is followed, and permissions are kept."""
    check_writable(path)
    target = Path(os.path.realpath(path))
    draft = _draft_beside(target)
    try:
        if is_stream(path):
            Path(path).write_bytes(content)
            return
        with draft.open("xb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        if target.exists():
            draft.chmod(stat.S_IMODE(target.stat().st_mode))
        draft.replace(target)
    except OSError as error:
        raise cannot_write(path, error) from None
    finally:
        with suppress(OSError):
            draft.unlink()


def format_of(path: str | PathLike[str], formats: tuple[str, ...]) -> str:
    """The suffix of `path`, which must be one of `formats`."""
    suffix = Path(path).suffix.lower().removeprefix(".")
    if suffix not in formats:
        endings = " or ".join(f".{name}" for name in formats)
        raise FileError(f"cannot write {path}: the name must end in {endings}")
    return suffix
