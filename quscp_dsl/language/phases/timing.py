"""When each phase starts and ends, and the constraints that keep its times within their ranges."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from sympy import Expr, oo

from quscp_dsl.language.expressions.matching import fitted
from quscp_dsl.language.expressions.names import Namespace
from quscp_dsl.language.expressions.scope import Scope
from quscp_dsl.language.model import Constraint, Relation, Variable
from quscp_dsl.language.syntax.nodes import Node
from quscp_dsl.language.values.algebra import ZERO
from quscp_dsl.language.values.value import Scalar, Value, single


class Timing:
    """The times of one phase, which `declare` and then `place` enter in its namespace.

    Attributes:
        by_end: Its range is of its end (`until`), and not of its duration.
        closes: It is the last, and `time` has a `to`, which is its end.
        lower: The lower end of its range, which a plain value makes equal to `upper`.
        free: Its duration or its end, if the solver chooses that.
    """

    def __init__(self, scope: Scope, phase: Namespace) -> None:
        assert phase.header and phase.index is not None
        self.scope, self.phase, self.header = scope, phase, phase.header
        self.before = scope.phases[phase.index - 1] if phase.index else None
        self.by_end = bool(self.header.last_word and self.header.last_word.text == "until")
        self.closes = phase is scope.phases[-1] and len(scope.outer.all("time")[0].operands) == 2
        self.lower, self.upper = ZERO, oo
        self.free: Variable | None = None

    @property
    def start(self) -> Expr:
        return self.before.times["final"] if self.before else self.scope.time.start

    @property
    def duration(self) -> Expr:
        assert self.phase.duration
        return self.phase.duration.expressions[0]

    def declare(self) -> None:
        """Give the phase its duration. That of `for` does not need its start."""
        scope, nodes = self.scope, self.header.operands
        if nodes:
            self.lower, self.upper = self._time(nodes[0]), self._time(nodes[-1])
        if self.lower == oo or self.upper == -oo:
            raise scope.source.error("a phase must end: inf is only a bound", nodes[0].start)
        if self.closes:
            length = self._less_start(scope.time.end)
        else:
            own = self.lower if self.lower == self.upper else self._new_free()
            length = self._less_start(own) if self.by_end else own
        self.phase.duration = self.as_duration(length)

    def place(self) -> None:
        self.phase.times = {
            "initial": self.start,
            "final": self.scope.algebra.add(self.start, self.duration),
        }
        if self.closes:
            self.phase.times["final"] = self.scope.time.end
        elif self.by_end:  # as it was written, with no rounding
            self.phase.times["final"] = self.free.symbols[0] if self.free else self.lower

    def as_duration(self, length: Expr) -> Value:
        return single(Scalar(length, self.scope.time_measure.elapsed(), is_variable=True))

    def _less_start(self, end: Expr) -> Expr:
        return self.scope.algebra.add(end, self.scope.algebra.negate(self.start))

    def _time(self, node: Node) -> Expr:
        scope = self.scope
        value = fitted(scope, scope.values[scope.time.name], scope.time.name, node)
        rule = "the times of a phase may use only params and free variables"
        scope.require_only(value, {"param", "free"}, node, rule)
        measure = value.scalars[0].measure
        if measure and measure.is_date and not scope.evaluate(node).scalars[0].is_plain:
            if not self.by_end:
                reason = "'for' takes a duration; for the date on which a phase ends, write 'until'"
                raise scope.source.error(reason, node.start)
            scope.has_dates = True
        return value.expressions[0]

    def _is_constant(self, expression: Expr) -> bool:
        return self.scope.kinds_in([expression]) <= {"param"}

    def _new_free(self) -> Expr:
        scope, measure = self.scope, self.scope.time_measure
        name = f"{self.phase.title}.{'end' if self.by_end else 'duration'}"
        symbols = scope.new_symbols("free", name, 1, False)
        lower = self.lower if self._is_constant(self.lower) else -oo if self.by_end else ZERO
        upper = self.upper if self._is_constant(self.upper) else oo
        unit = (measure if self.by_end else measure.elapsed()).unit
        location = scope.source.location(self.header.name_start)
        self.free = Variable(name, symbols, False, unit, (lower,), (upper,), location)
        return symbols[0]

    def constraints(self, frees: Sequence[Variable]) -> Iterator[Constraint]:
        """What the bounds of `frees`, among them the phases' own, do not ensure."""
        source, nodes = self.scope.source, self.header.operands
        subject = self.phase.times["final"] if self.by_end else self.duration
        words = ("ends at", "ends no earlier than", "ends no later than")
        equal, least, most = words if self.by_end else ("lasts", "lasts at least", "lasts at most")
        first, last = (
            (source.excerpt(it.start, it.end) for it in (nodes[0], nodes[-1]))
            if nodes
            else ("", "")
        )
        if self.lower == self.upper and subject != self.lower:
            yield self._constraint(f"{equal} {first}", subject, "=", self.lower)
        elif self.lower != self.upper and nodes:
            if self.lower != -oo and (self.closes or not self._is_constant(self.lower)):
                yield self._constraint(f"{least} {first}", subject, ">=", self.lower)
            if self.upper != oo and (self.closes or not self._is_constant(self.upper)):
                yield self._constraint(f"{most} {last}", subject, "<=", self.upper)
        is_bounded = not self.by_end and self._is_constant(self.lower) and (nodes or self.free)
        shortest = self.lower if is_bounded else self.duration
        if not self._cannot_be_negative(shortest, frees):
            yield self._constraint("ends no earlier than it starts", shortest, ">=", ZERO)

    def _cannot_be_negative(self, length: Expr, frees: Sequence[Variable]) -> bool:
        """Whether that is so for any values of the params, by the bounds of the free variables."""
        scope = self.scope
        bounds = {
            symbol: (it.lower[n], it.upper[n])
            for it in frees
            for n, symbol in enumerate(it.symbols)
        }
        least = 0.0
        for term in length.args if length.is_Add else (length,):
            factor, rest = term.as_coeff_Mul()
            end = bounds[rest][bool(factor < 0)] if rest in bounds else rest
            least += float(factor) * (
                float("nan") if scope.algebra.symbols(end) else scope.numbers(end)
            )
        return least >= 0

    def _constraint(self, words: str, subject: Expr, sense: str, limit: Expr) -> Constraint:
        unit = self.scope.time_measure.elapsed().unit
        relation = Relation(subject, "=" if sense == "=" else "<=", limit, unit)
        if sense == ">=":
            relation = replace(relation, left=limit, right=subject, flipped=True)
        location = self.scope.source.location(self.header.start)
        return Constraint(None, (relation,), f"phase {self.phase.title} {words}", location)
