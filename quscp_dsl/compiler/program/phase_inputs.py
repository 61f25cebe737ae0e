"""Functions of a node that take only the free variables of the node's own phase.

Most free variables of a model with phases matter in one phase alone: its duration, or the impulse
at its end. So the functions of a node take a few *local frees*, and a table says which free
variable each of those is in each phase. The derivatives of a segment then have as many columns
with a hundred phases as with two, and phases that are alike share their code.
"""

from collections.abc import Callable, Sequence

import sympy

from quscp_dsl.compiler.phases.axis import Axis, PhaseSet
from quscp_dsl.language.walk import replaced, symbols_of

_IDLE_ROW = 1e-100  # a row's value outside its phases; not zero, at which a cone has no normal
Branches = dict[int, sympy.Expr]  # an expression in each phase that needs it


def branches_of(
    axis: Axis, expression: sympy.Expr, phases: PhaseSet, change: Callable[..., sympy.Expr]
) -> Branches:
    """The expression in each of these phases, or in all if none is given, with a `change`."""
    return {k: change(axis.in_phase(expression, k)) for k in phases or range(axis.count)}


class PhaseInputs:
    """The local frees for some `expressions`, which use the program's `frees`.

    Attributes:
        table: For each phase, the indices of its local frees among `frees`, in rising order.
        symbols: Of the local frees.
    """

    def __init__(
        self, axis: Axis, expressions: Sequence[Branches], frees: Sequence[sympy.Symbol]
    ) -> None:
        self._axis, index_of = axis, {free: index for index, free in enumerate(frees)}
        used = [
            {index_of[it] for it in symbols_of(*own) if it in index_of}
            for own in ([it[k] for it in expressions if k in it] for k in range(axis.count))
        ]
        count = max(map(len, used))
        self.table = tuple(_filled(used, k, count) for k in range(axis.count))
        self.symbols = list(sympy.symbols(f"local:{count}", real=True))
        self._names = [
            {frees[index]: local for index, local in zip(row, self.symbols, strict=True)}
            for row in self.table
        ]

    def joined(self, branches: Branches) -> sympy.Expr:
        """One expression for all phases, in the local frees."""
        axis, own = self._axis, {k: replaced(it, self._names[k]) for k, it in branches.items()}
        if axis.has_many_phases:
            return axis.only_in(tuple(own), axis.factored(own), _IDLE_ROW)
        return axis.by_phase([own.get(k, sympy.Float(_IDLE_ROW)) for k in range(axis.count)])


def _filled(used: list[set[int]], phase: int, count: int) -> tuple[int, ...]:
    """The phase's own frees, and then those of the nearest phases, until there are `count`.

    So every segment's rows have the same number of entries, in the same order.
    """
    chosen: dict[int, None] = {}
    for other in sorted(range(len(used)), key=lambda it: abs(it - phase)):
        chosen |= dict.fromkeys(sorted(used[other]))
        if len(chosen) >= count:
            break
    return tuple(sorted(list(chosen)[:count]))
