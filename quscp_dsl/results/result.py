"""Where pickles made by release 0.1 look for `Result`. Nothing imports this module."""

from importlib import import_module
from typing import Any


def __getattr__(name: str) -> Any:
    if name != "Result":
        raise AttributeError(name)
    return import_module("quscp_dsl").Result
