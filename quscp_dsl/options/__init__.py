"""Every option of a solve, checked. Imports nothing heavy, so that `--help` is quick."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from typing import Any

from quscp_dsl.core.errors import OptionError, suggestion
from quscp_dsl.options.declare import Declaration
from quscp_dsl.options.device import DeviceOptions
from quscp_dsl.options.general import GeneralOptions
from quscp_dsl.options.published import PublishedOptions
from quscp_dsl.options.qubo import QuboOptions


@dataclass(frozen=True)
class Options(PublishedOptions, DeviceOptions, QuboOptions, GeneralOptions):
    """All options. Make one with `resolve_options`, which checks the values."""

    # Not an option: a model may lower what a run spends on D-Wave, but never raise it.
    max_calls_is_the_models: bool = False
    # Not an option: `segments` was given, so the grid is not refined unless `tolerance` asks.
    segments_are_given: bool = False
    # Not an option: `segments` came from the user, and so overrides a phase's own. It is left out
    # of the `repr`, from which a sweep names its files.
    segments_are_the_users: bool = field(default=False, repr=False)


DECLARATIONS: dict[str, Declaration] = {
    entry.name: entry.metadata["declaration"] for entry in fields(Options) if entry.metadata
}


def check_option(name: str, value: Any) -> Any:
    """The value in its proper type, or an `OptionError` that names the fault."""
    if name not in DECLARATIONS:
        raise OptionError(f"unknown option '{name}'{suggestion(name, list(DECLARATIONS))}")
    return None if value is None else DECLARATIONS[name].checked(name, value)


def resolve_options(*layers: Mapping[str, Any]) -> Options:
    """Options from the defaults and these layers. The last is the user's, and later layers win;
    `None` means "not given".
    """
    chosen: dict[str, Any] = {}
    for layer in layers:
        checked = {name: check_option(name, value) for name, value in layer.items()}
        chosen |= {name: value for name, value in checked.items() if value is not None}
    users = layers[-1] if layers else {}
    return Options(
        **chosen,
        max_calls_is_the_models="max_calls" in chosen and users.get("max_calls") is None,
        segments_are_given="segments" in chosen,
        segments_are_the_users=users.get("segments") is not None,
    )
