"""Give every declared name its value, each after the names that it uses."""

from dataclasses import replace

import sympy

from quscp_dsl.language.limits import MAX_VECTOR_LENGTH
from quscp_dsl.language.model import Output, Param, Time, Variable
from quscp_dsl.language.primitives import SPAN_FUNCTIONS
from quscp_dsl.language.semantics.matching import fitted
from quscp_dsl.language.semantics.scope import VARYING, Scope
from quscp_dsl.language.semantics.value import Scalar, Value, settled_measures, unit_of
from quscp_dsl.language.syntax.nodes import Statement
from quscp_dsl.language.syntax.text import shortened
from quscp_dsl.language.units.measure import BARE, Measure

VARIABLE_KEYWORDS = ("free", "state", "control")


def _named(expressions: tuple[sympy.Expr, ...], measures: list[Measure], is_vector: bool) -> Value:
    pairs = zip(expressions, measures, strict=True)
    return Value(tuple(Scalar(*pair, is_variable=True) for pair in pairs), is_vector)


class Declarations:
    """Fills the scope. The variables have no ranges or guesses yet."""

    def __init__(self, scope: Scope, time_name: str, fixed_params: set[str]) -> None:
        self.scope = scope
        self.params: list[Param] = []
        self.fixed_params: list[Param] = []
        self.variables: dict[str, Variable] = {}
        self.outputs: dict[str, Output] = {}
        self._time_name, self._fixed_names = time_name, fixed_params
        self._with_unit_of_range: set[str] = set()
        needs = {name: self._needs(entry) for name, entry in scope.declarations.items()}
        for name in scope.in_order(needs, scope.declarations):
            statement = scope.declarations[name]
            kind = "variable" if statement.keyword in VARIABLE_KEYWORDS else statement.keyword
            with scope.source.at(statement.name_start):
                scope.values[name] = getattr(self, f"_{kind}")(statement)

    def _needs(self, statement: Statement) -> list[str]:
        """The names whose values must be known first."""
        scope = self.scope
        parts = [part for node in statement.operands for part in node.walk()]
        with scope.source.at(statement.start):
            scope.algebra.spend(len(parts) // 2)  # a range is read again for each name it serves
        names = [scope.resolve(part.text) for part in parts if part.kind == "name"]
        if any(part.kind == "call" and part.text in SPAN_FUNCTIONS for part in parts):
            names.append(self._time_name)
        needs = list(dict.fromkeys(filter(None, names)))
        if statement.keyword not in VARIABLE_KEYWORDS:
            return needs
        if statement.unit or any(scope.declarations[name].keyword != "param" for name in needs):
            return []
        self._with_unit_of_range.add(statement.title)
        return needs

    def _declared_measure(self, statement: Statement, from_ends: bool) -> Measure:
        """The unit in brackets, or else that of the first end that has a dimension."""
        if statement.unit is not None:
            return self.scope.measure(statement.unit)
        for node in statement.operands if from_ends else ():
            for scalar in self.scope.evaluate(node).scalars:
                if scalar.measure is not None and not scalar.measure.is_dimensionless:
                    return scalar.measure
        return BARE

    def _size(self, statement: Statement) -> int:
        if statement.size is None:
            return 1
        text = statement.size.text
        if not (text.isdigit() and len(text) < 10 and 1 <= int(text) <= MAX_VECTOR_LENGTH):
            raise self.scope.source.error(
                f"expected a size from 1 up to the limit of {MAX_VECTOR_LENGTH:,} components, "
                f"not [{shortened(text)}]",
                statement.size.start,
            )
        return int(text)

    def _variable(self, statement: Statement) -> Value:
        scope, name = self.scope, statement.title
        size, is_vector = self._size(statement), statement.size is not None
        measure = self._declared_measure(statement, name in self._with_unit_of_range)
        symbols = scope.new_symbols(statement.keyword, name, size, is_vector)
        with_ends = () if statement.keyword == "free" else symbols
        self.variables[name] = Variable(
            name,
            symbols,
            is_vector,
            measure.unit,
            lower=(-sympy.oo,) * size,
            upper=(sympy.oo,) * size,
            location=scope.source.location(statement.name_start),
            initial=scope.end_symbols("initial", with_ends),
            final=scope.end_symbols("final", with_ends),
        )
        return _named(symbols, [measure] * size, is_vector)

    def _time(self, statement: Statement) -> Value:
        scope, name = self.scope, statement.title
        measure = self._declared_measure(statement, from_ends=True)
        (symbol,) = scope.new_symbols("time", name, 1, False)
        time = _named((symbol,), [measure], False)
        for end, node in zip(("initial", "final"), statement.operands, strict=True):
            value = fitted(scope, time, name, node)
            rule = "the ends of time may use only params and free variables"
            scope.require_only(value, {"param", "free"}, node, rule)
            scope.require_finite(value, node)
            scope.ends[end][symbol] = value.expressions[0]
        start, end = scope.ends["initial"][symbol], scope.ends["final"][symbol]
        location = scope.source.location(statement.name_start)
        scope.time = Time(name, symbol, measure.unit, start, end, location)
        scope.time_measure = measure
        return time

    def _stated_value(self, statement: Statement) -> tuple[Value, list[Measure]]:
        """A param's or output's value, against its own size and unit where it has them."""
        scope, (node,) = self.scope, statement.operands
        value = scope.evaluate(node)
        if statement.unit is None and statement.size is None:
            return value, settled_measures(value)
        size = self._size(statement) if statement.size else len(value)
        measures = [scope.measure(statement.unit)] if statement.unit else settled_measures(value)
        measures = (measures * size)[:size]
        shape = _named((sympy.S.Zero,) * size, measures, bool(statement.size) or value.is_vector)
        return fitted(scope, shape, statement.title, node), measures

    def _param(self, statement: Statement) -> Value:
        scope, name = self.scope, statement.title
        value, measures = self._stated_value(statement)
        rule = "a param may use only other params (use 'let' for an expression)"
        scope.require_only(value, {"param"}, statement.operands[0], rule)
        location = scope.source.location(statement.name_start)
        param = Param(name, (), value.is_vector, unit_of(measures), value.expressions, location)
        if name in self._fixed_names:
            self.fixed_params.append(param)
            return _named(value.expressions, measures, value.is_vector)
        symbols = scope.new_symbols("param", name, len(value), value.is_vector)
        scope.param_values.update(zip(symbols, value.expressions, strict=True))
        self.params.append(replace(param, symbols=symbols))
        return _named(symbols, measures, value.is_vector)

    def _let(self, statement: Statement) -> Value:
        def unmarked(value: Value) -> Value:
            scalars = tuple(Scalar(scalar.expression, scalar.measure) for scalar in value.scalars)
            return Value(scalars, value.is_vector)

        value = self.scope.evaluate(statement.operands[0])
        return replace(unmarked(value), items=tuple(map(unmarked, value.items)))

    def _output(self, statement: Statement) -> Value:
        scope, name = self.scope, statement.title
        value, measures = self._stated_value(statement)
        scope.require_finite(value, statement.operands[0])
        if statement.unit is None and not all(scalar.is_variable for scalar in value.scalars):
            measures = [measure.in_si() for measure in measures]
        self.outputs[name] = Output(
            name,
            value.expressions,
            value.is_vector,
            varies=bool(scope.kinds_in(value.expressions) & VARYING),
            unit=unit_of(measures),
            location=scope.source.location(statement.name_start),
        )
        if statement.unit is None:
            pairs = zip(value.expressions, measures, strict=True)
            return Value(tuple(Scalar(*pair) for pair in pairs), value.is_vector)
        return _named(value.expressions, measures, value.is_vector)
