"""Warn where numbers from a file or a table have no unit, and yet seem to be degrees.

Angles are dimensionless, so the check of units cannot catch this: they would be read as radians.
"""

import math
from collections.abc import Iterable

import numpy as np
import sympy

from quscp_dsl.core.arrays import Array
from quscp_dsl.language.expressions.scope import Scope
from quscp_dsl.language.model import Lookup
from quscp_dsl.language.syntax.nodes import Node
from quscp_dsl.language.syntax.text import shortened
from quscp_dsl.language.tables.table import Table
from quscp_dsl.language.values.value import Scalar

_ARC_FUNCTIONS = (sympy.asin, sympy.acos, sympy.atan, sympy.atan2)
_ANGLE_UNITS = ("deg", "degree", "degrees", "°", "rad", "radian", "radians")


def note_argument(scope: Scope, table: Table, axis: int, given: Scalar, node: Node) -> None:
    """A table's argument without a unit, which is given an angle or a percentage."""
    if table.argument_units[axis].text or not (unit := _likely_unit(given, table.axes[axis])):
        return
    name, (low, high) = shortened(table.arguments[axis]), table.axes[axis][[0, -1]]
    scope.note(
        f"looks up {shortened(table.name)}, whose {name} runs from {low:g} to {high:g} with no "
        f"unit, and so {_reading(unit)}; declare '{name} [{unit}]'{_other_remedy(unit)}",
        node,
    )


def note_values(scope: Scope, scalars: Iterable[Scalar], node: Node, in_wave: bool = False) -> None:
    """A table without a unit, among `scalars` that are added or compared, or inside a sine."""
    scalars = list(scalars)
    for term in (it.expression.as_coeff_Mul() for it in scalars if it.expression.args):
        if abs(term[0]) != 1 or not isinstance(term[1], Lookup) or term[1].table.unit.text:
            continue
        table = term[1].table
        units = [_likely_unit(other, table.values) for other in scalars]
        if unit := "deg" * (in_wave and exceeds_a_turn(table.values)) or max(units):
            scope.note(
                f"uses the table {shortened(table.name)}, whose values have no unit, and so "
                f"{_reading(unit)}; declare it in [{unit}]{_other_remedy(unit)}",
                node,
            )


def exceeds_a_turn(numbers: Array) -> bool:
    return bool((np.abs(numbers) > 1.01 * math.tau).any())


def _likely_unit(other: Scalar, numbers: Array) -> str:
    """ "deg" or "%" if these unitless numbers seem to be in it, to judge by `other`; or else ""."""
    text, known = other.measure.unit.text if other.measure else "", numbers[np.isfinite(numbers)]
    if text in ("%", "percent"):
        return "%" * bool(np.abs(known).max() > 2)
    terms = (it.as_coeff_Mul() for it in sympy.Add.make_args(other.expression))
    is_arc = not text and any(abs(k) == 1 and isinstance(it, _ARC_FUNCTIONS) for k, it in terms)
    are_whole = np.abs(known).max() > 1 and not (known % 1).any()
    return "deg" * bool((is_arc or text in _ANGLE_UNITS) and (exceeds_a_turn(known) or are_whole))


def _reading(unit: str) -> str:
    return "in radians" if unit == "deg" else "as a plain ratio"


def _other_remedy(unit: str) -> str:
    return ", or [rad] if that is meant" * (unit == "deg")
