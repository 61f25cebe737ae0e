"""The rules for the shapes and units of the built-in functions. `primitives.py` names each."""

from collections.abc import Sequence

import numpy as np

from quscp_dsl.language.limits import MAX_VARYING_INVERSE
from quscp_dsl.language.primitives import PRIMITIVES
from quscp_dsl.language.syntax.text import Fault, Undefined
from quscp_dsl.language.units.measure import BARE
from quscp_dsl.language.values import elements, matrices
from quscp_dsl.language.values.algebra import HALF, INFINITIES, ONE, ZERO
from quscp_dsl.language.values.arithmetic import Arithmetic
from quscp_dsl.language.values.constants import Constants
from quscp_dsl.language.values.value import (
    Scalar,
    Value,
    by_component,
    each,
    joined,
    shared_measure,
    single,
)


class Functions:
    """Each public method is a rule: it takes the function's name, then its arguments."""

    def __init__(self, arithmetic: Arithmetic, constants: Constants) -> None:
        self.constants = constants
        self.arithmetic, self.algebra = arithmetic, arithmetic.algebra

    def __call__(self, name: str, arguments: Sequence[Value]) -> Value:
        value: Value = getattr(self, PRIMITIVES[name].rule)(name, *arguments)
        return value

    def dimensionless(self, name: str, value: Value) -> Value:
        """By component, from a dimensionless argument to a dimensionless value."""

        _require_dimensionless(name, value)
        return each(value, lambda it: Scalar(self.algebra.function(name, it.expression), BARE))

    def of_ratio(self, name: str, first: Value, second: Value) -> Value:
        """By component, from two arguments of one dimension to a dimensionless value."""
        scalars = []
        for pair in _pairs(name, first, second):
            shared_measure(pair, "argument")
            scalars.append(Scalar(self.algebra.function(name, *(s.expression for s in pair)), BARE))
        return first.holding(scalars)

    def square_root(self, name: str, value: Value) -> Value:
        return each(value, lambda scalar: self.arithmetic.power(scalar, Scalar(HALF, BARE)))

    def absolute(self, name: str, value: Value) -> Value:
        return each(value, lambda scalar: self._norm([scalar]))

    def largest(self, name: str, *values: Value) -> Value:
        return single(self._largest(joined(values)))

    def smallest(self, name: str, *values: Value) -> Value:
        return single(self._smallest(joined(values)))

    def norm(self, name: str, *values: Value) -> Value:
        if (
            len(values) == 2
            and len(values[0]) > 1
            and any(s.is_plain for s in values[1].scalars[:1])
        ):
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

    def clip(self, name: str, *values: Value) -> Value:
        def clipped(value: Scalar, low: Scalar, high: Scalar) -> Scalar:
            shared_measure([value, low, high], "argument")
            ends = self.constants.current_values([low.expression, high.expression])
            if ends and ends[0] > ends[1]:
                raise Undefined("clip(x, lo, hi) needs lo <= hi")
            return self._smallest([self._largest([value, low]), high])

        return by_component(clipped, values, name)

    def sign(self, name: str, value: Value) -> Value:
        def applied(argument: Scalar) -> Scalar:
            self.constants.check_jump([argument.expression], name)
            return Scalar(self.algebra.compare(argument.expression, ZERO), BARE)

        return each(value, applied)

    def floor(self, name: str, value: Value) -> Value:
        _require_dimensionless(name, value)
        return each(value, lambda scalar: self._floor(name, scalar))

    def modulo(self, name: str, *values: Value) -> Value:
        """The remainder has the sign of the divisor, as in Python and MATLAB."""
        arithmetic = self.arithmetic

        def remainder(value: Scalar, period: Scalar) -> Scalar:
            period = arithmetic.read_against(period, value)
            shared_measure([value, period], "argument")
            turns = self._floor(name, arithmetic.product(value, arithmetic.reciprocal(period)))
            left = arithmetic.total([value, arithmetic.negated(arithmetic.product(period, turns))])
            return Scalar(left.expression, left.measure, is_variable=value.is_variable)

        return by_component(remainder, values, name)

    def of_orbit(self, name: str, *values: Value) -> Value:
        """The function of this name in `elements.py`."""
        value: Value = getattr(elements, name)(self.algebra, *values)
        return value

    def transpose(self, name: str, value: Value) -> Value:
        return matrices.transposed(value)

    def diagonal(self, name: str, *values: Value) -> Value:
        if len(values) == 1 and min(values[0].layout) > 1:
            rows = values[0].rows[: values[0].columns]
            return Value(tuple(row[index] for index, row in enumerate(rows)), is_vector=True)
        if any(min(value.layout) > 1 for value in values) or not joined(values):
            raise Fault("diag takes the entries of a diagonal, or one matrix")
        return matrices.diagonal(joined(values))

    def identity(self, name: str, value: Value) -> Value:
        size = self.constants.whole_number(value, "the size of eye")
        if size < 1:
            raise Undefined(f"the size of eye must be at least 1, not {size}")
        matrices.check_size(size, size)
        return matrices.diagonal([Scalar(ONE, BARE, is_plain=True)] * size)

    def inverse(self, name: str, value: Value) -> Value:
        if value.layout[0] != value.layout[1]:
            raise _needs(name, "a square matrix", value)
        multiple, scale = self._inverse(value)
        return value.holding(self.arithmetic.product(scale, it) for it in multiple.scalars)

    def solution(self, name: str, matrix: Value, right: Value) -> Value:
        if matrix.layout != (right.layout[0],) * 2:
            raise _needs(name, "a square matrix and a right side of as many rows", matrix, right)
        is_known = self.constants.current_values(matrix.expressions) is not None
        is_numeric = is_known and matrices.has_one_dimension(matrix)
        if matrix.layout[0] > MAX_VARYING_INVERSE and not is_numeric:
            return matrices.solved(self.arithmetic, matrix, right)
        multiple, scale = self._inverse(matrix)
        product = matrices.multiplied(self.arithmetic, multiple, right)
        return right.holding(self.arithmetic.product(scale, it) for it in product.scalars)

    def _inverse(self, value: Value) -> tuple[Value, Scalar]:
        """A matrix and a factor, whose product is the inverse."""
        if known := self.constants.current_values(value.expressions):
            entries = np.reshape(known, value.layout)
            matrices.check_regular(entries)
            if len(entries) > matrices.SMALL_INVERSE and matrices.has_one_dimension(value):
                self.constants.rely_on(value.expressions)
                return matrices.numeric_inverse(value, entries), Scalar(ONE, BARE)
        return matrices.adjugate(self.arithmetic, value)

    def _floor(self, name: str, argument: Scalar) -> Scalar:
        self.constants.check_jump([argument.expression], name)
        return Scalar(self.algebra.floor(argument.expression), BARE)

    def _norm(self, parts: Sequence[Scalar]) -> Scalar:
        measure = shared_measure(parts, "component")
        return Scalar(self.algebra.norm(*(part.expression for part in parts)), measure)

    def _largest(self, parts: Sequence[Scalar]) -> Scalar:
        if not parts:
            raise Undefined("there is no largest or smallest of no values")
        measure = shared_measure(parts, "argument")
        largest = self.algebra.largest(*(part.expression for part in parts))
        return Scalar(largest, None if largest in INFINITIES else measure)

    def _smallest(self, parts: Sequence[Scalar]) -> Scalar:
        negated = self.arithmetic.negated
        return negated(self._largest([negated(part) for part in parts]))


def _require_dimensionless(name: str, value: Value) -> None:
    for scalar in value.scalars:
        if scalar.measure is not None and not scalar.measure.is_dimensionless:
            raise Fault(
                f"unit mismatch: {name} needs a dimensionless argument, but this one is "
                f"{scalar.measure}; divide it by a reference value"
            )


def _pairs(name: str, first: Value, second: Value) -> list[tuple[Scalar, Scalar]]:
    if len(first) != len(second):
        raise _needs(name, "arguments of one size", first, second)
    return list(zip(first.scalars, second.scalars, strict=True))


def _needs(name: str, needed: str, *values: Value) -> Fault:
    shapes = " and ".join(value.shape for value in values)
    return Fault(f"shape mismatch: {name} needs {needed}, not {shapes}")
