"""A per-user cache of compiled models, so that a repeat run imports neither SymPy nor Pint.

The cache can only save time: an entry that is missing, damaged or unwritable is compiled again.
"""

import contextlib
import hashlib
import os
import pickle
import sys
from collections.abc import Callable
from functools import cache
from pathlib import Path

from quscp_dsl.compiler.compiled import CompiledModel
from quscp_dsl.core.shipped import shipped_folder

_MOST_ENTRIES = 500
_DIGEST_BYTES = 32


def cached(inputs: object, compile_now: Callable[[], CompiledModel]) -> CompiledModel:
    """The model compiled from `inputs`, whose `repr` must hold all that it depends on."""
    key = hashlib.sha256(_code_digest() + repr(inputs).encode(errors="replace"))
    entry = cache_folder() / f"{key.hexdigest()}.model"
    found = _read(entry)
    if found is None:
        found = compile_now()
        with contextlib.suppress(OSError):
            _write(entry, found)
    return found


def cache_folder() -> Path:
    if chosen := os.environ.get("QUSCP_CACHE_DIR"):
        return Path(chosen)
    import platformdirs

    return platformdirs.user_cache_path("quscp")


@cache
def _code_digest() -> bytes:
    package = Path(__file__).resolve().parent.parent
    files = [path for path in shipped_folder("grammars").iterdir() if path.is_file()]
    for folder in ("core", "options", "language", "kernels", "compiler"):
        files += (package / folder).rglob("*.py")
    digest = hashlib.sha256(sys.version.encode())
    for path in sorted(files):
        digest.update(path.read_bytes())
    return digest.digest()


def _seal(entry: Path, payload: bytes) -> bytes:
    return hashlib.sha256(entry.name.encode() + payload).digest()


def _read(entry: Path) -> CompiledModel | None:
    try:
        # An entry holds code, so one that another user could have written is not trusted.
        status = entry.stat()
        if hasattr(os, "getuid") and (status.st_uid != os.getuid() or status.st_mode & 0o022):
            return None
        content = entry.read_bytes()
    except OSError:
        return None
    payload = content[_DIGEST_BYTES:]
    return pickle.loads(payload) if content[:_DIGEST_BYTES] == _seal(entry, payload) else None


def _write(entry: Path, model: CompiledModel) -> None:
    import tempfile

    entry.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
    payload = pickle.dumps(model)
    handle, draft = tempfile.mkstemp(dir=entry.parent, suffix=".part")
    try:
        with os.fdopen(handle, "wb") as stream:
            stream.write(_seal(entry, payload) + payload)
        Path(draft).replace(entry)
    finally:
        Path(draft).unlink(missing_ok=True)
    ours = entry.parent.glob("?" * 2 * _DIGEST_BYTES + ".model")
    for stale in sorted(ours, key=lambda path: path.stat().st_mtime)[:-_MOST_ENTRIES]:
        stale.unlink(missing_ok=True)
