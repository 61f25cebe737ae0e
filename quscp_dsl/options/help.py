"""An option in words, for the command's help and for Python's."""

from quscp_dsl.options import DECLARATIONS, Options

_DEFAULTS = Options()


def option_help(name: str) -> str:
    """What the option `name` does, with its choices and its default."""
    declared, default = DECLARATIONS[name], getattr(_DEFAULTS, name)
    text = declared.help
    if declared.choices:
        text += f": {', '.join(declared.choices)}"
    if declared.kind is not bool and default is not None:
        text += f" (default {default})"
    return text
