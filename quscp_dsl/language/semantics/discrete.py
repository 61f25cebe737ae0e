"""The values of a discrete variable, and `require dwell(...)`."""

import math
from collections.abc import Iterator
from dataclasses import replace

from sympy import Expr, Integer

from quscp_dsl.language.expressions.discrete import discrete_controls, own_value
from quscp_dsl.language.expressions.matching import fitted
from quscp_dsl.language.expressions.scope import Scope
from quscp_dsl.language.limits import MAX_CHOICES
from quscp_dsl.language.model import Dwell, Exprs
from quscp_dsl.language.syntax.nodes import Node, Statement
from quscp_dsl.language.units.measure import BARE, Measure
from quscp_dsl.language.values.value import Scalar, Value, single

_DWELL_FORMS = (
    "dwell stands alone against a time, as in 'require dwell(w) >= 0.8' or "
    "'require 0.15 <= dwell(w = 1) <= 2'"
)


def listed_values(scope: Scope, node: Node) -> list[tuple[Scalar, Node]]:
    """What the braces hold, each value with its place. A unit may follow them."""
    if node.kind == "quantity":
        braces, unit = node.children
        inside = listed_values(scope, braces)
        with scope.source.at(unit.start):
            given = Value(tuple(scalar for scalar, _ in inside), is_vector=True)
            scalars = scope.with_unit(braces, given, scope.measure(unit)).scalars
        return list(zip(scalars, (place for _, place in inside), strict=True))
    found: list[tuple[Scalar, Node]] = []
    for child in node.children:
        for scalar in _run(scope, child) if child.kind == "run" else scope.evaluate(child).scalars:
            found.append((scalar, child))
            if len(found) > MAX_CHOICES:
                reason = f"a discrete variable is limited to {MAX_CHOICES:,} values"
                raise scope.source.error(reason, child.start)
    return found


def _run(scope: Scope, run: Node) -> Iterator[Scalar]:
    first, last = (scope.whole(end, "an end of {FIRST .. LAST}") for end in run.children)
    if last < first:
        raise scope.source.error(f"{{{first} .. {last}}} is empty: it counts upwards", run.start)
    return (Scalar(Integer(n), BARE, is_plain=True) for n in range(first, last + 1))


def choices(scope: Scope, statement: Statement, measure: Measure) -> Exprs:
    """The values in SI, in the order written."""
    assert statement.choices
    if statement.keyword == "state":
        reason = "a state is continuous; only a control or a free variable takes a list of values"
        raise scope.source.error(reason, statement.choices.start)
    variable = single(Scalar(Integer(0), measure, is_variable=True))
    found: dict[float, Expr] = {}
    for scalar, place in listed_values(scope, statement.choices):
        value = fitted(scope, variable, statement.title, place, single(scalar))
        rule = "the values of a discrete variable may use only params"
        scope.require_only(value, {"param"}, place, rule)
        number = float(f"{scope.numbers(value.expressions[0]):.12g}")
        if not math.isfinite(number):
            raise scope.source.error("a discrete variable takes finite values", place.start)
        if number in found:
            shown = f"{number / measure.unit.factor:.12g}"
            raise scope.source.error(f"the value {shown} is listed twice", place.start)
        found[number] = value.expressions[0]
    return tuple(found.values())


def is_dwell(scope: Scope, statement: Statement) -> bool:
    return any(_is_call(scope, node) for node in statement.operands)


def _is_call(scope: Scope, node: Node) -> bool:
    return (node.kind, node.text) == ("call", "dwell") and not scope.callable("dwell")


def dwells(scope: Scope, statement: Statement) -> list[Dwell]:
    """A record for each link of the relation, each control and each phase that has it."""
    source, nodes = scope.source, statement.operands
    is_limited = statement.window or statement.condition or "or" in statement.senses
    if statement.keyword != "require" or is_limited:
        reason = (
            "dwell holds throughout a phase: it takes a 'require', without 'during', 'when' or 'or'"
        )
        raise source.error(reason, statement.start)
    text, location = (
        source.excerpt(statement.start, statement.end),
        source.location(statement.start),
    )
    found = []
    for left, sense, right in zip(nodes, statement.senses, nodes[1:], strict=False):
        is_left = _is_call(scope, left)
        call, limit = (left, right) if is_left else (right, left)
        if is_left == _is_call(scope, right) or len(call.children) != 1:
            raise source.error(_DWELL_FORMS, call.start)
        subject, chosen = _subject_and_value(scope, call.children[0])
        senses = (True, False) if sense == "=" else ((sense == ">=") == is_left,)
        for phase, controls in discrete_controls(scope, subject, "dwell"):
            with scope.reading(phase):
                time = _time(scope, limit)
                for control in controls.scalars:
                    value = chosen and own_value(scope, control, subject, chosen, "dwell")
                    record = Dwell(control.expression, value, time, True, text, location)
                    record = replace(record, label=statement.title or None, phase=phase.index)
                    found += [replace(record, is_least=is_least) for is_least in senses]
    return found


def _subject_and_value(scope: Scope, argument: Node) -> tuple[Node, Node | None]:
    if argument.kind != "condition":
        return argument, None
    if argument.text != "=":
        reason = "expected a control, as in dwell(w), or one of its values, as in dwell(w = 1)"
        raise scope.source.error(reason, argument.start)
    subject, value = argument.children
    return subject, value


def _time(scope: Scope, node: Node) -> Expr:
    value = fitted(scope, scope.values[scope.time.name], scope.time.name, node)
    scope.require_only(value, {"param"}, node, "a dwell time may use only params")
    scope.require_finite(value, node)
    if not scope.numbers(value.expressions[0]) >= 0:
        raise scope.source.error("a dwell time cannot be negative", node.start)
    return value.expressions[0]
