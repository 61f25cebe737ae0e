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
    """`is_positive` judges a constant factor; `new_helper` makes a variable above a term."""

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
        terms, rest = self._split(expression, sympy.S.One)
        if not terms:
            return [ConeRows("positive", (-expression,))]
        if len(terms) > 1:
            smooth, definitions = self.smoothed(expression)
            return [ConeRows("positive", (-smooth,)), *definitions]
        factor, term = terms[0]
        if isinstance(term, Norm) and len(term.args) > 1:
            return [ConeRows("norm", (-rest, *(factor * part for part in term.args)))]
        branches = term.args if isinstance(term, Largest) else (term.args[0], -term.args[0])
        return [rows for part in branches for rows in self.at_most_zero(factor * part + rest)]

    def smoothed(self, expression: sympy.Expr) -> tuple[sympy.Expr, list[ConeRows]]:
        """An expression to be made small, with a helper for each nonsmooth term, and their rows."""
        terms, smooth = self._split(expression, sympy.S.One)
        definitions = []
        for factor, term in terms:
            helper = self._new_helper(term)
            smooth += factor * helper
            definitions += self.above(helper, term)
        return (smooth if terms else expression), definitions

    def above(self, helper: sympy.Symbol, term: sympy.Expr) -> list[ConeRows]:
        return [ConeRows(rows.cone, rows.rows, True) for rows in self.at_most_zero(term - helper)]

    def _split(
        self, expression: sympy.Expr, factor: sympy.Expr
    ) -> tuple[list[tuple[sympy.Expr, sympy.Expr]], sympy.Expr]:
        """`factor * expression` as nonsmooth terms with positive constant factors, and the rest."""
        if symbols_of(expression) <= self._constants:
            return [], factor * expression
        if isinstance(expression, Norm | Largest) and self._is_positive(factor):
            return [(factor, expression)], sympy.S.Zero
        if expression.is_Add:
            pieces = [self._split(part, factor) for part in expression.args]
            terms = [term for found, _ in pieces for term in found]
            return terms, sympy.Add(*(rest for _, rest in pieces))
        if expression.is_Mul:
            varying = [part for part in expression.args if symbols_of(part) - self._constants]
            if len(varying) == 1:
                others = (part for part in expression.args if part is not varying[0])
                return self._split(varying[0], sympy.Mul(factor, *others))
        return [], factor * expression
