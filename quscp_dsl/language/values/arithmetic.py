"""The operators on scalars, with their rules for units."""

from collections.abc import Sequence
from dataclasses import replace
from fractions import Fraction

from quscp_dsl.language.syntax.text import Fault
from quscp_dsl.language.units.measure import BARE, Measure
from quscp_dsl.language.values.algebra import MINUS_ONE, ZERO, Algebra, number
from quscp_dsl.language.values.value import Scalar, shared_measure


class Arithmetic:
    def __init__(self, algebra: Algebra) -> None:
        self.algebra = algebra

    def negated(self, scalar: Scalar) -> Scalar:
        return replace(scalar, expression=self.algebra.negate(scalar.expression), is_variable=False)

    def in_measure(self, scalar: Scalar, measure: Measure) -> Scalar:
        """The scalar, read as a count of this unit."""
        expression = self.algebra.multiply(number(measure.unit.factor), scalar.expression)
        return Scalar(expression, measure)

    def read_against(self, scalar: Scalar, other: Scalar) -> Scalar:
        """A plain number against a variable is in that variable's unit."""
        if scalar.is_plain and other.is_variable and other.measure is not None:
            return self.in_measure(scalar, other.measure)
        return scalar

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
