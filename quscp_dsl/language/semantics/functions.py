"""The rules for the shapes and units of the built-in functions. `primitives.py` names each."""

from collections.abc import Sequence

from quscp_dsl.language.primitives import PRIMITIVES
from quscp_dsl.language.semantics.algebra import HALF, INFINITIES
from quscp_dsl.language.semantics.arithmetic import Arithmetic
from quscp_dsl.language.semantics.value import Scalar, Value, each, joined, shared_measure, single
from quscp_dsl.language.syntax.text import Fault
from quscp_dsl.language.units.measure import BARE


class Functions:
    """Each public method is a rule: it takes the function's name, then its arguments."""

    def __init__(self, arithmetic: Arithmetic) -> None:
        self.arithmetic, self.algebra = arithmetic, arithmetic.algebra

    def __call__(self, name: str, arguments: Sequence[Value]) -> Value:
        value: Value = getattr(self, PRIMITIVES[name].rule)(name, *arguments)
        return value

    def dimensionless(self, name: str, value: Value) -> Value:
        """By component, from a dimensionless argument to a dimensionless value."""

        def applied(argument: Scalar) -> Scalar:
            if argument.measure is not None and not argument.measure.is_dimensionless:
                raise Fault(
                    f"unit mismatch: {name} needs a dimensionless argument, but this one is "
                    f"{argument.measure}; divide it by a reference value"
                )
            return Scalar(self.algebra.function(name, argument.expression), BARE)

        return each(value, applied)

    def of_ratio(self, name: str, first: Value, second: Value) -> Value:
        """By component, from two arguments of one dimension to a dimensionless value."""
        scalars = []
        for pair in _pairs(name, first, second):
            shared_measure(pair, "argument")
            scalars.append(Scalar(self.algebra.function(name, *(s.expression for s in pair)), BARE))
        return Value(tuple(scalars), first.is_vector)

    def square_root(self, name: str, value: Value) -> Value:
        return each(value, lambda scalar: self.arithmetic.power(scalar, Scalar(HALF, BARE)))

    def absolute(self, name: str, value: Value) -> Value:
        return each(value, lambda scalar: self._norm([scalar]))

    def largest(self, name: str, *values: Value) -> Value:
        return single(self._largest(joined(values)))

    def smallest(self, name: str, *values: Value) -> Value:
        return single(self._smallest(joined(values)))

    def norm(self, name: str, *values: Value) -> Value:
        if len(values) == 2 and len(values[0]) > 1 and values[1].scalars[0].is_plain:
            raise Fault(
                "norm is the Euclidean norm and takes no order; write sum(abs(x)) or "
                "max(abs(x)) for the others, or norm((x, 2)) to join a component"
            )
        return single(self._norm(joined(values)))

    def total(self, name: str, *values: Value) -> Value:
        return single(self.arithmetic.total(joined(values), "component"))

    def dot(self, name: str, first: Value, second: Value) -> Value:
        products = [self.arithmetic.product(*pair) for pair in _pairs(name, first, second)]
        return single(self.arithmetic.total(products))

    def cross(self, name: str, first: Value, second: Value) -> Value:
        if len(first) != len(second) or len(first) not in (2, 3):
            raise _needs(name, "two vectors of 2 or two of 3", first, second)
        arithmetic = self.arithmetic

        def minor(row: int, column: int) -> Scalar:
            forward = arithmetic.product(first.scalars[row], second.scalars[column])
            backward = arithmetic.product(first.scalars[column], second.scalars[row])
            return arithmetic.total([forward, arithmetic.negated(backward)])

        if len(first) == 2:
            return single(minor(0, 1))
        return Value((minor(1, 2), minor(2, 0), minor(0, 1)), is_vector=True)

    def _norm(self, parts: Sequence[Scalar]) -> Scalar:
        measure = shared_measure(parts, "component")
        return Scalar(self.algebra.norm(*(part.expression for part in parts)), measure)

    def _largest(self, parts: Sequence[Scalar]) -> Scalar:
        measure = shared_measure(parts, "argument")
        largest = self.algebra.largest(*(part.expression for part in parts))
        return Scalar(largest, None if largest in INFINITIES else measure)

    def _smallest(self, parts: Sequence[Scalar]) -> Scalar:
        negated = self.arithmetic.negated
        return negated(self._largest([negated(part) for part in parts]))


def _pairs(name: str, first: Value, second: Value) -> list[tuple[Scalar, Scalar]]:
    if len(first) != len(second):
        raise _needs(name, "arguments of one size", first, second)
    return list(zip(first.scalars, second.scalars, strict=True))


def _needs(name: str, needed: str, *values: Value) -> Fault:
    shapes = " and ".join(value.shape for value in values)
    return Fault(f"shape mismatch: {name} needs {needed}, not {shapes}")
