"""Evaluate scalar expressions in floating point, each shared part once."""

import math
from collections.abc import Callable, Mapping, Sequence

import numpy as np
import sympy

from quscp_dsl.language.implicit import Component
from quscp_dsl.language.model import Compare, Floor, Largest, Lookup, Norm, Param, Select
from quscp_dsl.language.primitives import ELEMENTARY
from quscp_dsl.language.tables.interpolant import ROUNDING

OPERATIONS: dict[type, Callable[..., float]] = {
    sympy.Add: lambda *terms: sum(terms),
    sympy.Mul: lambda *factors: math.prod(factors),
    sympy.Pow: math.pow,
    Norm: math.hypot,
    Largest: max,
    Compare: lambda a, b: 0.0 if math.isclose(a, b, rel_tol=ROUNDING) else math.copysign(1, a - b),
    Floor: lambda value: float(np.floor(value + min(ROUNDING * abs(value), 0.25))),
    **{getattr(sympy, name): getattr(math, name) for name in ELEMENTARY},
}


class Numbers:
    """Values of expressions, given values of their symbols. What has no real value is NaN."""

    def __init__(self, symbols: Mapping[sympy.Symbol, float] | None = None) -> None:
        self.known: dict[sympy.Expr, float] = dict((symbols or {}).items())

    def __call__(self, expression: sympy.Expr) -> float:
        if expression not in self.known:
            if expression.is_Symbol:
                return math.nan
            self.known[expression] = self._computed(expression)
        return self.known[expression]

    def _computed(self, expression: sympy.Expr) -> float:
        if not expression.args:
            return float(expression)
        if isinstance(expression, Select):  # the other branch need have no value
            test = self(expression.args[0])
            return test if math.isnan(test) else self(expression.args[1 if test > 0 else 2])
        if isinstance(expression, Component):  # only a kernel solves a system
            return math.nan
        arguments = list(map(self, expression.args))
        if any(map(math.isnan, arguments)):
            return math.nan
        if isinstance(expression, Lookup):
            return float(expression.interpolant()(*map(np.array, arguments)))
        try:
            return OPERATIONS[expression.func](*arguments)
        except (ValueError, OverflowError):
            return math.nan


def at_defaults(params: Sequence[Param]) -> Numbers:
    """Evaluates expressions at the params' own values, in SI."""
    numbers = Numbers()
    for param in params:
        for symbol, value in zip(param.symbols, param.value, strict=True):
            numbers.known[symbol] = numbers(value)
    return numbers
