"""Solve one block of equations for its unknowns.

A block that is linear in them becomes a formula or a linear system. In a nonlinear one, each
equation that gives an unknown outright is first substituted into the others (tearing), so that
Newton's method has fewer unknowns to start.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from sympy import Expr, Symbol

from quscp_dsl.language.equations.unknowns import Row, Unknown, listed
from quscp_dsl.language.expressions.scope import Scope
from quscp_dsl.language.model import EquationBlock
from quscp_dsl.language.syntax.text import Undefined
from quscp_dsl.language.values.algebra import ZERO
from quscp_dsl.language.values.derivatives import jacobian
from quscp_dsl.language.values.matrices import check_regular
from quscp_dsl.language.values.numeric import Numbers
from quscp_dsl.language.values.systems import (
    Matrix,
    components,
    linear_solution,
    nonlinear_system,
    nonzero_places,
)

_MOST_TORN = 12  # unknowns of a block; substitution can double the size of expressions with each
_PROBE_SIZES = (1.0, -1.0, 1e-2, 1e2, 1e-4, 1e4, -1e2, 1e-7, 1e7)  # of random values of variables
Solutions = dict[Symbol, Expr]


def solve_block(
    scope: Scope, rows: Sequence[Row], unknowns: Sequence[Unknown], known: Solutions
) -> None:
    """Add the block's solutions to `known`, which has those of the blocks before it."""
    algebra, symbols = scope.algebra, [it.symbol for it in unknowns]
    residuals = [row.residual for row in rows]
    slopes = jacobian(algebra, residuals, symbols)
    _check_regular(scope, rows, unknowns, slopes)
    is_linear = all(algebra.symbols(it).isdisjoint(symbols) for row in slopes for it in row)
    if not is_linear and (place := _outright(unknowns, slopes)):
        _tear(scope, list(rows), list(unknowns), known, place, slopes[place[0]][place[1]])
        return
    names, places = tuple(it.title for it in unknowns), nonzero_places(slopes)
    residuals = [algebra.substitute(it, known) for it in residuals]
    slopes = [[algebra.substitute(it, known) for it in row] for row in slopes]
    arguments: list[Expr] = []
    if is_linear:
        at_zero = (algebra.substitute(it, dict.fromkeys(symbols, ZERO)) for it in residuals)
        values = linear_solution(algebra, names, slopes, list(map(algebra.negate, at_zero)))
    else:
        typical = [it.typical for it in unknowns]
        system, arguments = nonlinear_system(algebra, names, residuals, symbols, typical)
        starts = [ZERO if it.guess is None else it.guess for it in unknowns]
        starts += [*(it.lower for it in unknowns), *(it.upper for it in unknowns)]
        values = components(algebra, system, [*arguments, *starts])
    known.update(zip(symbols, values, strict=True))
    entries = [slopes[row][column] for row, column in places]
    if any(map(algebra.symbols, entries)):
        watched = [*values, *entries, *arguments, *(() if is_linear else residuals)]
        first = min((row.statement for row in rows), key=lambda it: it.start)
        scope.equations.append(
            EquationBlock.of(
                scope.source.excerpt(first.start, first.end),
                tuple(algebra.substitute(it, known) for it in watched),
                scope.source.location(first.start),
                unknowns=listed(names),
                size=len(names),
                places=places,
                arguments=None if is_linear else len(arguments),
                phases=(scope.view.index or 0,),
            )
        )


def _outright(unknowns: Sequence[Unknown], slopes: Matrix) -> tuple[int, int] | None:
    """An equation, and an unknown with a number as its factor there and no root to be picked."""
    if not 1 < len(unknowns) <= _MOST_TORN:
        return None
    places = (it for it in nonzero_places(slopes) if slopes[it[0]][it[1]].is_Number)
    return next((it for it in places if not unknowns[it[1]].picks_a_root), None)


def _tear(
    scope: Scope,
    rows: list[Row],
    unknowns: list[Unknown],
    known: Solutions,
    place: tuple[int, int],
    factor: Expr,
) -> None:
    algebra, residual, symbol = (
        scope.algebra,
        rows.pop(place[0]).residual,
        unknowns.pop(place[1]).symbol,
    )
    value = algebra.multiply(-1 / factor, algebra.substitute(residual, {symbol: ZERO}))
    rest = [replace(it, residual=algebra.substitute(it.residual, {symbol: value})) for it in rows]
    solve_block(scope, rest, unknowns, known)
    known[symbol] = algebra.substitute(value, known)


def _check_regular(
    scope: Scope, rows: Sequence[Row], unknowns: Sequence[Unknown], slopes: Matrix
) -> None:
    """Refuse a block whose Jacobian is singular at every one of some random points."""
    algebra, random, places = scope.algebra, np.random.default_rng(0), nonzero_places(slopes)
    used = frozenset().union(*(algebra.symbols(slopes[row][column]) for row, column in places))
    params = {it: scope.numbers(it) for it in used if scope.kinds[it] == "param"}
    varying, matrix, is_singular = (
        sorted(used - params.keys(), key=str),
        np.zeros((len(rows),) * 2),
        False,
    )
    for size in _PROBE_SIZES:
        point = dict(zip(varying, size * random.uniform(0.1, 1, len(varying)), strict=True))
        numbers = Numbers(params | {symbol: float(it) for symbol, it in point.items()})
        for row, column in places:
            matrix[row, column] = numbers(slopes[row][column])
        if np.isfinite(matrix).all():
            try:
                check_regular(matrix)
            except Undefined:
                is_singular = True
            else:
                return
    if is_singular:
        names, lines = listed(it.title for it in unknowns), {it.statement.start for it in rows}
        cause = (
            f"the factor of {names} is zero" if len(rows) == 1 else "one follows from the others"
        )
        raise scope.source.error(
            f"the equations for {names} are singular{' with these params' * bool(params)}: "
            f"{cause}; a quantity without inertia is declared 'algebraic', not as a state",
            max(lines),
        )
