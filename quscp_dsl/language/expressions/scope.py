"""A model's symbols: what kind each is, and what it stands for."""

from collections import ChainMap
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

import sympy

from quscp_dsl.core.errors import Location
from quscp_dsl.language.diagnostics.hints import NO_JUMPS
from quscp_dsl.language.expressions.names import Names, Namespace
from quscp_dsl.language.implicit import UNEVALUATED
from quscp_dsl.language.limits import MAX_COMPONENTS
from quscp_dsl.language.model import (
    Body,
    ByPhase,
    EquationBlock,
    Exprs,
    Integral,
    ParamCheck,
    Sample,
    Switches,
    Symbols,
    Time,
)
from quscp_dsl.language.syntax.nodes import Node
from quscp_dsl.language.syntax.text import Absent, Fault, SourceText, shortened
from quscp_dsl.language.tables.table import Table
from quscp_dsl.language.units.measure import BARE, Measure
from quscp_dsl.language.values.algebra import INFINITIES, ZERO, Algebra
from quscp_dsl.language.values.numeric import Numbers
from quscp_dsl.language.values.value import Scalar, Value, each

VARYING = frozenset({"time", "state", "control", "slope", "unknown"})
_PREFIXES = {"param": "p", "free": "q", "time": "t", "state": "x", "control": "u", "integral": "z"}
_PREFIXES |= {"slope": "d", "sample": "y", "switches": "n"}

Instant = tuple[sympy.Expr, int | None]  # a time, and the phase if it is known to lie in one


