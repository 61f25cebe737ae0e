"""The rows of `data`, and what becomes of their empty cells.

An empty cell evaluates to a symbol of the kind "gap", and so marks everything that is computed from
it. Once its loop has ended, a sum, norm, extreme or relation leaves out what is marked.
"""

import math
from collections.abc import Collection, Sequence
from dataclasses import replace

from sympy import Expr, Symbol

from quscp_dsl.core.arrays import Array
from quscp_dsl.language.expressions.scope import Scope
from quscp_dsl.language.model import Norm
from quscp_dsl.language.tables.columns import Columns
from quscp_dsl.language.units.measure import BARE, Measure
from quscp_dsl.language.values.algebra import ZERO, Algebra, number
from quscp_dsl.language.values.value import Scalar, Value


class DataSet:
    """A file of `data`. A column is read when it is first used, so the others may hold text."""

    def __init__(self, columns: Columns, stated: dict[int, Measure | None]) -> None:
        self.columns, self._stated = columns, stated
        self.symbols: dict[str, Symbol] = {}  # of the columns, the same in every phase
        self._positions: dict[str, int] = {}
        self._read: dict[int, tuple[Array, Measure | None]] = {}

    def __len__(self) -> int:
        return len(self.columns.rows)

    def column(self, name: str) -> tuple[Array, Measure | None]:
        """The values in SI, with NaN for an empty cell, and their unit if they have one."""
        if name not in self._positions:
            self._positions[name] = self.columns.require(name)
        if (at := self._positions[name]) not in self._read:
            numbers, measure = self.columns.read(at, self._stated.get(at), name)
            self._read[at] = numbers * (measure or BARE).unit.factor, measure
        return self._read[at]


class DataRow:
    """One row, or with no `index`, every row at once: its cells are then symbols."""

    def __init__(self, scope: Scope, data: DataSet, index: int | None) -> None:
        self.scope, self.data, self.index = scope, data, index
        self.symbols: dict[str, Symbol] = {}

    def __str__(self) -> str:
        columns = self.data.columns
        return f"row {columns.rows[self.index or 0].line} of {columns.sheet.path}"

    def cell(self, name: str) -> Scalar:
        """Without a unit, a cell is a plain number."""
        values, measure = self.data.column(name)
        if self.index is not None and not math.isnan(values[self.index]):
            expression = number(float(values[self.index]))
        else:
            if name not in self.symbols and self.index is None:
                if name not in self.data.symbols:
                    self.data.symbols[name] = self.scope.placeholder("column", name)
                self.symbols[name] = self.data.symbols[name]
            elif name not in self.symbols:
                self.symbols[name] = self.scope.placeholder("gap", f"the empty {name} in {self}")
            expression = self.symbols[name]
        return Scalar(expression, measure or BARE, is_plain=measure is None)

    def close(self) -> None:
        """Its loop has moved on, so what its empty cells marked may now be left out."""
        if self.index is not None:
            self.scope.closed_gaps.update(self.symbols.values())


def has_gap(scope: Scope, *scalars: Scalar) -> bool:
    gaps = scope.closed_gaps
    return bool(gaps) and not all(
        gaps.isdisjoint(scope.algebra.symbols(it.expression)) for it in scalars
    )


def without_gaps(scope: Scope, name: str, arguments: Sequence[Value]) -> Sequence[Value]:
    """The arguments of a built-in function, less the components that it should leave out."""
    if not scope.closed_gaps:
        return arguments
    if name == "sum":
        return [_vector([_known(scope, scalar) for scalar in it.scalars]) for it in arguments]
    if name in ("max", "min", "norm"):
        return [_vector([s for s in it.scalars if not has_gap(scope, s)]) for it in arguments]
    if name == "dot" and len(arguments[0]) == len(arguments[1]):
        pairs = zip(arguments[0].scalars, arguments[1].scalars, strict=True)
        kept = [pair for pair in pairs if not has_gap(scope, *pair)]
        return [_vector([pair[side] for pair in kept]) for side in (0, 1)]
    return arguments


def _vector(scalars: list[Scalar]) -> Value:
    return Value(tuple(scalars), is_vector=True)


def _known(scope: Scope, term: Scalar) -> Scalar:
    return replace(term, expression=known_part(scope.algebra, term.expression, scope.closed_gaps))


def known_part(algebra: Algebra, term: Expr, gaps: Collection[Symbol]) -> Expr:
    """What is left of a term of a sum when these cells are empty: as a rule, nothing.

    But where the term adds up squares or absolute values, each is a residual of its own, and only
    those with an empty cell go.
    """

    def is_marked(part: Expr) -> bool:
        return any(symbol in gaps for symbol in algebra.symbols(part))

    def left(part: Expr) -> Expr:
        if not is_marked(part):
            return part
        if part.is_Add and _is_penalty(part):
            return algebra.add(*map(left, part.args))
        if part.is_Mul and sum(map(is_marked, part.args)) == 1:
            return algebra.multiply(*map(left, part.args))
        if part.is_Pow and part.exp == 2 and isinstance(part.base, Norm):
            known = (argument for argument in part.base.args if not is_marked(argument))
            return algebra.power(algebra.norm(*known), part.exp)
        return ZERO

    return left(term)


def _is_penalty(part: Expr) -> bool:
    if part.is_Add:
        return all(map(_is_penalty, part.args))
    if part.is_Mul:
        return bool(part.as_coeff_Mul()[0] > 0) and any(map(_is_penalty, part.args))
    is_square = part.is_Pow and part.exp.is_Integer and part.exp > 0 and part.exp % 2 == 0
    return bool(is_square or isinstance(part, Norm) or (part.is_Number and part > 0))
