"""The forms that only a model has: its functions and tables, loops, conditions and times."""

import math

from sympy import Expr

from quscp_dsl.core.errors import ModelError, suggestion
from quscp_dsl.language.expressions import (
    clock,
    conditions,
    discrete,
    planets,
    reading,
    samples,
    unitless,
)
from quscp_dsl.language.expressions.evaluator import CONSTANT_VALUES, check_count
from quscp_dsl.language.expressions.loops import generated, noted
from quscp_dsl.language.expressions.rows import DataRow, without_gaps
from quscp_dsl.language.expressions.scope import Scope
from quscp_dsl.language.operations import lookup_in
from quscp_dsl.language.syntax.nodes import Node, Statement
from quscp_dsl.language.syntax.text import Fault, same_letters, shortened
from quscp_dsl.language.units.measure import BARE
from quscp_dsl.language.values.value import (
    Scalar,
    Value,
    agree,
    by_component,
    mismatch,
    single,
    unmarked,
)

_READINGS = {
    "if": conditions.choice,
    "at": samples.value_at,
    "initial": reading.end_value,
    "final": reading.end_value,
    "integral": reading.integral,
    "duration": reading.duration,
    "switches": discrete.switches,
    "starts": discrete.starts,
    "dwell": discrete.dwell,
    "position": planets.motion,
    "velocity": planets.motion,
    "gm": planets.gm,
    "time_of_day": clock.time_of_day,
}