class Scope(Names):
    """Every symbol has a kind: one of those above, "end" for a value at an end of time, or that of
    a placeholder: "column" and "gap" (see `rows.py`) "pending" (see `samples.py`) and "unknown"
    (see `equations/solving.py`)."""

    def __init__(
        self, source: SourceText, algebra: Algebra, outer: Namespace, phases: list[Namespace]
    ) -> None:
        super().__init__(source, algebra, outer, phases)
        self.kinds: dict[sympy.Symbol, str] = {UNEVALUATED: "free"}
        self.owners = {UNEVALUATED: "the equations"}  # the name as the user would write it
        self.ends: dict[str, dict[sympy.Symbol, sympy.Expr]] = {"initial": {}, "final": {}}
        self.phase_of: dict[sympy.Symbol, int | None] = {}  # of a state, control or slope
        self.integrals: dict[tuple[Any, ...], Integral] = {}
        self.choices: dict[sympy.Symbol, Exprs] = {}  # of discrete variables
        self.switches: dict[tuple[Any, ...], Switches] = {}  # by control, `with_start` and value
        self.choice_names: dict[tuple[Any, ...], str] = {}  # of the variables that `or` adds
        self.bodies: dict[str, int] = {}  # with the offset of the first mention
        self.ephemeris_times: dict[sympy.Expr, Location] = {}  # at which a body is looked up
        self.own_bodies: dict[str, Body] = {}  # by name
        self.own_body_times: dict[tuple[Body, sympy.Expr], Location] = {}  # as `ephemeris_times`
        self.param_checks: list[ParamCheck] = []
        self.burns: set[sympy.Symbol] = set()  # of powered flybys
        self.has_dates = False
        self.equations: list[EquationBlock] = []
        self.times_of_day: set[sympy.Expr] = set()  # the values of `time_of_day`
        self.param_values: dict[sympy.Symbol, sympy.Expr] = {}
        self.numbers = Numbers()  # at the params' present values
        self.fixed_params: set[str] = set()
        self.structural: set[sympy.Symbol] = set()  # params whose values were relied on
        self.structural_names: set[str] = set()
        self.samples: dict[tuple[Any, ...], Sample] = {}
        self.tables: dict[str, tuple[Table, list[Measure]]] = {}  # of arguments, then values
        self.locals: dict[str, Any] = {}  # a `Value` or a `rows.DataRow`
        self.call_costs: dict[str, int] = {}  # the least operations that a function's call takes
        self.passes = 1  # of the loops around what is being evaluated
        self.pending: dict[sympy.Symbol, tuple[Instant, Exprs]] | None = None
        self.closed_gaps: set[sympy.Symbol] = set()
        self.notes: dict[str, Location] = {}
        self.time: Time  # with phases, its end is that of the last one only once all are declared
        self.time_measure = BARE
        lines = {it.start: it for names in (outer, *phases) for it in names.statements}.values()
        self.fields = {it.text for line in lines for it in line.walk() if it.kind == "field"}
        self._counts = dict.fromkeys(_PREFIXES, 0)

    def note(self, text: str, node: Node) -> None:
        """Warn that what is written there may not mean what it seems to."""
        location = self.source.location(node.start)
        self.notes.setdefault(f"line {location.line} {text}", location)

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
        continuous = (symbol for symbol in symbols if symbol not in self.choices)
        if strays := [symbol for symbol in continuous if self.kinds[symbol] not in allowed]:
            name = shortened(self.owners[min(strays, key=str)])
            discrete = " and discrete variables" * bool(self.choices)
            raise Fault(
                f"{what} may use only time and params{discrete}, but this depends on '{name}': "
                + NO_JUMPS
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
        symbols = tuple(
            self._symbol(
                f"{_PREFIXES[kind]}{first + n}", kind, f"{name}[{n}]" if is_vector else name
            )
            for n in range(size)
        )
        if kind in VARYING - {"time"}:
            self.phase_of.update(dict.fromkeys(symbols, self.view.index))
        return symbols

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

    def varies(self, expressions: Iterable[sympy.Expr]) -> bool:
        return bool(self.kinds_in(expressions) & VARYING)

    def span(self, names: Namespace) -> dict[str, sympy.Expr]:
        """The times at the `initial` and `final` ends of a phase, or of the whole."""
        return {end: self.time_at(end, names) for end in self.ends}

    def time_at(self, end: str, names: Namespace) -> sympy.Expr:
        own = self.covered(names)[0 if end == "initial" else -1]
        if end not in own.times:
            raise Fault(f"this time is not known until phase '{own.title}' has its duration")
        return own.times[end]

    def at_end(self, end: str, value: Value, place: Node) -> Value:
        """The value at an end of the phase in view. There, a control's slope is a sample."""
        symbols = {it for part in value.expressions for it in self.algebra.symbols(part)}
        self.require_own(symbols, self.view)
        own: dict[sympy.Symbol, sympy.Expr] = {}
        for symbol in sorted(
            (it for it in symbols if self.kinds[it] in ("slope", "time")), key=str
        ):
            time = self.time_at(end, self.view)
            is_slope = self.kinds[symbol] == "slope"
            own[symbol] = (
                self.sample((symbol,), (time, self.view.index), place) if is_slope else time
            )
        changes = ChainMap(own, self.ends[end])

        def moved(scalar: Scalar) -> Scalar:
            return replace(scalar, expression=self.algebra.substitute(scalar.expression, changes))

        items = tuple(self.at_end(end, item, place) for item in value.items)
        return replace(each(value, moved), items=items)

    def require_own(self, symbols: Iterable[sympy.Symbol], phase: Namespace) -> None:
        """A function's argument or a loop may bring in a variable of another phase."""
        symbols = list(symbols)
        if unknowns := [it for it in symbols if self.kinds[it] == "unknown"]:
            raise Fault(
                f"the equations for {shortened(self.owners[min(unknowns, key=str)])} cannot use "
                "its value at another time, or its integral; make that a state or a free variable"
            )
        strays = [it for it in symbols if self.phase_of.get(it, phase.index) != phase.index]
        if strays:
            raise Absent(
                f"this reads '{shortened(self.owners[min(strays, key=str)])}' of one phase in "
                "another; write initial(), final(), at() or integral() around the name itself"
            )

    def sample(
        self,
        parts: Exprs,
        instant: Instant,
        place: Node,
        columns: Symbols = (),
        rows: tuple[tuple[float, ...], ...] = ((),),
    ) -> sympy.Symbol:
        """The symbol of a `Sample`. It has a part for each phase in which its time may lie."""
        key, (time, phase) = (parts, instant, columns, rows), instant
        if key not in self.samples:
            text = self.source.excerpt(place.start, place.end)
            (symbol,) = self.new_symbols("sample", text, 1, False)
            location = self.source.location(place.start)
            names = tuple(self.owners[column] for column in columns)
            expression = self._by_phase(parts, phase)
            self.samples[key] = Sample(
                symbol, expression, time, columns, rows, text, location, names, phase
            )
        return self.samples[key].symbol

    def integral(self, node: Node, parts: Exprs, phase: int | None) -> sympy.Expr:
        """The symbol of an `Integral`. It has a part for each phase that it covers."""
        kinds = self.kinds_in(parts)
        if kinds & {"column", "pending"}:
            raise Fault("an integral is made for each row, not once for all")
        if set(parts) == {ZERO} or "gap" in kinds:  # which goes on marking the term
            return self.algebra.add(*parts)
        if (parts, phase) not in self.integrals:
            text = self.source.excerpt(node.start, node.end)
            (symbol,) = self.new_symbols("integral", text, 1, False)
            location = self.source.location(node.start)
            integrand = self._by_phase(parts, phase)
            self.integrals[parts, phase] = Integral(symbol, integrand, text, location, phase)
        return self.integrals[parts, phase].symbol

    def _by_phase(self, parts: Exprs, phase: int | None) -> sympy.Expr:
        if phase is not None or not self.phases:
            return parts[0]
        return self.algebra.recorded(ByPhase(*parts, evaluate=False))
