"""Evaluate scalar expressions in floating point, each shared part once."""

import math
from collections.abc import Callable, Mapping, Sequence

import numpy as np
import sympy

from quscp_dsl.language.implicit import Component, MonotoneEquation, Solved
from quscp_dsl.language.model import Compare, Floor, Largest, Lookup, Norm, Param, Select
from quscp_dsl.language.operations import OrbitCoordinate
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
        if isinstance(expression, Component):  # only a kernel solves any other system
            whole = expression.args[0]
            return self._root(whole) if isinstance(whole.system, MonotoneEquation) else math.nan
        if isinstance(expression, OrbitCoordinate):
            return self(expression.args[1])
        arguments = list(map(self, expression.args))
        if any(map(math.isnan, arguments)):
            return math.nan
        if isinstance(expression, Lookup):
            return float(expression.interpolant()(*map(np.array, arguments)))
        try:
            return OPERATIONS[expression.func](*arguments)
        except (ValueError, OverflowError):
            return math.nan

    def _root(self, whole: Solved) -> float:
        """By Brent's method, once steps that double from the start have passed the root."""
        system, (*arguments, start) = whole.system, map(self, whole.args[:-2])
        assert isinstance(system, MonotoneEquation)
        given = dict(zip(system.arguments, arguments, strict=True))

        def residual(value: float) -> float:
            return Numbers(given | {system.unknowns[0]: value})(system.residuals[0])

        for reach in 2.0 ** np.arange(10) if math.isfinite(residual(start)) else ():
            if residual(start - reach) <= 0 <= residual(start + reach):
                from scipy.optimize import brentq

                return float(brentq(residual, start - reach, start + reach, xtol=1e-15))
        return math.nan


def at_defaults(params: Sequence[Param]) -> Numbers:
    """Evaluates expressions at the params' own values, in SI."""
    numbers = Numbers()
    for param in params:
        for symbol, value in zip(param.symbols, param.value, strict=True):
            numbers.known[symbol] = numbers(value)
    return numbers
