"""What an expression evaluates to: scalars that know their dimension."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace

import sympy

from quscp_dsl.core.unit import Unit
from quscp_dsl.language.syntax.text import Fault
from quscp_dsl.language.units.measure import BARE, Measure


@dataclass(frozen=True)
class Scalar:
    expression: sympy.Expr  # in SI
    measure: Measure | None  # None for 0 and inf, which fit any dimension
    is_plain: bool = False  # a signed literal with no unit
    is_variable: bool = False  # a declared name alone, so a plain number takes its unit


@dataclass(frozen=True)
class Value:
    scalars: tuple[Scalar, ...]
    is_vector: bool = False
    items: tuple["Value", ...] = ()  # of a tuple as written, before vectors in it were joined
    # Of a matrix, whose entries go row by row. With one column, it also serves as a vector.
    columns: int = 0

    def __len__(self) -> int:
        return len(self.scalars)

    @property
    def expressions(self) -> tuple[sympy.Expr, ...]:
        return tuple(scalar.expression for scalar in self.scalars)

    @property
    def is_matrix(self) -> bool:
        return self.columns > 1

    @property
    def layout(self) -> tuple[int, int]:
        """Rows and columns. A vector is one column."""
        width = self.columns or 1
        return len(self) // width, width

    @property
    def rows(self) -> list[tuple[Scalar, ...]]:
        width = self.columns or 1
        return [self.scalars[start : start + width] for start in range(0, len(self), width)]

    def holding(self, scalars: Iterable[Scalar]) -> "Value":
        """A value of the same shape."""
        return Value(tuple(scalars), self.is_vector, columns=self.columns)

    @property
    def shape(self) -> str:
        if self.is_matrix:
            return "a matrix of {} by {}".format(*self.layout)
        return f"a vector of {len(self)}" if self.is_vector else "a scalar"


def single(scalar: Scalar) -> Value:
    return Value((scalar,))


def each(value: Value, operation: Callable[[Scalar], Scalar]) -> Value:
    """The operation applied to every component."""
    return value.holding(map(operation, value.scalars))


def by_component(operation: Callable[..., Scalar], values: Sequence[Value], what: str) -> Value:
    """The operation on values of one shape. A scalar among them goes with every component."""
    largest = max(values, key=len)
    if any(len(value) > 1 and value.layout != largest.layout for value in values):
        shapes = " and ".join(value.shape for value in values)
        raise Fault(f"shape mismatch: {what} needs operands of one shape, not {shapes}")
    spread = (value.scalars * (len(largest) // len(value)) for value in values)
    return largest.holding(map(operation, *spread))


def unmarked(value: Value) -> Value:
    """The value as a name gives it: no longer a plain number, nor a variable alone."""
    bare = each(value, lambda scalar: Scalar(scalar.expression, scalar.measure))
    return replace(bare, items=tuple(map(unmarked, value.items)))


def joined(values: Sequence[Value]) -> list[Scalar]:
    """The components of all the values, in order."""
    return [scalar for value in values for scalar in value.scalars]


def agree(first: Measure | None, second: Measure | None) -> bool:
    return first is None or second is None or first.dimension == second.dimension


def mismatch(
    first: str, first_measure: Measure | None, second: str, second_measure: Measure | None
) -> Fault:
    """The fault for two things, described in words, whose dimensions differ."""
    measures = (first_measure or BARE, second_measure or BARE)
    reason = f"unit mismatch: {first} is {measures[0]}, but {second} is {measures[1]}"
    names = {named.name for measure in measures for named, _ in measure.spelling or ()}
    return Fault("; ".join([reason, *(hint for name, hint in _MISREAD.items() if name in names)]))


_MISREAD = {
    "g": "[g] is the gram, and standard gravity is [g0]",
    "min": "[min] is the minute of time, and that of arc is [arcmin]",
    "lb": "[lb] is a mass, and the force is [lbf]",
    "lbs": "[lbs] is a mass, and the force is [lbf]",
    "nm": "[nm] is the nanometre, and the nautical mile is [nmi]",
    "C": "[C] is the coulomb, and temperatures are in [K]",
}


def shared_measure(scalars: Sequence[Scalar], what: str) -> Measure | None:
    """The measure of scalars that must all have one dimension."""
    measures = [scalar.measure for scalar in scalars if scalar.measure is not None]
    for measure in measures:
        if not agree(measures[0], measure):
            raise mismatch(f"one {what}", measures[0], "another", measure)
    return measures[0] if measures else None


def settled_measures(value: Value) -> list[Measure]:
    """A measure for each component: the first one's for all, unless their dimensions differ."""
    known = [scalar.measure for scalar in value.scalars if scalar.measure is not None] or [BARE]
    if all(agree(known[0], measure) for measure in known):
        return [known[0]] * len(value)
    return [(scalar.measure or BARE).in_si() for scalar in value.scalars]


def unit_of(measures: Sequence[Measure]) -> Unit:
    """The unit of a vector. Components of different dimensions are each in SI: "m, m/s"."""
    if len(set(measures)) == 1:
        return measures[0].unit
    text = ", ".join(measure.si_text or "1" for measure in measures)
    return Unit(text, 1.0, text)
