"""Set two values against each other: by component, with plain numbers in the variable's unit."""

import re

from quscp_dsl.language.semantics.scope import Scope
from quscp_dsl.language.semantics.value import Scalar, Value, agree, mismatch
from quscp_dsl.language.syntax.nodes import Node

Pair = tuple[Scalar, Scalar]


def matched(scope: Scope, left: Value, right: Value, left_name: str, node: Node) -> list[Pair]:
    """The pairs of components, with units checked. `node` is the right side."""
    pairs = _paired(left, right)
    if pairs is None:
        raise shape_error(scope, left, right, left_name, node)
    result = []
    with scope.source.at(node.start):
        scope.algebra.spend(len(pairs))
        for first, second in pairs:
            first, second = _read(scope, first, second), _read(scope, second, first)
            if not agree(first.measure, second.measure):
                raise mismatch(left_name, first.measure, scope.quoted(node), second.measure)
            result.append((first, second))
    return result


def fitted(scope: Scope, variable: Value, name: str, node: Node) -> Value:
    """The expression as a value of the variable: a bound, a guess or an end of time."""
    value = scope.evaluate(node)
    if len(value) not in (1, len(variable)):
        raise shape_error(scope, variable, value, f"'{name}'", node)
    pairs = matched(scope, variable, value, f"'{name}'", node)
    return Value(tuple(scalar for _, scalar in pairs), variable.is_vector)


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
    if len(left) == len(right):
        return list(zip(left.scalars, right.scalars, strict=True))
    if len(left) == 1 or len(right) == 1:
        return [(first, second) for first in left.scalars for second in right.scalars]
    if left.items and len(left.items) == len(right.items):  # (r, v) = (1 [km], 0)
        groups = list(map(_paired, left.items, right.items))
        if None not in groups:
            return [pair for group in groups for pair in group or ()]
    return None


def _read(scope: Scope, scalar: Scalar, against: Scalar) -> Scalar:
    if scalar.is_plain and against.is_variable and against.measure is not None:
        return scope.in_measure(scalar, against.measure)
    return scalar
