"""The derivative of an expression along given changes of its symbols, by the chain rule.

SymPy's `diff` would rewrite the result, and take exponential time over shared parts.
"""

from collections.abc import Callable, Collection, Sequence

import sympy
from sympy import Expr, Symbol

from quscp_dsl.language.implicit import Component, LinearSystem, Solved
from quscp_dsl.language.model import Compare, Floor, Largest, Lookup, Norm, Select
from quscp_dsl.language.operations import OrbitCoordinate
from quscp_dsl.language.primitives import ELEMENTARY
from quscp_dsl.language.values.algebra import MINUS_ONE, ONE, ZERO, Algebra
from quscp_dsl.language.values.systems import components, linear_solution

_ARGUMENTS = sympy.symbols("a b", real=True)  # of the formulas in `primitives.py`


class Derivative:
    """`change_of` gives the derivative of each of the `moving` symbols. Others are constant."""

    def __init__(
        self, algebra: Algebra, moving: Collection[Symbol], change_of: Callable[[Symbol], Expr]
    ) -> None:
        self.algebra, self._moving, self._change_of = algebra, frozenset(moving), change_of
        self._done: dict[Expr, Expr] = {}
        self._solutions: dict[Expr, list[Expr]] = {}

    def __call__(self, part: Expr) -> Expr:
        if part not in self._done:
            is_constant = self.algebra.symbols(part).isdisjoint(self._moving)
            self._done[part] = ZERO if is_constant else self._derived(part)
        return self._done[part]

    def _derived(self, part: Expr) -> Expr:
        algebra = self.algebra
        if part.is_Symbol:
            return self._change_of(part)
        if isinstance(part, Compare | Floor):
            return ZERO
        if isinstance(part, OrbitCoordinate):
            return self(part.args[1])
        if isinstance(part, Select):
            return algebra.select(part.args[0], *map(self, part.args[1:]))
        if isinstance(part, Largest):
            first, rest = part.args[0], algebra.largest(*part.args[1:])
            return algebra.select(algebra.compare(first, rest), self(first), self(rest))
        if isinstance(part, Component):
            whole, index = part.args
            if whole not in self._solutions:
                self._solutions[whole] = self._of_solution(whole)
            return self._solutions[whole][int(index)]
        changes = [(index, change) for index, change in enumerate(map(self, part.args))]
        terms = (algebra.multiply(self._partial(part, i), it) for i, it in changes if it != ZERO)
        return algebra.add(*terms)

    def _partial(self, part: Expr, index: int) -> Expr:
        algebra, own = self.algebra, part.args[index]
        if part.is_Add:
            return ONE
        if part.is_Mul:
            return algebra.multiply(*part.args[:index], *part.args[index + 1 :])
        if part.is_Pow and index:
            return algebra.multiply(part, algebra.function("log", part.base))
        if part.is_Pow:
            lower = algebra.power(part.base, algebra.add(part.exp, MINUS_ONE))
            return algebra.multiply(part.exp, lower)
        if isinstance(part, Norm) and len(part.args) == 1:
            return algebra.compare(own, ZERO)
        if isinstance(part, Norm):
            return algebra.multiply(own, algebra.power(part, MINUS_ONE))
        if isinstance(part, Lookup):
            return algebra.recorded(part.fdiff(index + 1))
        names = {symbol.name: symbol for symbol in _ARGUMENTS}
        formula = sympy.sympify(ELEMENTARY[part.func.__name__].partials[index], names)
        return algebra.substitute(formula, dict(zip(_ARGUMENTS, part.args, strict=False)))

    def _of_solution(self, whole: Solved) -> list[Expr]:
        """By the implicit function theorem: ∂g/∂z dz = -∂g/∂a da."""
        algebra, system = self.algebra, whole.system
        values = components(algebra, system, whole.args)
        if isinstance(system, LinearSystem):
            entries, sides = system.split(whole.args, ZERO)
            size = system.size
            matrix = [entries[row * size : (row + 1) * size] for row in range(size)]
            right = []
            for side, row in zip(sides, matrix, strict=True):
                terms = (
                    algebra.multiply(MINUS_ONE, self(a), z)
                    for a, z in zip(row, values, strict=True)
                )
                right.append(algebra.add(self(side), *terms))
        else:
            given = dict(zip(system.arguments, whole.args, strict=False))
            at_root = given | dict(zip(system.unknowns, values, strict=True))
            along = Derivative(algebra, given, lambda symbol: self(given[symbol]))
            right = [
                algebra.substitute(algebra.negate(along(it)), at_root) for it in system.residuals
            ]
            slopes = jacobian(algebra, system.residuals, system.unknowns)
            matrix = [[algebra.substitute(it, at_root) for it in row] for row in slopes]
        return linear_solution(algebra, [f"{name}'" for name in system.names], matrix, right)


def jacobian(
    algebra: Algebra, expressions: Sequence[Expr], symbols: Sequence[Symbol]
) -> list[list[Expr]]:
    """A row for each expression, and a column for each symbol."""
    columns = [Derivative(algebra, [symbol], lambda _: ONE) for symbol in symbols]
    return [[column(expression) for column in columns] for expression in expressions]
