"""What may be asked of an expression's symbols, with or without a model around it."""

import math
from collections.abc import Iterable, Sequence

from sympy import Expr

from quscp_dsl.language.syntax.text import Fault, Undefined
from quscp_dsl.language.values.algebra import Algebra
from quscp_dsl.language.values.value import Value

_NEARLY_WHOLE = 1e-9


class Constants:
    """Outside a model every expression is a number. `Scope` overrides this for a model's names."""

    def __init__(self, algebra: Algebra) -> None:
        self.algebra = algebra

    def current_values(self, expressions: Sequence[Expr]) -> list[float] | None:
        """The values at the params' present settings, or None if more than params is used."""
        return [self.algebra.constant_value(expression) for expression in expressions]

    def rely_on(self, expressions: Iterable[Expr]) -> None:
        """Note that the model's structure depends on the values of these expressions of params."""

    def check_jump(self, expressions: Sequence[Expr], what: str) -> None:
        """Refuse arguments of a discontinuous function that the solver could not follow."""

    def whole_number(self, value: Value, what: str) -> int:
        """A size, an index or an end of a loop."""
        measure = value.scalars[0].measure
        if len(value) > 1:
            raise Fault(f"{what} must be one whole number, not {value.shape}")
        if measure is not None and not measure.is_dimensionless:
            raise Fault(f"{what} must be a whole number without a unit, but this is {measure}")
        found = self.current_values(value.expressions)
        if found is None:
            raise Fault(f"{what} may use only params and loop names")
        self.rely_on(value.expressions)
        if not math.isfinite(found[0]) or abs(found[0] - round(found[0])) > _NEARLY_WHOLE:
            raise Undefined(f"{what} must be a whole number, but this is {found[0]:.12g}")
        return round(found[0])
