"""How an option is declared. One declaration serves the command line, Python and models."""

import math
from dataclasses import dataclass, field
from numbers import Integral, Real
from typing import Any

from quscp_dsl.core.errors import OptionError, suggestion


@dataclass(frozen=True)
class Declaration:
    kind: type
    help: str
    in_model: bool = False  # may a model's `option` line set it?
    choices: tuple[str, ...] = ()
    minimum: float = -math.inf
    maximum: float = math.inf
    positive: bool = False
    metavar: str | None = None

    def checked(self, name: str, value: Any) -> Any:
        """The value in its proper type, or an `OptionError`."""
        if self.kind is object:
            return value
        if self.kind is bool:
            if not isinstance(value, bool):
                raise OptionError(f"option {name} is true or false, not {value!r}")
            return value
        if self.kind is str:
            if not isinstance(value, str):
                raise OptionError(f"option {name} takes a word, not {value!r}")
            if self.choices and value not in self.choices:
                raise OptionError(
                    f"option {name} is one of {', '.join(self.choices)}, not '{value}'"
                    + suggestion(value, list(self.choices))
                )
            return value
        return self._checked_number(name, value)

    def _checked_number(self, name: str, value: Any) -> float:
        number: Any = value
        if isinstance(value, bool) or not isinstance(value, Real) or not abs(number) < 1e300:
            raise OptionError(f"option {name} takes a finite number, not {value!r}")
        if self.kind is int and not isinstance(value, Integral) and number != int(number):
            raise OptionError(f"option {name} takes a whole number, not {value!r}")
        number = self.kind(number)
        if self.positive and number <= 0:
            raise OptionError(f"option {name} must be above 0, not {number}")
        if number < self.minimum:
            raise OptionError(f"option {name} must be at least {self.minimum}, not {number}")
        if number > self.maximum:
            raise OptionError(f"option {name} is limited to {self.maximum}, not {number}")
        return number


def option(default: Any, kind: type, help: str, in_repr: bool = True, **rules: Any) -> Any:
    """A dataclass field that is an option.

    A sweep names its files from the options' `repr`. A new option must not be `in_repr`, or every
    unfinished sweep would begin again. It then counts in those names only when it is set.
    """
    declaration = Declaration(kind, help, **rules)
    return field(default=default, repr=in_repr, metadata={"declaration": declaration})
