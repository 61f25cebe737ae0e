"""The operators and functions on scalars and vectors, with their rules for shapes and units."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from fractions import Fraction

from quscp_dsl.language.semantics.algebra import HALF, INFINITIES, MINUS_ONE, ZERO, Algebra
from quscp_dsl.language.semantics.value import Scalar, Value, shared_measure, single
from quscp_dsl.language.syntax.text import Fault
from quscp_dsl.language.units.measure import BARE

ARGUMENT_COUNTS = {"atan2": 2, "dot": 2, "cross": 2, "min": None, "max": None, "norm": None}


def each(value: Value, operation: Callable[[Scalar], Scalar]) -> Value:
    return Value(tuple(map(operation, value.scalars)), value.is_vector)


def _joined(values: Sequence[Value]) -> list[Scalar]:
    return [scalar for value in values for scalar in value.scalars]


class Arithmetic:
    def __init__(self, algebra: Algebra) -> None:
        self.algebra = algebra

    def negated(self, scalar: Scalar) -> Scalar:
        return replace(scalar, expression=self.algebra.negate(scalar.expression), is_variable=False)

    def total(self, terms: Sequence[Scalar], what: str = "term") -> Scalar:
        measure = shared_measure(terms, what)
        return Scalar(self.algebra.add(*(term.expression for term in terms)), measure)

    def product(self, *factors: Scalar) -> Scalar:
        expression = self.algebra.multiply(*(factor.expression for factor in factors))
        measure = BARE
        for factor in factors:
            if factor.measure is None:
                return Scalar(expression, None)
            measure = measure.times(factor.measure)
        return Scalar(expression, measure)

    def reciprocal(self, scalar: Scalar) -> Scalar:
        return self.power(scalar, Scalar(MINUS_ONE, BARE))

    def power(self, base: Scalar, exponent: Scalar) -> Scalar:
        if exponent.measure is not None and not exponent.measure.is_dimensionless:
            raise Fault(
                f"an exponent must be dimensionless, but this one is {exponent.measure}; "
                "a unit binds tighter than '^', so write (10^3) [m] or 1e3 [m]"
            )
        expression = self.algebra.power(base.expression, exponent.expression)
        if base.measure is None:
            return Scalar(expression, None if expression == ZERO else BARE)
        if base.measure.is_dimensionless:
            return Scalar(expression, BARE)
        if self.algebra.symbols(exponent.expression):
            raise Fault(
                f"the base is {base.measure}, so the exponent must be constant; "
                "divide the base by a reference value first"
            )
        power = Fraction(self.algebra.constant_value(exponent.expression)).limit_denominator(10**6)
        return Scalar(expression, base.measure.to_power(int(power) if power % 1 == 0 else power))

    def call(self, name: str, arguments: Sequence[Value]) -> Value:
        """Any function but `initial`, `final` and `integral`."""
        first = arguments[0]
        if name in ("min", "max"):
            return single(self._extreme(name, _joined(arguments)))
        if name == "norm":
            if len(arguments) == 2 and len(first) > 1 and arguments[1].scalars[0].is_plain:
                raise Fault(
                    "norm is the Euclidean norm and takes no order; write sum(abs(x)) or "
                    "max(abs(x)) for the others, or norm((x, 2)) to join a component"
                )
            return single(self._norm(_joined(arguments)))
        if name == "sum":
            return single(self.total(first.scalars, "component"))
        if name == "abs":
            return each(first, lambda scalar: self._norm([scalar]))
        if name == "sqrt":
            return each(first, lambda scalar: self.power(scalar, Scalar(HALF, BARE)))
        if name in ("dot", "cross", "atan2"):
            return self._of_two(name, first, arguments[1])
        return each(first, lambda scalar: self._elementary(name, scalar))

    def _elementary(self, name: str, argument: Scalar) -> Scalar:
        if argument.measure is not None and not argument.measure.is_dimensionless:
            raise Fault(
                f"unit mismatch: {name} needs a dimensionless argument, but this one is "
                f"{argument.measure}; divide it by a reference value"
            )
        return Scalar(self.algebra.function(name, argument.expression), BARE)

    def _norm(self, parts: Sequence[Scalar]) -> Scalar:
        measure = shared_measure(parts, "component")
        return Scalar(self.algebra.norm(*(part.expression for part in parts)), measure)

    def _extreme(self, name: str, parts: Sequence[Scalar]) -> Scalar:
        if name == "min":
            return self.negated(self._extreme("max", [self.negated(part) for part in parts]))
        measure = shared_measure(parts, "argument")
        largest = self.algebra.largest(*(part.expression for part in parts))
        return Scalar(largest, None if largest in INFINITIES else measure)

    def _of_two(self, name: str, first: Value, second: Value) -> Value:
        if len(first) != len(second) or (name == "cross" and len(first) not in (2, 3)):
            needed = "two vectors of 2 or two of 3" if name == "cross" else "arguments of one size"
            raise Fault(
                f"shape mismatch: {name} needs {needed}, not {first.shape} and {second.shape}"
            )
        pairs = list(zip(first.scalars, second.scalars, strict=True))
        if name == "dot":
            return single(self.total([self.product(*pair) for pair in pairs]))
        if name == "atan2":
            return Value(tuple(self._angle(*pair) for pair in pairs), first.is_vector)

        def minor(row: int, column: int) -> Scalar:
            forward = self.product(first.scalars[row], second.scalars[column])
            backward = self.product(first.scalars[column], second.scalars[row])
            return self.total([forward, self.negated(backward)])

        if len(first) == 2:
            return single(minor(0, 1))
        return Value((minor(1, 2), minor(2, 0), minor(0, 1)), is_vector=True)

    def _angle(self, rise: Scalar, run: Scalar) -> Scalar:
        shared_measure([rise, run], "argument")
        return Scalar(self.algebra.function("atan2", rise.expression, run.expression), BARE)
