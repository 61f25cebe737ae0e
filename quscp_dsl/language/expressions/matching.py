"""Set two values against each other: by component, with plain numbers in the variable's unit."""

import re

from quscp_dsl.core.dates import DAY, is_date_text
from quscp_dsl.language.expressions.scope import Scope
from quscp_dsl.language.expressions.unitless import note_values
from quscp_dsl.language.syntax.nodes import Node
from quscp_dsl.language.syntax.text import Fault, shortened
from quscp_dsl.language.values.value import Scalar, Value, agree, mismatch

Pair = tuple[Scalar, Scalar]


def matched(scope: Scope, left: Value, right: Value, left_name: str, node: Node) -> list[Pair]:
    """The pairs of components, with units checked. `node` is the right side."""
    pairs = _paired(left, right)
    if pairs is None:
        raise shape_error(scope, left, right, left_name, node)
    result, read = [], scope.arithmetic.read_against
    with scope.source.at(node.start):
        scope.algebra.spend(len(pairs))
        for first, second in pairs:
            first, second = read(first, second), read(second, first)
            if not agree(first.measure, second.measure):
                fault = mismatch(left_name, first.measure, scope.quoted(node), second.measure)
                written = shortened(scope.source.excerpt(node.start, node.end))
                raise (
                    Fault(f'{fault}; a date is written date("{written}")')
                    if is_date_text(written)
                    else fault
                )
            result.append((first, second))
            if scope.tables:
                note_values(scope, (first, second), node)
            for own, limit in ((first, second), (second, first)) if scope.times_of_day else ():
                if own.expression in scope.times_of_day and scope.numbers(limit.expression) > DAY:
                    reason = "compares a time of day with more than a day; give the number a unit"
                    scope.note(f"{reason}, such as [h]", node)
    return result


def fitted(
    scope: Scope, variable: Value, name: str, node: Node, value: Value | None = None
) -> Value:
    """The expression as a value of the variable, such as a bound. `value` is its own, if known."""
    value = value or scope.evaluate(node)
    if variable.is_matrix and not value.is_matrix and len(value) == len(variable):
        value = variable.holding(value.scalars)  # row by row
    if len(value) not in (1, len(variable)):
        raise shape_error(scope, variable, value, f"'{name}'", node)
    pairs = matched(scope, variable, value, f"'{name}'", node)
    return variable.holding(scalar for _, scalar in pairs)


def shape_error(scope: Scope, left: Value, right: Value, left_name: str, node: Node) -> Exception:
    reason = (
        f"shape mismatch: {left_name} is {left.shape}, but {scope.quoted(node)} is {right.shape}"
    )
    if len(right) > len(left) and re.search(
        "[0-9],[0-9]", scope.source.plain[node.start : node.end]
    ):
        reason += "; a decimal takes a point, not a comma"
    return scope.source.error(reason, node.start)


def _paired(left: Value, right: Value) -> list[Pair] | None:
    if left.layout == right.layout:
        return list(zip(left.scalars, right.scalars, strict=True))
    if len(left) == 1 or len(right) == 1:
        return [(first, second) for first in left.scalars for second in right.scalars]
    if left.items and len(left.items) == len(right.items):  # (r, v) = (1 [km], 0)
        groups = list(map(_paired, left.items, right.items))
        if None not in groups:
            return [pair for group in groups for pair in group or ()]
    return None
