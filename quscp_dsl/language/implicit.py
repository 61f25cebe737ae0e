"""The solutions of systems of equations, as SymPy functions.

`Component(Solved(*operands), k)` is unknown k of a system. The operands are ordinary expressions,
so substitution and every walk over a model treat a solution like any other function. The system
itself is an attribute of the subclass of `Solved`. `kernels/implicit.py` evaluates and
differentiates these.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, ClassVar, TypeVar

import sympy

Operand = TypeVar("Operand")
# Only a kernel can evaluate a solution. So the language counts this among the symbols of each, as
# if it were a free variable, and never takes a solution for a constant that it could work out.
UNEVALUATED = sympy.Symbol("unevaluated", real=True)


@dataclass(frozen=True)
class LinearSystem:
    """A z = b. Its operands are the entries of A at `places`, and then those of b."""

    names: tuple[str, ...]  # of the unknowns, as the model writes them
    places: tuple[tuple[int, int], ...]  # (row, column); the other entries are zero

    @property
    def size(self) -> int:
        return len(self.names)

    def split(
        self, operands: Sequence[Operand], zero: Operand
    ) -> tuple[list[Operand], list[Operand]]:
        """All of A, row by row, and b."""
        matrix = [zero] * self.size**2
        for (row, column), entry in zip(self.places, operands, strict=False):
            matrix[row * self.size + column] = entry
        return matrix, list(operands[len(self.places) :])


@dataclass(frozen=True)
class NonlinearSystem:
    """`residuals` = 0, in the symbols `unknowns` and `arguments` alone.

    Its operands are the values of the arguments, and then for the unknowns all the guesses, all
    the lower ends of their ranges and all the upper ends.
    """

    names: tuple[str, ...]
    residuals: tuple[sympy.Expr, ...]
    unknowns: tuple[sympy.Symbol, ...]
    arguments: tuple[sympy.Symbol, ...]
    typical: tuple[float, ...]  # a size for each unknown: one of its declared unit, in SI

    @property
    def size(self) -> int:
        return len(self.names)


@dataclass(frozen=True)
class MonotoneEquation(NonlinearSystem):
    """One residual that rises with its unknown. Having one root, it can be solved as a constant."""


System = LinearSystem | NonlinearSystem


class Solved(sympy.Function):
    """All the unknowns of a system, at its operands. Each system has a subclass."""

    system: ClassVar[System]

    def __reduce_ex__(self, protocol: Any) -> tuple[Any, ...]:
        return solution_of, (self.system, self.args)


class Component(sympy.Function):
    """Of a `Solved`, the unknown whose number is the second argument."""

    @property
    def title(self) -> str:
        return self.args[0].system.names[int(self.args[1])]


def solution_of(system: System, operands: Sequence[sympy.Expr]) -> Solved:
    return _class_of(system)(*operands, evaluate=False)


@lru_cache(maxsize=1024)
def _class_of(system: System) -> type[Solved]:
    name = f"Solved{type(system).__name__}{system.names}"  # SymPy sorts by it
    return type(name, (Solved,), {"system": system})
