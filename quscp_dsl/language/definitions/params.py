"""The values of params and outputs, against their declared size and unit."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import sympy

from quscp_dsl.language.expressions.matching import fitted
from quscp_dsl.language.expressions.scope import Scope
from quscp_dsl.language.limits import MAX_VECTOR_LENGTH
from quscp_dsl.language.model import Param
from quscp_dsl.language.syntax.nodes import Statement
from quscp_dsl.language.syntax.text import Fault, shortened
from quscp_dsl.language.units.measure import Measure
from quscp_dsl.language.values import matrices
from quscp_dsl.language.values.algebra import ZERO
from quscp_dsl.language.values.value import Scalar, Value, settled_measures, unit_of


def named(shape: Value, expressions: Sequence[sympy.Expr], measures: Sequence[Measure]) -> Value:
    """The value of a declared name, against which a plain number takes its unit."""
    pairs = zip(expressions, measures, strict=True)
    return shape.holding(Scalar(*pair, is_variable=True) for pair in pairs)


def declared_shape(scope: Scope, statement: Statement) -> Value:
    """Zeros, in the shape that the size in brackets gives."""
    size = statement.size
    if size is None:
        return Value((matrices.BARE_ZERO,))
    if len(size.children) > (2 if statement.keyword == "param" else 1):
        reason = "a variable is a scalar or a vector, and a param may be a matrix, as in A[2, 3]"
        raise scope.source.error(reason, size.start)
    lengths = [0 if it.kind == "slice" else scope.whole(it, "a size") for it in size.children]
    for length in lengths:
        if not 1 <= length <= MAX_VECTOR_LENGTH:
            found = "" if size.text == str(length) else f", which is {length:.15g}"
            raise scope.source.error(
                f"expected a size from 1 up to the limit of {MAX_VECTOR_LENGTH:,} components, "
                f"not [{shortened(size.text)}]{found}",
                size.start,
            )
    rows, columns = [*lengths, 0][:2]
    matrices.check_size(rows, columns)
    return Value((matrices.BARE_ZERO,) * (rows * (columns or 1)), is_vector=True, columns=columns)


def stated_value(
    scope: Scope, statement: Statement, is_set: bool = False
) -> tuple[Value, list[Measure]]:
    """The value and each component's unit. One that `is_set` from outside need not fit its size."""
    (node,) = statement.operands
    value = scope.evaluate(node)
    if statement.unit is None and statement.size is None:
        return value, settled_measures(value)
    shape = declared_shape(scope, statement) if statement.size else value
    measures = [scope.measure(statement.unit)] if statement.unit else settled_measures(value)
    measures = (measures * len(shape))[: len(shape)]
    shape = named(shape, shape.expressions, measures)
    if is_set and len(value) != len(shape):
        return shape, measures
    if statement.unit is None and value.columns and value.layout == shape.layout:
        return value, measures
    return fitted(scope, shape, statement.title, node, value), measures


class Params:
    """Declares params. `settings` has the values, in SI, that take the place of those written."""

    def __init__(
        self, scope: Scope, fixed_names: set[str], settings: Mapping[str, Sequence[float]]
    ) -> None:
        self.scope, self._fixed_names, self._settings = scope, fixed_names, settings
        self.settable: list[Param] = []
        self.fixed: list[Param] = []

    def declare(self, statement: Statement) -> Value:
        scope, name = self.scope, statement.title
        value, measures = stated_value(scope, statement, name in self._settings)
        rule = "a param may use only other params (use 'let' for an expression)"
        scope.require_only(value, {"param"}, statement.operands[0], rule)
        expressions = self._as_set(name, value)
        location = scope.source.location(statement.name_start)
        columns = value.columns * value.is_vector
        param = Param(name, (), value.is_vector, unit_of(measures), expressions, location, columns)
        if name in self._fixed_names:
            self.fixed.append(param)
            return named(value, expressions, measures)
        symbols = scope.new_symbols("param", name, len(value), value.is_vector)
        scope.define_params(symbols, expressions)
        self.settable.append(replace(param, symbols=symbols))
        own = named(value, symbols, measures)
        if not columns or ZERO not in expressions or statement.deviation:
            return own
        # The zeros of a matrix are left out of products, and a bare one fits any dimension.
        scope.structural_names.add(name)
        entries = zip(own.scalars, expressions, value.scalars, strict=True)
        return own.holding(
            matrices.BARE_ZERO
            if expression == ZERO and written.measure is None
            else replace(scalar, expression=ZERO if expression == ZERO else scalar.expression)
            for scalar, expression, written in entries
        )

    def _as_set(self, name: str, value: Value) -> tuple[sympy.Expr, ...]:
        numbers = self._settings.get(name)
        if numbers is None:
            return value.expressions
        if len(numbers) not in (1, len(value)):
            raise Fault(
                f"'{shortened(name)}' is {value.shape}, but is set to {len(numbers)} numbers"
            )
        exact = tuple(sympy.Float(number) if number else ZERO for number in numbers)
        return exact * (len(value) // len(numbers))
