"""Give every declared name its value, each after the names that it uses."""

from collections.abc import Callable
from functools import partial

from quscp_dsl.core.errors import ModelError
from quscp_dsl.language.definitions.bodies import declare_body
from quscp_dsl.language.definitions.deviations import plus_minus_in
from quscp_dsl.language.definitions.needs import (
    duration_key,
    end_key,
    equations_key,
    key_of,
    keys_in,
)
from quscp_dsl.language.definitions.params import Params, named, stated_value
from quscp_dsl.language.definitions.primes import declare_rate
from quscp_dsl.language.definitions.table_statements import TableReader
from quscp_dsl.language.definitions.variables import (
    declare_variable,
    declared_measure,
    like_variable,
)
from quscp_dsl.language.equations.solving import declare_algebraic, solve_equations
from quscp_dsl.language.expressions.matching import fitted
from quscp_dsl.language.expressions.model_scope import ModelScope
from quscp_dsl.language.expressions.names import Namespace
from quscp_dsl.language.expressions.rows import has_gap
from quscp_dsl.language.model import Output, Time
from quscp_dsl.language.phases.timing import Timing
from quscp_dsl.language.semantics.ordering import in_order
from quscp_dsl.language.syntax.nodes import DECLARING, SHARED, Statement
from quscp_dsl.language.syntax.text import AbsentError, same_letters, shortened
from quscp_dsl.language.tables.table import Data, Table
from quscp_dsl.language.values.value import Scalar, Value, unit_of, unmarked

VARIABLE_KEYWORDS = ("free", "state", "control")
_MAY_HOLD_UNKNOWNS = ("let", "output", "rate", "algebraic")


