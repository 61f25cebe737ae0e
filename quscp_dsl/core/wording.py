"""Numbers, units and users' text, written for people. Imports nothing heavy."""

import math
import re
from collections.abc import Sequence
from typing import Any

SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


def printable(text: str) -> str:
    """The text with a space for every character that could steer a terminal or break XML."""
    return "".join(letter if letter.isprintable() or letter == "\n" else " " for letter in text)


def one_line(text: str, longest: int = 200) -> str:
    """`text` as one printable line of at most `longest` characters."""
    line = " ".join(printable(text[: 2 * longest]).split())
    return line if len(line) <= longest else line[: longest - 3] + "..."


def number(value: Any, digits: int = 6) -> str:
    """`value`, a number or a vector, to so many `digits`; null is "undefined"."""
    if isinstance(value, list):
        return "(" + ", ".join(number(part, digits) for part in value) + ")"
    return "undefined" if value is None else f"{value + 0.0:.{digits}g}"


def quantity(value: Any, unit: str, digits: int = 6) -> str:
    """`value` to so many `digits`, with its `unit`."""
    return f"{number(value, digits)} {unit}".rstrip()


def with_error(value: float, error: float) -> str:
    """`value ± error`, both to the second digit of the error: `4.00e-05 ± 0.84e-05`."""
    if not (0 < error < math.inf and math.isfinite(value)):
        return f"{number(value)} ± {number(error)}"
    power = math.floor(math.log10(max(abs(value), error)))
    last = max(math.floor(math.log10(float(f"{error:.1e}"))) - 1, power - 12)  # the last digit's
    if -3 <= power < 6 and last <= 0:
        return f"{round(value, -last) + 0.0:.{-last}f} ± {error:.{-last}f}"
    digits, unit = max(power - last, 0), 10.0**power
    return " ± ".join(f"{it / unit:.{digits}f}e{power:+03d}" for it in (value, error))


def component_units(unit: str, count: int) -> list[str]:
    """That of each of `count` components. A `unit` such as "m, 1, s" lists them one by one."""
    return (
        ["" if part == "1" else part for part in unit.split(", ")]
        if "," in unit
        else [unit] * count
    )


def counted(count: int, noun: str) -> str:
    """`count` with `noun`, in the plural if need be."""
    return f"{count} {noun}" + ("" if count == 1 else "s")


def heading(name: str, unit: str) -> str:
    """The head of a column, from its `name` and `unit`: `r[0] [km]`."""
    return f"{name} [{unit}]" if unit else name


def axis_label(name: str, unit: str) -> str:
    """`name` and `unit` as in `heading`, with raised powers: `Gamma [mm/s²]`."""
    raised = re.sub(r"(?:\^|\*\*)(-?\d+)(?![.\d])", lambda m: m[1].translate(SUPERSCRIPTS), unit)
    return one_line(heading(name, raised.replace("*", "·")), 48)


def status_with_warnings(status: str, warnings: Sequence[str]) -> str:
    """`status` for a place that has no room for the `warnings`: "converged with 2 warnings"."""
    return f"{status} with {counted(len(warnings), 'warning')}" if warnings else str(status)