class ModelScope(Scope):
    def _member(self, node: Node) -> Value:
        return reading.member(self, node)

    def _index(self, node: Node) -> Value:
        return (discrete.chosen(self, node) if self.choices else None) or super()._index(node)

    def _generator(self, node: Node) -> Value:
        return Value(tuple(generated(self, node.children[0], node.children[1:])), is_vector=True)

    def _local(self, node: Node) -> Value:
        value = self.locals[node.text]
        if isinstance(value, DataRow):
            name = shortened(node.text)
            raise Fault(f"'{name}' is a row of data: expected a column, as in {name}.time")
        assert isinstance(value, Value)
        return value

    def _field(self, node: Node) -> Value:
        row = self._row(node.children[0])
        if row is not None:
            return single(row.cell(node.text))
        owner, column = self.quoted(node.children[0]), shortened(node.text)
        if (name := self.resolve(node.children[0].text) or "") in self.data:
            raise Fault(f"a column is read in a loop: (row.{column} for row in {shortened(name)})")
        if self.phases:
            near = suggestion(node.children[0].text, [phase.title for phase in self.phases])
            raise Fault(f"{owner} is no phase and no row of data, so it has no '.{column}'{near}")
        raise Fault(f"{owner} is no row of data, so it has no '.{column}'; a component is r[0]")

    def _row(self, node: Node) -> DataRow | None:
        value = self.locals[node.text] if node.kind == "local" else None
        return value if isinstance(value, DataRow) else None

    def sum_of(self, node: Node, terms: list[Value]) -> Value:
        """Cells without a unit are in radians against an angle, which units cannot catch."""
        for child, term in zip(node.children, terms, strict=True):
            if child.kind == "field" and term.scalars[0].is_plain:
                for other in (it.scalars[0] for it in terms if it.scalars[0].is_variable):
                    unit = (other.measure or BARE).unit
                    if not unit.si_text and not math.isclose(unit.factor, 1):
                        cell = self.quoted(child).strip("'")
                        note = f"reads {cell} as a plain ratio or in radians, not in {unit.text}"
                        self.note(f"{note}; write {cell} [{unit.text}]", child)
        if self.tables:
            unitless.note_values(self, (term.scalars[0] for term in terms), node)
        return super().sum_of(node, terms)

    def _call(self, node: Node) -> Value:
        if (own := self.callable(node.text)) is not None:
            self.check_call(node)
            return (
                self._looked_up(own, node) if own.keyword == "table" else self._applied(own, node)
            )
        name = node.text
        self.check_built_in(node)
        if name in _READINGS:
            return _READINGS[name](self, node)
        if name == "date":
            return self._date(node.children[0])
        if name == "sum" and (total := samples.summed_over_data(self, node)):
            return total
        arguments = self.arguments(node)
        value = self.functions(name, without_gaps(self, name, arguments))
        if name == "mod":
            clock.note_cycle_from_noon(self, node, *arguments)
        if name in ("sin", "cos", "tan"):
            self._note_degrees(node.children[0], arguments[0])
        return value

    def _note_degrees(self, node: Node, angle: Value) -> None:
        """Warn of the sine of a table or a column that has no unit, and exceeds a full turn."""
        unitless.note_values(self, angle.scalars[:1], node, in_wave=True)
        if node.kind == "field" and (row := self._row(node.children[0])):
            cells, measure = row.data.column(node.text)
            if measure is None and unitless.exceeds_a_turn(cells):
                cell = self.quoted(node).strip("'")
                self.note(f"reads {cell} in radians; write {cell} [deg], or [rad]", node)

    def check_call(self, call: Node) -> None:
        """Refuse a call of what is no function, or with another number of arguments."""
        if (own := self.callable(call.text)) is None:
            self.check_built_in(call)
        else:
            names = ", ".join(name.text for name, _ in own.parameters)
            check_count(call, len(own.parameters), f"{own.title}({names})")

    def check_names(self, function: Statement) -> None:
        """A function is checked in full at each call. This much holds for one that has none."""
        parts = list(function.walk())
        callees = filter(None, (self.callable(it.text) for it in parts if it.kind == "call"))
        self.call_costs[function.title] = len(parts) // 2 + sum(
            self.call_costs.get(it.title, 0) for it in callees
        )
        for part in parts:
            with self.source.at(part.start):
                if part.kind == "call":
                    self.check_call(part)
                elif part.kind == "name" and not (
                    self.declares(part.text) or part.text in CONSTANT_VALUES
                ):
                    self.lookup(part.text)

    def _applied(self, function: Statement, call: Node) -> Value:
        """The function's expression, with the values of the arguments in place."""
        self.algebra.foresee(self.call_costs[function.title])
        arguments = [self._row(child) or self.evaluate(child) for child in call.children]
        names = (same_letters(name.text) for name, _ in function.parameters)
        outer, self.locals = self.locals, dict(zip(names, arguments, strict=True))
        try:
            with self.reading(self.view, self.home_of(function), self.end):
                return unmarked(self.evaluate(function.operands[0]))
        except ModelError as error:
            line = self.source.location(call.start).line
            raise noted(error, f"the call {self.quoted(call)} on line {line}") from None
        finally:
            self.locals = outer

    def _is_steered(self, argument: Expr) -> bool:
        """Whether the solver moves it. A free variable beside time only moves a corner in time."""
        continuous = (it for it in self.algebra.symbols(argument) if it not in self.choices)
        kinds = self.kinds_in(continuous) - {"param", "column"}
        return bool(kinds - {"time", "free"} if "time" in kinds else kinds)

    def _looked_up(self, statement: Statement, call: Node) -> Value:
        """A plain number is in the unit of the table's argument."""
        table, (*wanted, measure) = self.tables[statement.title]

        def applied(*arguments: Scalar) -> Scalar:
            expressions = []
            for name, own, given, node in zip(
                table.arguments, wanted, arguments, call.children, strict=True
            ):
                given = self.arithmetic.in_measure(given, own) if given.is_plain else given
                if not agree(own, given.measure):
                    what = f"the argument '{shortened(name)}' of {shortened(table.name)}"
                    fault = mismatch(what, own, self.quoted(node), given.measure)
                    hint = f"; give it a unit, as in {name} [{(given.measure or BARE).unit.text}]"
                    raise self.source.error(f"{fault}{hint * (own == BARE)}", node.start)
                expressions.append(given.expression)
            for axis, (given, node) in enumerate(zip(arguments, call.children, strict=True)):
                unitless.note_argument(self, table, axis, given, node)
            if table.interpolant.has_jumps:
                kind = "a held table" if table.method == "held" else "a table with a step"
                for expression in expressions:
                    self.check_jump([expression], kind)
            function = lookup_in(
                table, (0,) * len(expressions), tuple(map(self._is_steered, expressions))
            )
            return Scalar(self.algebra.lookup(function, *expressions), measure)

        return by_component(applied, list(map(self.evaluate, call.children)), table.name)
