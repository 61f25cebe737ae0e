"""Declare a state, a control or a free variable."""

from dataclasses import replace

import sympy

from quscp_dsl.language.definitions.params import declared_shape, named
from quscp_dsl.language.expressions.operators import is_bare_zero
from quscp_dsl.language.expressions.scope import Scope
from quscp_dsl.language.model import Variable
from quscp_dsl.language.semantics.discrete import choices, listed_values
from quscp_dsl.language.syntax.nodes import Statement
from quscp_dsl.language.units.measure import BARE, Measure
from quscp_dsl.language.values.algebra import ZERO
from quscp_dsl.language.values.value import Scalar, Value, agree, each


def declared_measure(scope: Scope, statement: Statement, from_range: bool) -> Measure:
    """The unit in brackets, or else that of the first end or value that has a dimension."""
    if statement.unit is not None:
        return scope.measure(statement.unit)
    if statement.choices:
        scalars = [scalar for scalar, _ in listed_values(scope, statement.choices)]
    else:
        nodes = statement.operands if from_range else ()
        scalars = [scalar for node in nodes for scalar in scope.evaluate(node).scalars]
    return next(
        (it.measure for it in scalars if it.measure and not it.measure.is_dimensionless), BARE
    )


def declare_variable(scope: Scope, statement: Statement, unit_from_range: bool) -> Value:
    """Enter it in its namespace. Only a discrete one has its range as yet."""
    name, algebra, is_free = statement.title, scope.algebra, statement.keyword == "free"
    if statement.last_word and statement.keyword != "control":
        raise scope.source.error("only a control can be held", statement.last_word.start)
    if name.endswith("'"):
        shape = scope.values[name[:-1]]
        measure = per_time(scope, shape)
    else:
        shape = declared_shape(scope, statement)
        measure = declared_measure(scope, statement, unit_from_range)
    size, values = len(shape), choices(scope, statement, measure) if statement.choices else ()
    lower = algebra.negate(algebra.largest(*map(algebra.negate, values))) if values else -sympy.oo
    symbols = scope.new_symbols(statement.keyword, name, size, shape.is_vector)
    scope.choices.update(dict.fromkeys(symbols if values else (), values))
    (scope.outer if is_free else scope.view).variables[name] = Variable(
        name,
        symbols,
        shape.is_vector,
        measure.unit,
        lower=(lower,) * size,
        upper=(algebra.largest(*values) if values else sympy.oo,) * size,
        location=scope.source.location(statement.name_start),
        initial=scope.end_symbols("initial", () if is_free else symbols),
        final=scope.end_symbols("final", () if is_free else symbols),
        held=statement.last_word is not None or bool(values and not is_free),
        choices=values,
    )
    return named(shape, symbols, [measure] * size)


def like_variable(value: Value, variable: Value) -> Value:
    """A `let` that is a variable in another phase. Plain numbers take that unit against it."""
    if is_bare_zero(value):
        return each(variable, lambda it: replace(it, expression=ZERO))
    measure = variable.scalars[0].measure
    if not all(agree(it.measure, measure) for it in value.scalars):
        return value
    return each(value, lambda it: Scalar(it.expression, measure, is_variable=True))


def per_time(scope: Scope, variable: Value) -> Measure:
    return (variable.scalars[0].measure or BARE).per(scope.time_measure)
