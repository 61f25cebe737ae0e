"""Expressions for the solution of a linear or a nonlinear system of equations."""

from collections.abc import Sequence

import sympy
from sympy import Expr, Symbol

from quscp_dsl.language.implicit import (
    Component,
    LinearSystem,
    MonotoneEquation,
    NonlinearSystem,
    System,
    solution_of,
)
from quscp_dsl.language.values.algebra import MINUS_ONE, ZERO, Algebra

Matrix = Sequence[Sequence[Expr]]


def linear_solution(
    algebra: Algebra, names: Sequence[str], matrix: Matrix, right: Sequence[Expr]
) -> list[Expr]:
    """The z for which `matrix` z = `right`. Up to two unknowns, by Cramer's rule."""
    if all(entry == ZERO for entry in right):
        return list(right)
    if len(right) == 1:
        return [algebra.multiply(right[0], algebra.power(matrix[0][0], MINUS_ONE))]
    if len(right) == 2:

        def determinant(a: Expr, b: Expr, c: Expr, d: Expr) -> Expr:
            return algebra.add(algebra.multiply(a, d), algebra.multiply(MINUS_ONE, b, c))

        (a, b), (c, d), (p, q) = *matrix, right
        factor = algebra.power(determinant(a, b, c, d), MINUS_ONE)
        numerators = determinant(p, b, q, d), determinant(a, p, c, q)
        return [algebra.multiply(numerator, factor) for numerator in numerators]
    places = nonzero_places(matrix)
    operands = [*(matrix[row][column] for row, column in places), *right]
    return components(algebra, LinearSystem(tuple(names), places), operands)


def nonzero_places(matrix: Matrix) -> tuple[tuple[int, int], ...]:
    return tuple((i, j) for i, row in enumerate(matrix) for j, it in enumerate(row) if it != ZERO)


def nonlinear_system(
    algebra: Algebra,
    names: Sequence[str],
    residuals: Sequence[Expr],
    unknowns: Sequence[Symbol],
    typical: Sequence[float],
) -> tuple[NonlinearSystem, list[Expr]]:
    """The system, and its arguments: the largest parts of the residuals that have no unknown.

    Those are then evaluated once and not in each of Newton's iterations, and whatever switches in
    time stays in view of the compiler.
    """
    own = [Symbol(f"unknown{index}", real=True) for index in range(len(unknowns))]
    done: dict[Expr, Expr] = dict(zip(unknowns, own, strict=True))
    arguments: dict[Expr, Symbol] = {}

    def is_known(part: Expr) -> bool:
        return algebra.symbols(part).isdisjoint(unknowns)

    def template(part: Expr) -> Expr:
        if not algebra.symbols(part):
            return part
        if is_known(part):
            return arguments.setdefault(part, Symbol(f"argument{len(arguments)}", real=True))
        if part not in done:
            inner = list(part.args)
            if part.is_Add or part.is_Mul:
                known = algebra.rebuilt(part, list(filter(is_known, inner)))
                inner = [known, *(it for it in inner if not is_known(it))]
            done[part] = algebra.rebuilt(part, list(map(template, inner)))
        return done[part]

    templates = tuple(map(template, residuals))
    symbols = tuple(own), tuple(arguments.values())
    return NonlinearSystem(tuple(names), templates, *symbols, tuple(typical)), list(arguments)


def monotone_root(
    algebra: Algebra, name: str, residual: Expr, unknown: Symbol, start: Expr
) -> Expr:
    """The root of a `residual` that rises with an `unknown` of order 1, sought from `start`."""
    system, arguments = nonlinear_system(algebra, [name], [residual], [unknown], [1.0])
    operands = [*arguments, start, -sympy.oo, sympy.oo]
    return components(algebra, MonotoneEquation(**vars(system)), operands)[0]


def components(algebra: Algebra, system: System, operands: Sequence[Expr]) -> list[Expr]:
    algebra.spend(len(operands))
    whole = algebra.recorded(solution_of(system, operands))
    parts = (Component(whole, sympy.Integer(k), evaluate=False) for k in range(system.size))
    return list(map(algebra.recorded, parts))
