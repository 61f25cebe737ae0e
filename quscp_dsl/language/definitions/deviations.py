"""The standard deviations of params. They are read last, so one may use its own param."""

import math
from collections.abc import Sequence
from dataclasses import replace

from quscp_dsl.language.expressions.matching import fitted
from quscp_dsl.language.expressions.scope import Scope
from quscp_dsl.language.model import Exprs, Param
from quscp_dsl.language.syntax.deviations import shares_unit
from quscp_dsl.language.syntax.nodes import Node, Statement
from quscp_dsl.language.syntax.text import shortened
from quscp_dsl.language.units.measure import BARE
from quscp_dsl.language.values.value import Scalar, Value, by_component

_PERCENT = ("%", "percent")


def with_deviations(scope: Scope, params: Sequence[Param]) -> tuple[Param, ...]:
    """The settable params, each with its `deviation` if the model gives one."""
    found = {}
    for statement in scope.outer.all("param"):
        _note_plus_minus(scope, statement)
        if statement.deviation:
            with scope.source.at(statement.deviation.start):
                found[statement.title] = _deviation(scope, statement, statement.deviation)
    return tuple(replace(param, deviation=found.get(param.name, ())) for param in params)


def _deviation(scope: Scope, statement: Statement, node: Node) -> Exprs:
    name, own = shortened(statement.title), scope.values[statement.title]
    if statement.title in scope.structural_names or not scope.kinds_in(own.expressions):
        raise scope.source.error(
            f"'{name}' decides the model's structure, such as a size, a unit or a table's entries, "
            "so it cannot be uncertain; multiply by another param, 'param factor = 1 ± 0.01'",
            node.start,
        )
    _check_shared_unit(scope, statement, node)
    written = scope.evaluate(node)
    scope.require_only(written, {"param"}, node, "a standard deviation may use only params")
    if len(written) in (1, len(own)) and any(map(_is_percent, written.scalars)):
        shaped = own.holding(written.scalars * (len(own) // len(written)))
        written = by_component(lambda *pair: _absolute(scope, *pair), [own, shaped], "±")
    deviations = fitted(scope, own, name, node, written).expressions
    for value in map(scope.numbers, deviations):
        if not 0 <= value < math.inf:
            raise scope.source.error("a standard deviation is finite, and not negative", node.start)
    if shares_unit(statement.operands[0], node):
        _note_shared_percent(scope, own, deviations, node)
    return deviations


def _is_percent(scalar: Scalar) -> bool:
    return (scalar.measure or BARE).unit.text in _PERCENT


def _absolute(scope: Scope, mean: Scalar, deviation: Scalar) -> Scalar:
    """A percentage is of the mean's size, unless the mean is itself a percentage."""
    if not _is_percent(deviation) or _is_percent(mean):
        return deviation
    size = scope.algebra.norm(mean.expression)
    return Scalar(scope.algebra.multiply(size, deviation.expression), mean.measure)


def _check_shared_unit(scope: Scope, statement: Statement, node: Node) -> None:
    """In `param L [m] = 5 ± 1 [cm]`, the 5 could be in either unit."""
    mean = statement.operands[0]
    if statement.unit and shares_unit(mean, node) and mean.end < node.start:
        declared, given = (scope.measure(it).unit for it in (statement.unit, node.children[1]))
        if not math.isclose(declared.factor, given.factor):
            value = scope.quoted(mean)[1:-1]
            raise scope.source.error(
                f"{value} could be in [{declared.text}] or in [{given.text}]: give it its own "
                f"unit, as in {value} [{declared.text}] ± {scope.quoted(node)[1:-1]}",
                mean.start,
            )


def _note_shared_percent(scope: Scope, own: Value, deviations: Exprs, node: Node) -> None:
    mean = scope.numbers(own.expressions[0])
    if _is_percent(own.scalars[0]) and 0 < abs(mean) < scope.numbers(deviations[0]):
        scope.note(
            f"reads the mean as {100 * mean:g} [%]; for a share of the number {100 * mean:g}, "
            f"write {100 * mean:g} [-] ± {scope.quoted(node)[1:-1]}",
            node,
        )


def _note_plus_minus(scope: Scope, statement: Statement) -> None:
    if place := plus_minus_in(scope, statement):
        scope.note("reads '+-' as a subtraction; a standard deviation follows '±' or '+/-'", place)


def plus_minus_in(scope: Scope, statement: Statement) -> Node | None:
    """The term after a `+-` in a param's value, which was probably meant as `±`."""
    terms = (it for node in statement.walk() if node.kind == "sum" for it in node.children[1:])
    return next((it for it in terms if scope.source.plain.startswith("+-", it.start - 1)), None)
