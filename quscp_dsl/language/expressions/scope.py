"""A model's names: what each stands for, and what its symbols are."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

import sympy

from quscp_dsl.core.errors import Location, suggestion
from quscp_dsl.language.diagnostics.end_of_time import refuse_end_of_time
from quscp_dsl.language.diagnostics.hints import NO_JUMPS
from quscp_dsl.language.expressions.evaluator import CONSTANT_VALUES, Evaluator
from quscp_dsl.language.limits import MAX_COMPONENTS
from quscp_dsl.language.model import Integral, Sample, Symbols, Time
from quscp_dsl.language.primitives import PRIMITIVES
from quscp_dsl.language.syntax.nodes import DECLARING, Node, Statement
from quscp_dsl.language.syntax.text import Fault, SourceText, same_letters, shortened
from quscp_dsl.language.tables.table import Table
from quscp_dsl.language.units.measure import BARE, Measure
from quscp_dsl.language.units.names import is_unit_name
from quscp_dsl.language.values.algebra import INFINITIES, ZERO, Algebra
from quscp_dsl.language.values.numeric import Numbers
from quscp_dsl.language.values.value import Scalar, Value, each

VARYING = frozenset({"time", "state", "control", "slope"})
_PREFIXES = {"param": "p", "free": "q", "time": "t", "state": "x", "control": "u", "integral": "z"}
_PREFIXES |= {"slope": "d", "sample": "y"}


class Scope(Evaluator):
    """Every symbol has a kind: one of those above, "end" for a value at an end of time, or that of
    a placeholder: "column" and "gap" (see `rows.py`) and "pending" (see `samples.py`)."""

    def __init__(self, source: SourceText, algebra: Algebra, statements: list[Statement]) -> None:
        super().__init__(source, algebra)
        self.declarations: dict[str, Statement] = {}
        self.values: dict[str, Value] = {}
        self.kinds: dict[sympy.Symbol, str] = {}
        self.owners: dict[sympy.Symbol, str] = {}  # the name as the user would write it
        self.ends: dict[str, dict[sympy.Symbol, sympy.Expr]] = {"initial": {}, "final": {}}
        self.integrals: dict[sympy.Expr, Integral] = {}
        self.param_values: dict[sympy.Symbol, sympy.Expr] = {}
        self.numbers = Numbers()  # at the params' present values
        self.fixed_params: set[str] = set()
        self.structural: set[sympy.Symbol] = set()  # params whose values were relied on
        self.structural_names: set[str] = set()
        self.samples: dict[tuple[Any, ...], Sample] = {}
        self.tables: dict[str, tuple[Table, list[Measure]]] = {}  # of arguments, then values
        self.data: dict[str, Any] = {}  # of `rows.DataSet`
        self.locals: dict[str, Any] = {}  # a `Value` or a `rows.DataRow`
        self.call_costs: dict[str, int] = {}  # the least operations that a function's call takes
        self.passes = 1  # of the loops around what is being evaluated
        self.pending: dict[sympy.Symbol, tuple[sympy.Expr, sympy.Expr]] | None = None
        self.closed_gaps: set[sympy.Symbol] = set()
        self.notes: dict[str, Location] = {}
        self.time: Time
        self.time_measure = BARE
        self._counts = dict.fromkeys(_PREFIXES, 0)
        self._normal_forms: dict[str, str] = {}
        self._objective_nodes = [s.operands[0] for s in statements if s.keyword == "minimize"]
        lines = {statement.start: statement for statement in statements}.values()
        self.fields = {it.text for line in lines for it in line.walk() if it.kind == "field"}
        for statement in statements:
            if statement.keyword in (*DECLARING, "rate"):
                self._declare(statement)

    def _declare(self, statement: Statement) -> None:
        name = statement.title
        if earlier := self.declarations.get(name):
            line = self.source.location(earlier.start).line
            raise self.source.error(
                f"'{shortened(name)}' is already declared, by '{earlier.keyword}' on line {line}",
                statement.name_start,
            )
        self.declarations[name] = statement
        self._normal_forms.setdefault(same_letters(name), name)

    def resolve(self, name: str) -> str | None:
        """The declared name, which may be another form of the same letters (µ and μ)."""
        if name in self.declarations:
            return name
        return self._normal_forms.get(same_letters(name))

    def declares(self, name: str) -> bool:
        return self.resolve(name) is not None

    def callable(self, name: str) -> Statement | None:
        """The model's own function or table of this name, which hides a built-in one."""
        own = self.declarations.get(self.resolve(name) or "")
        return own if own and own.parameters and own.keyword != "data" else None

    def callables(self) -> list[str]:
        return [*filter(self.callable, self.declarations), *PRIMITIVES]

    def note(self, text: str, node: Node) -> None:
        """Warn that what is written there may not mean what it seems to."""
        location = self.source.location(node.start)
        self.notes.setdefault(f"line {location.line} {text}", location)

    def lookup(self, name: str) -> Value:
        if (declared := self.resolve(name)) and declared in self.values:
            return self.values[declared]
        if declared and self.callable(name):
            raise Fault(f"'{shortened(name)}' is a function: expected {shortened(name)}(...)")
        if declared and declared in self.data:
            raise Fault(f"data is read in a loop: (row.COLUMN for row in {shortened(name)})")
        if name in CONSTANT_VALUES:
            return CONSTANT_VALUES[name]
        shown = shortened(name)
        if name in PRIMITIVES:
            raise Fault(f"'{name}' is a function: expected {name}(...)")
        if name == "e":
            raise Fault("unknown name 'e': write exp(x) for the exponential")
        near = suggestion(shown, [*self.declarations, "pi", "inf"])
        hint = near or ": declare it, with 'param' or 'let'"
        if not near and is_unit_name(name):
            hint += f"; a unit goes in square brackets, [{shown}]"
        raise Fault(f"unknown name '{shown}'{hint}")

    def _name(self, node: Node) -> Value:
        if not self.declares(node.text) and node.text not in (*CONSTANT_VALUES, *PRIMITIVES):
            refuse_end_of_time(self.source, self.declarations, node, node in self._objective_nodes)
        return self.lookup(node.text)

    def fixed_exponent(self, exponent: Scalar) -> Scalar:
        """Params are replaced by their values, and noted: another value would change the units."""
        expression = exponent.expression
        while self.kinds_in([expression]) == {"param"}:
            symbols = self.algebra.symbols(expression)
            self.algebra.spend(len(symbols))
            self.fixed_params |= {self.owners[symbol].partition("[")[0] for symbol in symbols}
            values = {symbol: self.param_values[symbol] for symbol in symbols}
            expression = self.algebra.substitute(expression, values)
        return replace(exponent, expression=expression)

    def define_params(self, symbols: Symbols, values: Sequence[sympy.Expr]) -> None:
        for symbol, value in zip(symbols, values, strict=True):
            self.param_values[symbol], self.numbers.known[symbol] = value, self.numbers(value)

    def current_values(self, expressions: Sequence[sympy.Expr]) -> list[float] | None:
        is_constant = self.kinds_in(expressions) <= {"param"}
        return list(map(self.numbers, expressions)) if is_constant else None

    def rely_on(self, expressions: Iterable[sympy.Expr]) -> None:
        pending = list(expressions)
        while pending:
            for symbol in self.algebra.symbols(pending.pop()) - self.structural:
                self.structural.add(symbol)
                self.structural_names.add(self.owners[symbol].partition("[")[0])
                pending.append(self.param_values[symbol])

    def check_jump(self, expressions: Sequence[sympy.Expr], what: str) -> None:
        """A free variable may move a jump in time, but may not be what jumps."""
        allowed = {"param", "column", "gap", "time"}
        allowed |= {"free"} if "time" in self.kinds_in(expressions) else set()
        symbols = (symbol for part in expressions for symbol in self.algebra.symbols(part))
        if strays := [symbol for symbol in symbols if self.kinds[symbol] not in allowed]:
            name = shortened(self.owners[min(strays, key=str)])
            raise Fault(
                f"{what} may use only time and params, but this depends on '{name}': {NO_JUMPS}"
            )

    def placeholder(self, kind: str, owner: str) -> sympy.Symbol:
        return self._symbol(f"{kind}{len(self.kinds)}", kind, owner)

    def new_symbols(self, kind: str, name: str, size: int, is_vector: bool) -> Symbols:
        if sum(self._counts.values()) + size > MAX_COMPONENTS:
            raise Fault(
                f"a model is limited to {MAX_COMPONENTS:,} components of params, variables, "
                "integrals and values at a time"
            )
        first = self._counts[kind]
        self._counts[kind] += size
        return tuple(
            self._symbol(
                f"{_PREFIXES[kind]}{first + n}", kind, f"{name}[{n}]" if is_vector else name
            )
            for n in range(size)
        )

    def end_symbols(self, end: str, symbols: Symbols) -> Symbols:
        """New symbols for the values of states or controls at the `initial` or `final` end."""
        made = tuple(
            self._symbol(f"{s.name}_{end}", "end", f"{end}({self.owners[s]})") for s in symbols
        )
        self.ends[end].update(zip(symbols, made, strict=True))
        return made

    def _symbol(self, generated_name: str, kind: str, owner: str) -> sympy.Symbol:
        symbol = sympy.Symbol(generated_name, real=True)
        self.kinds[symbol], self.owners[symbol] = kind, owner
        return symbol

    def kinds_in(self, expressions: Iterable[sympy.Expr]) -> set[str]:
        return {self.kinds[s] for part in expressions for s in self.algebra.symbols(part)}

    def require_only(self, value: Value, kinds: set[str], node: Node, rule: str) -> None:
        """Refuse a value that depends on any other kind of symbol, at the name that brings it."""
        for expression in value.expressions:
            strays = {s for s in self.algebra.symbols(expression) if self.kinds[s] not in kinds}
            if strays:
                stray = min(strays, key=str)
                name = self.owners[stray]
                places = (n for n in node.walk() if n.text == name.partition("[")[0])
                raise self.source.error(
                    f"{rule}, but this depends on '{shortened(name)}'", next(places, node).start
                )

    def require_finite(self, value: Value, node: Node) -> None:
        if any(expression in INFINITIES for expression in value.expressions):
            raise self.source.error("expected a finite value: inf is only a bound", node.start)

    def at_end(self, end: str, value: Value, place: Node) -> Value:
        """The value at the `initial` or `final` end. There, a control's slope is a sample."""
        time = self.ends[end][self.time.symbol]
        for expression in value.expressions:
            for symbol in sorted(self.algebra.symbols(expression), key=str):
                if self.kinds[symbol] == "slope":
                    self.ends[end][symbol] = self.sample(symbol, time, place)

        def moved(scalar: Scalar) -> Scalar:
            expression = self.algebra.substitute(scalar.expression, self.ends[end])
            return replace(scalar, expression=expression)

        items = tuple(self.at_end(end, item, place) for item in value.items)
        return replace(each(value, moved), items=items)

    def sample(
        self,
        expression: sympy.Expr,
        time: sympy.Expr,
        place: Node,
        columns: Symbols = (),
        rows: tuple[tuple[float, ...], ...] = ((),),
    ) -> sympy.Symbol:
        """The symbol of the `Sample` with these fields."""
        key = expression, time, columns
        if key not in self.samples:
            text = self.source.excerpt(place.start, place.end)
            (symbol,) = self.new_symbols("sample", text, 1, False)
            location = self.source.location(place.start)
            names = tuple(self.owners[column] for column in columns)
            self.samples[key] = Sample(
                symbol, expression, time, columns, rows, text, location, names
            )
        return self.samples[key].symbol

    def integral(self, node: Node, integrand: Scalar) -> Scalar:
        kinds = self.kinds_in([integrand.expression])
        if kinds & {"column", "pending"}:
            raise Fault("an integral is made for each row, not once for all")
        measure = integrand.measure and integrand.measure.times(self.time_measure)
        if integrand.expression == ZERO or "gap" in kinds:  # which goes on marking the term
            return Scalar(integrand.expression, measure)
        if integrand.expression not in self.integrals:
            text = self.source.excerpt(node.start, node.end)
            (symbol,) = self.new_symbols("integral", text, 1, False)
            location = self.source.location(node.start)
            integral = Integral(symbol, integrand.expression, text, location)
            self.integrals[integrand.expression] = integral
        return Scalar(self.integrals[integrand.expression].symbol, measure)
