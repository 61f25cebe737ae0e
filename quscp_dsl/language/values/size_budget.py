"""Keep a model within its limits on work and on the size of expressions.

The size, depth and symbols of each subexpression are recorded once, so a part that many expressions
share is never walked again.
"""

from typing import NamedTuple

from sympy import Expr, Symbol

from quscp_dsl.language.implicit import UNEVALUATED, MonotoneEquation, Solved
from quscp_dsl.language.limits import MAX_DEPTH, MAX_EXPANDED_SIZE, MAX_OPERATIONS
from quscp_dsl.language.syntax.text import Fault

_WRITTEN_OUT = "with its 'let' names written out, an expression is limited to"


class _Entry(NamedTuple):
    expression: Expr
    size: int  # as a tree, with shared parts counted each time
    depth: int
    symbols: frozenset[Symbol]


class SizeBudget:
    """The work spent on one model, and what is known of each of its expressions."""

    def __init__(self) -> None:
        self._entries: dict[Expr, _Entry] = {}
        self._operations = 0

    def spend(self, operations: int) -> None:
        self._operations += operations
        if self._operations > MAX_OPERATIONS:
            raise Fault(f"a model is limited to {MAX_OPERATIONS:,} scalar operations")

    @property
    def spent(self) -> int:
        return self._operations

    def foresee(self, operations: int) -> None:
        """Refuse at once what would run into the limit later."""
        self.spend(operations)
        self._operations -= operations

    def symbols(self, expression: Expr) -> frozenset[Symbol]:
        return self._entry(expression).symbols

    def recorded(self, expression: Expr) -> Expr:
        """The first object that was equal to this one, so that equal parts compare at once."""
        return self._entry(expression).expression

    def _entry(self, expression: Expr) -> _Entry:
        if expression not in self._entries:
            parts = list(map(self._entry, expression.args))
            size = 1 + sum(part.size for part in parts)
            depth = 1 + max((part.depth for part in parts), default=0)
            if size > MAX_EXPANDED_SIZE:
                raise Fault(f"{_WRITTEN_OUT} {MAX_EXPANDED_SIZE:,} terms")
            if depth > MAX_DEPTH:
                raise Fault(f"{_WRITTEN_OUT} {MAX_DEPTH} levels")
            own = frozenset([expression] if expression.is_Symbol else [])
            if isinstance(expression, Solved) and not isinstance(
                expression.system, MonotoneEquation
            ):
                own = frozenset([UNEVALUATED])
            symbols = self._united([own, *(part.symbols for part in parts)])
            self._entries[expression] = _Entry(expression, size, depth, symbols)
        return self._entries[expression]

    def _united(self, groups: list[frozenset[Symbol]]) -> frozenset[Symbol]:
        largest = max(groups, key=len)
        if all(group is largest or group <= largest for group in groups):
            return largest
        self.spend(len(largest) // 20)  # each new set is kept, so this bounds the memory
        return largest.union(*groups)
