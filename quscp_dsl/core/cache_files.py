"""The files of the per-user cache, which holds compiled models and machine code.

The cache can only save time: an entry that is missing, damaged or unwritable is made again.
"""

import contextlib
import hashlib
import os
from functools import cache
from pathlib import Path

_MOST_ENTRIES = 500  # of each kind
_DIGEST_BYTES = 32


def cache_folder() -> Path:
    """Where the entries are."""
    if chosen := os.environ.get("QUSCP_CACHE_DIR"):
        return Path(chosen)
    import platformdirs

    return platformdirs.user_cache_path("quscp")


def entry_for(inputs: object, suffix: str) -> Path:
    """The file for what is made from `inputs`, whose `repr` must hold all that it depends on."""
    key = hashlib.sha256(repr(inputs).encode(errors="replace"))
    return cache_folder() / f"{key.hexdigest()}{suffix}"


@cache
def source_digest(package: str) -> bytes:
    """Of all the source in one of quscp's packages."""
    digest = hashlib.sha256()
    for folder, inner, files in os.walk(Path(__file__).resolve().parent.parent / package):
        inner[:] = sorted(set(inner) - {"__pycache__"})
        for name in sorted(files):
            if name.endswith(".py"):
                with open(f"{folder}/{name}", "rb", buffering=0) as stream:  # noqa: PTH123
                    digest.update(stream.read())
    return digest.digest()


def read_entry(entry: Path) -> bytes | None:
    """What was written to `entry`, if it is whole and can be trusted."""
    try:
        # An entry holds code, so one that another user could have written is not trusted.
        status = entry.stat()
        if hasattr(os, "getuid") and (status.st_uid != os.getuid() or status.st_mode & 0o022):
            return None
        content = entry.read_bytes()
    except OSError:
        return None
    payload = content[_DIGEST_BYTES:]
    return payload if content[:_DIGEST_BYTES] == _seal(entry, payload) else None


def write_entry(entry: Path, payload: bytes) -> None:
    """Write it whole or not at all, and drop the oldest entries of its kind."""
    import tempfile

    with contextlib.suppress(OSError):
        entry.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        handle, draft = tempfile.mkstemp(dir=entry.parent, suffix=".part")
        try:
            with os.fdopen(handle, "wb") as stream:
                stream.write(_seal(entry, payload) + payload)
            Path(draft).replace(entry)
        finally:
            Path(draft).unlink(missing_ok=True)
        ours = entry.parent.glob("?" * 2 * _DIGEST_BYTES + entry.suffix)
        for stale in sorted(ours, key=lambda path: path.stat().st_mtime)[:-_MOST_ENTRIES]:
            stale.unlink(missing_ok=True)


def _seal(entry: Path, payload: bytes) -> bytes:
    return hashlib.sha256(entry.name.encode() + payload).digest()
