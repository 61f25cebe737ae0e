"""A per-user cache of compiled models, so that a repeat run imports neither SymPy nor Pint."""

import hashlib
import pickle
import sys
from collections.abc import Callable
from functools import cache
from typing import TypeVar

from quscp_dsl.core.cache_files import entry_for, read_entry, source_digest, write_entry
from quscp_dsl.core.shipped import shipped_folder

Product = TypeVar("Product")


def cached(inputs: object, compile_now: Callable[[], Product]) -> Product:
    """What is compiled from `inputs`, whose `repr` must hold all that it depends on."""
    entry = entry_for((_code_digest(), inputs), ".model")
    if (payload := read_entry(entry)) is not None:
        return pickle.loads(payload)
    model = compile_now()
    write_entry(entry, pickle.dumps(model))
    return model


@cache
def _code_digest() -> bytes:
    digest = hashlib.sha256(sys.version.encode())
    for path in sorted(shipped_folder("grammars").iterdir()):
        if path.is_file():
            digest.update(path.read_bytes())
    for package in ("core", "options", "language", "kernels", "compiler"):
        digest.update(source_digest(package))
    return digest.digest()
