"""Walks over SymPy expressions that visit a repeated part once."""

import math
from collections.abc import Iterable, Mapping

import sympy


def parts_of(expressions: Iterable[sympy.Expr]) -> list[sympy.Expr]:
    """Every distinct subexpression, each after its own parts."""
    seen: dict[sympy.Expr, None] = {}

    def visit(expression: sympy.Expr) -> None:
        if expression not in seen:
            for argument in expression.args:
                visit(argument)
            seen[expression] = None

    for expression in expressions:
        visit(expression)
    return list(seen)


def symbols_of(*expressions: sympy.Expr) -> set[sympy.Symbol]:
    return {part for part in parts_of(expressions) if part.is_Symbol}


def replaced(expression: sympy.Expr, changes: Mapping[sympy.Expr, sympy.Expr]) -> sympy.Expr:
    done = dict(changes)
    for part in parts_of([expression]):
        if part not in done:
            arguments = tuple(done[argument] for argument in part.args)
            done[part] = part if arguments == part.args else part.func(*arguments, evaluate=False)
    return done[expression]


def slope_of(symbol: sympy.Symbol, expression: sympy.Expr) -> float | None:
    """The number that multiplies `symbol`, if the expression is that product plus other things."""
    slopes: dict[sympy.Expr, float | None] = {}
    for part in parts_of([expression]):
        inner = [slopes[argument] for argument in part.args]
        known = [slope for slope in inner if slope is not None]
        numbers = [float(argument) for argument in part.args if argument.is_Number]
        if len(known) < len(inner):
            slopes[part] = None
        elif part.is_Add or not any(known):
            slopes[part] = 1.0 if part == symbol else sum(known)
        elif part.is_Mul and len(numbers) == len(inner) - 1:
            slopes[part] = math.prod(numbers) * sum(known)
        else:
            slopes[part] = None
    return slopes[expression]