class Declarations:
    """Fills the namespaces. The variables have no ranges or guesses yet."""

    def __init__(
        self, scope: ModelScope, time_name: str, params: Params, reader: TableReader
    ) -> None:
        self.scope, self._time_name, self._params, self._reader = scope, time_name, params, reader
        self.tables: list[Table] = []
        self.data: list[Data] = []
        self.timings = [Timing(scope, phase) for phase in scope.phases]
        self._with_unit_of_range: set[int] = set()  # where each such line starts
        self._needs: dict[str, list[str]] = {}
        self._places: dict[str, Statement] = {}
        self._steps: dict[str, tuple[Namespace, Callable[[], None]]] = {}
        if scope.phases:  # their times come first, so that only their own needs precede them
            self._plan_names(scope.outer, ("param",))
            for timing in self.timings:
                self._plan_times(timing)
        for names in (scope.outer, *scope.phases):
            self._plan_names(names, (*DECLARING, "rate"))
        for names in scope.covered(scope.outer):
            self._plan_equations(names)
        self._done: set[str] = set()
        for key in in_order(scope.source, self._needs, self._places):
            self._run(key)
            self._done.add(key)
        self._refuse_absent_everywhere()

    def _run(self, key: str) -> None:
        (names, step), statement = self._steps[key], self._places[key]
        with self.scope.reading(names), self.scope.standing(statement):
            step()

    def _plan_equations(self, names: Namespace) -> None:
        """The equations are one step, after all that they use.

        But a `let` that they use may hold their unknowns, and so comes after them. Within their
        step, such names are therefore defined once more beforehand, in terms of placeholders.
        """
        scope, key, unknowns = self.scope, equations_key(names), names.unknown_statements()
        lines = [*names.all("equation", "algebraic"), *filter(None, map(names.guess_of, unknowns))]
        if not lines:
            return
        pending = [self._time_name, *(key_of(names, it[:-1]) or "" for it in unknowns if "'" in it)]
        for line in lines:
            with scope.reading(names), scope.standing(line), scope.source.at(line.start):
                sizes = line.size.children if line.size else ()
                pending += keys_in(scope, (*line.operands, *sizes), self._time_name)
                if line.keyword == "guess" and line.operands[1:] and names.header:
                    pending += map(end_key, scope.covered(scope.home))
        inner: dict[str, None] = {}
        outer: dict[str, None] = {}
        while pending:
            need = pending.pop()
            if need == key or need in inner:
                continue
            if self._steps[need][0] is names and self._places[need].keyword in _MAY_HOLD_UNKNOWNS:
                inner[need] = None
                pending += self._needs[need]
            else:
                outer[need] = None

        def define() -> None:
            needs = {it: [own for own in self._needs[it] if own in inner] for it in inner}
            for need in in_order(scope.source, needs, self._places):
                if need not in self._done:
                    self._run(need)

        self._needs[key], self._places[key] = list(outer), lines[0]
        self._steps[key] = names, partial(solve_equations, scope, self._with_unit_of_range, define)

    def _plan_times(self, timing: Timing) -> None:
        phase, header = timing.phase, timing.header
        start = end_key(timing.before) if timing.before else self._time_name
        with self.scope.standing(header), self.scope.source.at(header.start):
            used = keys_in(self.scope, header.operands, self._time_name)
        for key, step, needs in (
            (
                duration_key(phase),
                timing.declare,
                [start] * (timing.by_end or timing.closes) + used,
            ),
            (end_key(phase), timing.place, [start, duration_key(phase)]),
        ):
            self._needs[key], self._places[key] = [self._time_name, *needs], header
            self._steps[key] = phase, step

    def _plan_names(self, names: Namespace, keywords: tuple[str, ...]) -> None:
        scope = self.scope
        for name, statement in names.declarations.items():
            key = key_of(names, name) or name
            if statement.keyword in keywords and key not in self._needs:
                with scope.reading(names), scope.standing(statement):
                    self._needs[key] = self._needs_of(statement)
                self._places[key], self._steps[key] = (
                    statement,
                    (names, partial(self._declare, statement)),
                )

    def _needs_of(self, statement: Statement) -> list[str]:
        """The keys of the definitions whose values must be known first."""
        scope, name = self.scope, statement.title
        with scope.source.at(statement.start):
            nodes = (statement.choices,) if statement.choices else statement.operands
            needs = keys_in(scope, nodes, self._time_name)
            of_size = keys_in(
                scope, statement.size.children if statement.size else (), self._time_name
            )
        if name.endswith("'"):
            return [*filter(None, [key_of(scope.view, name[:-1])]), self._time_name, *needs]
        if statement.keyword == "let" and (namesake := self._namesake(statement)):
            return [*filter(None, [key_of(namesake, name)]), *needs]
        if statement.keyword != "algebraic" and (
            statement.keyword not in VARIABLE_KEYWORDS or statement.choices
        ):
            return [*of_size, *needs]
        params = (scope.outer.declarations.get(key) for key in needs)
        takes_unit = not statement.unit and all(it and it.keyword == "param" for it in params)
        if takes_unit:
            self._with_unit_of_range.add(statement.start)
        if statement.keyword == "algebraic":
            return [equations_key(scope.view)]
        return [*of_size, *needs] if takes_unit else of_size

    def _namesake(self, let: Statement) -> Namespace | None:
        """The first phase in which the name of a `let` is a state or a control."""
        for phase in () if let.parameters else self.scope.phases:
            if (own := phase.declarations.get(let.title)) and own.keyword in VARIABLE_KEYWORDS:
                return phase
        return None

    def _declare(self, statement: Statement) -> None:
        scope, name = self.scope, statement.title
        kind = "variable" if statement.keyword in VARIABLE_KEYWORDS else statement.keyword
        self._check_parameters(statement)
        try:
            with scope.source.at(statement.name_start):
                value = getattr(self, f"_{kind}")(statement)
        except ModelError as error:
            is_open = (
                kind in ("let", "output")
                and statement.phase is None
                and isinstance(error, AbsentError)
            )
            if not (is_open or (kind == "rate" and scope.phases)):
                raise
            # It may mean something in another phase, so it is a fault only where it is used.
            scope.view.absences[name] = AbsentError(error.reason, error.location)
            return
        if value is not None:
            scope.values.maps[statement.keyword in SHARED][name] = value

    def _refuse_absent_everywhere(self) -> None:
        for statement in self.scope.outer.all("let", "output"):
            name = statement.title
            own = [it for it in self.scope.phases if it.declarations.get(name) is statement]
            if own and all(name in phase.absences for phase in own):
                raise own[0].absences[name]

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

    def _variable(self, statement: Statement) -> Value:
        return declare_variable(self.scope, statement, statement.start in self._with_unit_of_range)

    def _rate(self, statement: Statement) -> Value:
        return declare_rate(self.scope, statement)

    def _algebraic(self, statement: Statement) -> Value:
        return declare_algebraic(self.scope, statement)

    def _time(self, statement: Statement) -> Value:
        scope, name = self.scope, statement.title
        if len(statement.operands) == 1 and not scope.phases:
            reason = "expected 'to' and the end of time, which only a model with phases leaves out"
            raise scope.source.error(reason, statement.end)
        measure = declared_measure(scope, statement, from_range=True)
        (symbol,) = scope.new_symbols("time", name, 1, False)
        time = Value((Scalar(symbol, measure, is_variable=True),))
        ends = []
        for node in statement.operands:
            value = fitted(scope, time, name, node)
            rule = "the ends of time may use only params and free variables"
            scope.require_only(value, {"param", "free"}, node, rule)
            scope.require_finite(value, node)
            ends.append(value.expressions[0])
            scope.has_dates |= any(it.is_date for it in (measure, value.scalars[0].measure) if it)
        start, end = ends[0], ends[-1]
        scope.outer.times = {"initial": start, "final": end}
        location = scope.source.location(statement.name_start)
        scope.time = Time(name, symbol, measure.unit, start, end, location)
        scope.time_measure = measure
        return time

    def _param(self, statement: Statement) -> Value:
        try:
            return self._params.declare(statement)
        except ModelError as error:
            if not plus_minus_in(self.scope, statement):
                raise
            hint = "'+-' subtracts, and a standard deviation follows '±' or '+/-'"
            raise ModelError(f"{error.reason}; {hint}", error.location) from None

    def _let(self, statement: Statement) -> Value | None:
        if statement.parameters:
            self.scope.check_names(statement)
            return None
        value, namesake = (
            unmarked(self.scope.evaluate(statement.operands[0])),
            self._namesake(statement),
        )
        return like_variable(value, namesake.values[statement.title]) if namesake else value

    def _table(self, statement: Statement) -> None:
        self.tables.append(self._reader.table(statement))

    def _body(self, statement: Statement) -> None:
        body = declare_body(self.scope, statement, self._reader.files)
        self.scope.own_bodies[statement.title] = body

    def _data(self, statement: Statement) -> None:
        self.data.append(self._reader.data(statement))

    def _output(self, statement: Statement) -> Value:
        scope, name = self.scope, statement.title
        value, measures = stated_value(scope, statement)
        scope.require_finite(value, statement.operands[0])
        if statement.unit is None and not all(scalar.is_variable for scalar in value.scalars):
            measures = [it if it.is_date or it.is_money else it.in_si() for it in measures]
        kept = [i for i, scalar in enumerate(value.scalars) if not has_gap(scope, scalar)]
        kept = kept or list(range(len(value)))
        expressions = tuple(value.scalars[index].expression for index in kept)
        scope.view.outputs[name] = Output(
            name,
            expressions,
            value.is_vector,
            varies=scope.varies(expressions),
            unit=unit_of([measures[index] for index in kept]),
            location=scope.source.location(statement.name_start),
        )
        own = named(value, value.expressions, measures)
        return own if statement.unit else unmarked(own)
