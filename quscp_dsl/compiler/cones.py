"""Relations as smooth rows in cones: `norm`, `abs` and `max` on the small side stay convex."""

from collections.abc import Callable
from dataclasses import dataclass

import sympy

from quscp_dsl.language.model import Largest, Norm
from quscp_dsl.language.walk import symbols_of


@dataclass(frozen=True)
class ConeRows:
    cone: str
    rows: tuple[sympy.Expr, ...]
    defines_helper: bool = False


class ConeWriter:
    """`is_positive` judges a constant factor; `new_helper` makes a variable above a kink."""

    def __init__(
        self,
        constants: set[sympy.Symbol],
        is_positive: Callable[[sympy.Expr], bool],
        new_helper: Callable[[sympy.Expr], sympy.Symbol],
    ) -> None:
        self._constants = constants
        self._is_positive = is_positive
        self._new_helper = new_helper

    def at_most_zero(self, expression: sympy.Expr) -> list[ConeRows]:
        """Rows that together mean `expression <= 0`."""
        kinks, rest = self._split(expression, sympy.S.One)
        if not kinks:
            return [ConeRows("positive", (-expression,))]
        if len(kinks) > 1:
            smooth, definitions = self.smoothed(expression)
            return [ConeRows("positive", (-smooth,)), *definitions]
        factor, kink = kinks[0]
        if isinstance(kink, Norm) and len(kink.args) > 1:
            return [ConeRows("norm", (-rest, *(factor * part for part in kink.args)))]
        branches = kink.args if isinstance(kink, Largest) else (kink.args[0], -kink.args[0])
        return [rows for part in branches for rows in self.at_most_zero(factor * part + rest)]

    def smoothed(self, expression: sympy.Expr) -> tuple[sympy.Expr, list[ConeRows]]:
        """An expression to be made small, with a helper for each kink, and the helpers' rows."""
        kinks, smooth = self._split(expression, sympy.S.One)
        definitions = []
        for factor, kink in kinks:
            helper = self._new_helper(kink)
            smooth += factor * helper
            definitions += self.above(helper, kink)
        return (smooth if kinks else expression), definitions

    def above(self, helper: sympy.Symbol, kink: sympy.Expr) -> list[ConeRows]:
        return [ConeRows(rows.cone, rows.rows, True) for rows in self.at_most_zero(kink - helper)]

    def _split(
        self, expression: sympy.Expr, factor: sympy.Expr
    ) -> tuple[list[tuple[sympy.Expr, sympy.Expr]], sympy.Expr]:
        """`factor * expression` as kinks with positive constant factors, plus the rest."""
        if symbols_of(expression) <= self._constants:
            return [], factor * expression
        if isinstance(expression, Norm | Largest) and self._is_positive(factor):
            return [(factor, expression)], sympy.S.Zero
        if expression.is_Add:
            pieces = [self._split(term, factor) for term in expression.args]
            kinks = [kink for found, _ in pieces for kink in found]
            return kinks, sympy.Add(*(rest for _, rest in pieces))
        if expression.is_Mul:
            varying = [part for part in expression.args if symbols_of(part) - self._constants]
            if len(varying) == 1:
                others = (part for part in expression.args if part is not varying[0])
                return self._split(varying[0], sympy.Mul(factor, *others))
        return [], factor * expression
