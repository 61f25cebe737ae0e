"""The SymPy functions that a model has beside the elementary ones.

SymPy's own `Abs`, `Max`, `floor` and `Piecewise` rewrite their arguments. These never do.
"""

from dataclasses import replace
from functools import lru_cache
from typing import Any, ClassVar

import sympy

from quscp_dsl.language.tables.fitting import with_rounded_corners
from quscp_dsl.language.tables.interpolant import Interpolant
from quscp_dsl.language.tables.table import Table


class Norm(sympy.Function):
    """The Euclidean norm of its arguments; `abs(x)` is `Norm(x)`. Never simplified away."""

    def fdiff(self, argindex: int = 1) -> sympy.Expr:
        return self.args[argindex - 1] / self


class Largest(sympy.Function):
    """The largest of two or more arguments; `min(a, b)` is `-Largest(-a, -b)`."""

    def fdiff(self, argindex: int = 1) -> sympy.Expr:
        others = self.args[: argindex - 1] + self.args[argindex:]
        rival = others[0] if len(others) == 1 else Largest(*others)
        return sympy.Heaviside(self.args[argindex - 1] - rival)


class AtLeast(sympy.Function):
    """The first argument, held above the second. Unlike `max`, it never gets a slack control."""


class Compare(sympy.Function):
    """The sign of the first argument less the second: 0 where they differ by rounding alone."""

    def fdiff(self, argindex: int = 1) -> sympy.Expr:
        return sympy.S.Zero


class Floor(sympy.Function):
    """The whole part. What is short of a whole number by rounding alone counts as that number."""

    def fdiff(self, argindex: int = 1) -> sympy.Expr:
        return sympy.S.Zero


class Select(sympy.Function):
    """The second argument where the first is positive, and otherwise the third.

    The first is made of `Compare` terms and numbers, so only those can jump.
    """

    def _eval_derivative(self, symbol: sympy.Symbol) -> sympy.Expr:
        test, first, second = self.args[0], *(branch.diff(symbol) for branch in self.args[1:])
        return first if first == second else Select(test, first, second)


class ByPhase(sympy.Function):
    """An argument for each phase, in that phase's variables; NaN where it has no meaning."""


class BodyCoordinate(sympy.Function):
    """A coordinate of a body's position, or a derivative of it, at the date in its first argument.

    Each body, axis and order is a subclass.
    """

    body: ClassVar[str]
    axis: ClassVar[int]
    orders: ClassVar[tuple[int, ...]]


class OrbitCoordinate(BodyCoordinate):
    """Its value is its second argument, a formula. It only marks whose coordinate that is."""

    def fdiff(self, argindex: int = 1) -> sympy.Expr:
        return sympy.S.One if argindex == 2 else sympy.S.Zero

    def __reduce_ex__(self, protocol: Any) -> tuple[Any, ...]:
        return orbit_coordinate, (self.body, self.axis, *self.orders, *self.args)


def orbit_coordinate(body: str, axis: int, order: int, *arguments: sympy.Expr) -> OrbitCoordinate:
    return _orbit_function(body, axis, order)(*arguments, evaluate=False)


@lru_cache(maxsize=1024)
def _orbit_function(body: str, axis: int, order: int) -> type[OrbitCoordinate]:
    name = f"{body}_{'v' * order}{'xyz'[axis]}"
    return type(name, (OrbitCoordinate,), {"body": body, "axis": axis, "orders": (order,)})


class Lookup(sympy.Function):
    """A table at its arguments. Each table, and each derivative of one, is a subclass."""

    table: ClassVar[Table]
    orders: ClassVar[tuple[int, ...]]  # of the derivative by each argument
    steered: ClassVar[tuple[bool, ...]]  # whether the solver moves each argument, not time alone

    @classmethod
    def interpolant(cls) -> Interpolant:
        return _interpolant(cls.table, cls.orders, cls.steered)

    def fdiff(self, argindex: int = 1) -> sympy.Expr:
        if self.table.method == "held":
            return sympy.S.Zero
        orders = tuple(n + (axis == argindex) for axis, n in enumerate(self.orders, 1))
        return _made(self.table, orders, self.steered, self.args)

    def __reduce_ex__(self, protocol: Any) -> tuple[Any, ...]:
        return _made, (self.table, self.orders, self.steered, self.args)


@lru_cache(maxsize=256)
def lookup_in(table: Table, orders: tuple[int, ...], steered: tuple[bool, ...]) -> type[Lookup]:
    """The SymPy function of this table, with these attributes of a `Lookup`."""
    name = f"Lookup{table.location.line}_{orders}_{steered}"  # SymPy sorts by it
    return type(name, (Lookup,), {"table": table, "orders": orders, "steered": steered})


def _made(table: Table, orders: Any, steered: Any, arguments: tuple[sympy.Expr, ...]) -> Lookup:
    return lookup_in(table, orders, steered)(*arguments, evaluate=False)


@lru_cache(maxsize=64)
def _interpolant(table: Table, orders: tuple[int, ...], steered: tuple[bool, ...]) -> Interpolant:
    if any(orders):
        return replace(table.interpolant, orders=orders)
    return with_rounded_corners(table.interpolant, steered)
