"""Walks over SymPy expressions that visit a repeated part once."""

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
