"""Checks of the types that a caller passes."""

from os import PathLike
from typing import Any

from quscp_dsl.core.errors import OptionError

PATH = str | PathLike


def check_type(name: str, value: Any, kinds: Any, wanted: str) -> None:
    """Raise `OptionError` unless `value`, of the argument `name`, is of one of `kinds`.

    `wanted` says in words what it takes.
    """
    if not isinstance(value, kinds):
        raise OptionError(f"{name} takes {wanted}, not a value of type {type(value).__name__}")
