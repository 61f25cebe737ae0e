"""The scalar unknowns and equations of a phase, or of a model without phases."""

from collections.abc import Iterable
from dataclasses import dataclass

import sympy
from sympy import Expr, Symbol

from quscp_dsl.core.wording import counted
from quscp_dsl.language.syntax.nodes import Statement
from quscp_dsl.language.syntax.text import shortened

_MOST_LISTED = 6


@dataclass(frozen=True)
class Unknown:
    """One component of an algebraic variable or of an implicit rate. Values are in SI."""

    symbol: Symbol
    title: str  # such as q''[2]
    statement: Statement  # that declares it, or for a rate, the first equation that holds it
    typical: float
    guess: Expr | None = None
    lower: Expr = -sympy.oo
    upper: Expr = sympy.oo

    @property
    def picks_a_root(self) -> bool:
        return self.guess is not None or (self.lower, self.upper) != (-sympy.oo, sympy.oo)


@dataclass(frozen=True)
class Row:
    """One component of an equation, as `residual` = 0."""

    residual: Expr
    statement: Statement


def listed(titles: Iterable[object]) -> str:
    """For a message: `a, b and c`, or the first few and a count of the rest."""
    names = [shortened(str(it)) for it in dict.fromkeys(titles)]
    if len(names) > _MOST_LISTED:
        names[_MOST_LISTED - 1 :] = [counted(len(names) - _MOST_LISTED + 1, "other")]
    return " and ".join(filter(None, [", ".join(names[:-1]), *names[-1:]]))
