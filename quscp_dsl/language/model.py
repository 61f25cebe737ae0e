"""The checked model. Every expression is a scalar SymPy expression in SI units.

Symbols have generated names (`x0`, `u1`), never the user's. `let` names and outputs are
substituted away. A scalar is a tuple of one expression with `is_vector` false.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal

import sympy

from quscp_dsl.core.errors import Location
from quscp_dsl.core.unit import Unit

Exprs = tuple[sympy.Expr, ...]
Symbols = tuple[sympy.Symbol, ...]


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
    """The first argument, held above the second. Unlike `max`, it is never treated as a kink."""


@dataclass(frozen=True)
class Param:
    name: str
    symbols: Symbols
    is_vector: bool
    unit: Unit
    value: Exprs  # in earlier params
    location: Location


@dataclass(frozen=True)
class Variable:
    """A state, control or free variable."""

    name: str
    symbols: Symbols
    is_vector: bool
    unit: Unit
    lower: Exprs  # in params; -oo for none
    upper: Exprs
    location: Location
    guess: Exprs | None = None  # in time, params and frees
    initial: Symbols = ()  # its values at the two ends; empty for a free variable
    final: Symbols = ()


@dataclass(frozen=True)
class Time:
    name: str
    symbol: sympy.Symbol
    unit: Unit
    start: sympy.Expr  # in params and frees
    end: sympy.Expr
    location: Location


@dataclass(frozen=True)
class Dynamics:
    """The rates of one state, with respect to time in SI units."""

    rates: Exprs
    text: str
    location: Location


@dataclass(frozen=True)
class Integral:
    """`symbol` stands for the integral of `integrand` over the whole span."""

    symbol: sympy.Symbol
    integrand: sympy.Expr
    text: str
    location: Location


@dataclass(frozen=True)
class Relation:
    """One scalar comparison. `a >= b` is stored as `b <= a`, with `flipped` set."""

    left: sympy.Expr
    sense: Literal["=", "<="]
    right: sympy.Expr
    unit: Unit  # in which to report a violation
    flipped: bool = False


@dataclass(frozen=True)
class Constraint:
    """One `initial`, `final` or `require` statement: a relation for each component and link.

    A relation holds at every node if it uses time, a state or a control, and otherwise once.
    `initial` and `final` statements are already written in the end symbols.
    """

    label: str | None
    relations: tuple[Relation, ...]
    text: str
    location: Location


@dataclass(frozen=True)
class Objective:
    expression: sympy.Expr  # as written, in end symbols, integrals, frees and params
    maximize: bool
    unit: Unit  # SI
    text: str
    location: Location


@dataclass(frozen=True)
class Output:
    name: str
    expressions: Exprs
    is_vector: bool
    varies: bool  # a series rather than one value
    unit: Unit
    location: Location


@dataclass(frozen=True, repr=False)
class Model:
    """An optimal control problem, read from `.ocp` text and checked."""

    name: str
    text: str
    file: str
    params: tuple[Param, ...]  # each after those that it uses
    frees: tuple[Variable, ...]  # likewise, by their guesses
    time: Time
    states: tuple[Variable, ...]
    controls: tuple[Variable, ...]
    dynamics: tuple[Dynamics, ...]  # in the order of `states`
    integrals: tuple[Integral, ...]  # each after those that it uses
    constraints: tuple[Constraint, ...]
    objective: Objective | None
    outputs: tuple[Output, ...]
    options: Mapping[str, Any]
    # Params in the exponent of a quantity with a dimension. They have no symbols and cannot be
    # set, because another value would change the units.
    fixed_params: tuple[Param, ...] = ()

    def __repr__(self) -> str:
        return f"<Model {self.name}>"
