"""Give every declared name its value, each after the names that it uses."""

from dataclasses import replace

import sympy

from quscp_dsl.language.expressions.matching import fitted
from quscp_dsl.language.expressions.model_scope import ModelScope
from quscp_dsl.language.expressions.rows import has_gap
from quscp_dsl.language.expressions.scope import VARYING
from quscp_dsl.language.model import Output, Time, Variable
from quscp_dsl.language.primitives import SPAN_FUNCTIONS
from quscp_dsl.language.semantics.ordering import in_order
from quscp_dsl.language.semantics.params import Params, declared_shape, named, stated_value
from quscp_dsl.language.semantics.rates import checked_rates
from quscp_dsl.language.semantics.table_statements import TableReader
from quscp_dsl.language.syntax.nodes import Node, Statement
from quscp_dsl.language.syntax.text import Fault, same_letters, shortened
from quscp_dsl.language.tables.table import Data, Table
from quscp_dsl.language.units.measure import BARE, Measure
from quscp_dsl.language.values.value import Scalar, Value, unit_of, unmarked

VARIABLE_KEYWORDS = ("free", "state", "control")


class Declarations:
    """Fills the scope. The variables have no ranges or guesses yet."""

    def __init__(
        self, scope: ModelScope, time_name: str, params: Params, reader: TableReader
    ) -> None:
        self.scope, self._time_name, self._params, self._reader = scope, time_name, params, reader
        self.variables: dict[str, Variable] = {}
        self.outputs: dict[str, Output] = {}
        self.tables: list[Table] = []
        self.data: list[Data] = []
        self._with_unit_of_range: set[str] = set()
        needs = {name: self._needs(entry) for name, entry in scope.declarations.items()}
        for name in in_order(scope.source, needs, scope.declarations):
            statement = scope.declarations[name]
            kind = "variable" if statement.keyword in VARIABLE_KEYWORDS else statement.keyword
            self._check_parameters(statement)
            with scope.source.at(statement.name_start):
                if (value := getattr(self, f"_{kind}")(statement)) is not None:
                    scope.values[name] = value

    def _needs(self, statement: Statement) -> list[str]:
        """The names whose values must be known first."""
        scope, name = self.scope, statement.title
        with scope.source.at(statement.start):
            needs = self._names_in(statement.operands)
            of_size = self._names_in(statement.size.children if statement.size else ())
        if name.endswith("'"):
            return [*filter(None, [scope.resolve(name[:-1])]), self._time_name, *needs]
        if statement.keyword not in VARIABLE_KEYWORDS:
            return [*of_size, *needs]
        if statement.unit or any(scope.declarations[it].keyword != "param" for it in needs):
            return of_size
        self._with_unit_of_range.add(name)
        return [*of_size, *needs]

    def _names_in(self, nodes: tuple[Node, ...]) -> list[str]:
        scope, names = self.scope, []
        parts = [part for node in nodes for part in node.walk()]
        scope.algebra.spend(len(parts))  # a range is read again for each name it serves
        for part in parts:
            if part.kind == "name" or (part.kind == "call" and scope.callable(part.text)):
                names.append(scope.resolve(part.text))
        if any(
            it.kind == "call" and it.text in SPAN_FUNCTIONS and not scope.callable(it.text)
            for it in parts
        ):
            names.append(self._time_name)
        return list(dict.fromkeys(filter(None, names)))

    def _check_parameters(self, statement: Statement) -> None:
        seen: set[str] = set()
        for name, unit in statement.parameters:
            if same_letters(name.text) in seen:
                raise self.scope.source.error(
                    f"'{shortened(name.text)}' is named twice", name.start
                )
            if unit and statement.keyword == "let":
                reason = "a function's argument takes the unit of what is passed, and declares none"
                raise self.scope.source.error(reason, unit.start)
            seen.add(same_letters(name.text))

    def _declared_measure(self, statement: Statement, from_ends: bool) -> Measure:
        """The unit in brackets, or else that of the first end that has a dimension."""
        if statement.unit is not None:
            return self.scope.measure(statement.unit)
        for node in statement.operands if from_ends else ():
            for scalar in self.scope.evaluate(node).scalars:
                if scalar.measure is not None and not scalar.measure.is_dimensionless:
                    return scalar.measure
        return BARE

    def _variable(self, statement: Statement) -> Value:
        scope, name = self.scope, statement.title
        if statement.last_word and statement.keyword != "control":
            raise scope.source.error("only a control can be held", statement.last_word.start)
        if name.endswith("'"):
            shape = scope.values[name[:-1]]
            measure = self._per_time(shape)
        else:
            shape = declared_shape(scope, statement)
            measure = self._declared_measure(statement, name in self._with_unit_of_range)
        size = len(shape)
        symbols = scope.new_symbols(statement.keyword, name, size, shape.is_vector)
        with_ends = () if statement.keyword == "free" else symbols
        self.variables[name] = Variable(
            name,
            symbols,
            shape.is_vector,
            measure.unit,
            lower=(-sympy.oo,) * size,
            upper=(sympy.oo,) * size,
            location=scope.source.location(statement.name_start),
            initial=scope.end_symbols("initial", with_ends),
            final=scope.end_symbols("final", with_ends),
            held=statement.last_word is not None,
        )
        return named(shape, symbols, [measure] * size)

    def _per_time(self, variable: Value) -> Measure:
        return (variable.scalars[0].measure or BARE).per(self.scope.time_measure)

    def _rate(self, statement: Statement) -> Value:
        """A state's rate is the right side of its dynamics, and a control's slope a new symbol."""
        scope, shown = self.scope, shortened(statement.title[:-1])
        name = scope.resolve(statement.title[:-1])
        kind = scope.declarations[name].keyword if name else ""
        if name is None or kind == "rate":
            scope.lookup(statement.title.rstrip("'"))
            raise Fault(f"{shown}' is not known, because {shown} is not a state")
        if kind not in ("state", "control"):
            raise Fault(
                f"only a state or a control has a rate, and '{shown}' is declared by '{kind}'; "
                "a transpose is written transpose(A)"
            )
        own, variable = scope.values[name], self.variables[name]
        if kind == "state" and not statement.operands:
            raise Fault(f"the state '{shown}' has no dynamics: expected a line \"{shown}' = ...\"")
        if variable.held:
            raise Fault(f"'{shown}' is held, so it has no slope: it jumps from segment to segment")
        if kind == "state":
            rates = checked_rates(scope, name, statement)
        else:
            rates = scope.new_symbols("slope", f"{name}'", len(own), own.is_vector)
            self.variables[name] = replace(variable, slopes=rates)
        return named(own, rates, [self._per_time(own)] * len(own))

    def _time(self, statement: Statement) -> Value:
        scope, name = self.scope, statement.title
        measure = self._declared_measure(statement, from_ends=True)
        (symbol,) = scope.new_symbols("time", name, 1, False)
        time = Value((Scalar(symbol, measure, is_variable=True),))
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

    def _param(self, statement: Statement) -> Value:
        return self._params.declare(statement)

    def _let(self, statement: Statement) -> Value | None:
        if statement.parameters:
            self.scope.check_names(statement)
            return None
        return unmarked(self.scope.evaluate(statement.operands[0]))

    def _table(self, statement: Statement) -> None:
        self.tables.append(self._reader.table(statement))

    def _data(self, statement: Statement) -> None:
        self.data.append(self._reader.data(statement))

    def _output(self, statement: Statement) -> Value:
        scope, name = self.scope, statement.title
        value, measures = stated_value(scope, statement)
        scope.require_finite(value, statement.operands[0])
        if statement.unit is None and not all(scalar.is_variable for scalar in value.scalars):
            measures = [measure.in_si() for measure in measures]
        kept = [i for i, scalar in enumerate(value.scalars) if not has_gap(scope, scalar)]
        kept = kept or list(range(len(value)))
        expressions = tuple(value.scalars[index].expression for index in kept)
        self.outputs[name] = Output(
            name,
            expressions,
            value.is_vector,
            varies=bool(scope.kinds_in(expressions) & VARYING),
            unit=unit_of([measures[index] for index in kept]),
            location=scope.source.location(statement.name_start),
        )
        own = named(value, value.expressions, measures)
        return own if statement.unit else unmarked(own)
