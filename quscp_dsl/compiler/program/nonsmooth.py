"""Which `norm`, `abs` and `max` terms of the dynamics an optimum is likely to be at the corner of.

Newton steps cannot settle at a corner. A relaxed problem, with a slack control above each such
term, finds the nodes that are at one; the exact problem then holds them there.
"""

from collections import Counter
from itertools import combinations

import sympy

from quscp_dsl.compiler.symbols import FRACTION
from quscp_dsl.language.implicit import Component
from quscp_dsl.language.model import Largest, Norm, Select
from quscp_dsl.language.walk import parts_of, symbols_of

_SMALL = 50  # distinct parts; SymPy can be trusted to be quick on so few
_BESIDE = 0.003  # of the span


def relaxable_terms(
    rates: list[sympy.Expr],
    integrands: list[sympy.Expr],
    states: set[sympy.Symbol],
    controls: set[sympy.Symbol],
    tests: list[sympy.Expr],
) -> list[sympy.Expr]:
    """Nonsmooth terms that enter linearly, and involve a control or lie in an integrand.

    `tests` are those by which an expression chooses its phase's branch.
    """
    found: dict[sympy.Expr, None] = {}
    for expressions, movers in ((rates, controls), (integrands, states | controls)):
        for expression in expressions:
            for term, factor_symbols in _linear_terms(expression, tests):
                own = symbols_of(term)
                # In u * abs(u) the factor vanishes with the term, and smooths it.
                if own & movers and not own & factor_symbols & (states | controls):
                    found[term] = None
    return list(found)


def _linear_terms(
    expression: sympy.Expr, tests: list[sympy.Expr]
) -> list[tuple[sympy.Expr, frozenset[sympy.Symbol]]]:
    """Nonsmooth terms reached through sums and products alone, with their factors' symbols."""
    found: dict[sympy.Expr, dict[sympy.Expr, frozenset[sympy.Symbol]]] = {}
    for part in parts_of([expression]):
        found[part] = {part: frozenset()} if isinstance(part, Norm | Largest) else {}
        if part.is_Add or part.is_Mul or (isinstance(part, Select) and part.args[0] in tests):
            for argument in part.args:
                for term, symbols in found[argument].items():
                    others = [other for other in part.args if part.is_Mul and other != argument]
                    found[part][term] = found[part].get(term, symbols) | symbols
                    found[part][term] |= symbols_of(*others)
    return list(found[expression].items())


def as_abs(terms: list[sympy.Expr]) -> dict[sympy.Expr, sympy.Expr]:
    """Pairs such as max(p, 0) and min(p, 0) written with one `abs`, so that they share a slack."""
    gaps = {}
    for term in terms:
        if isinstance(term, Largest) and len(term.args) == 2 and len(parts_of([term])) <= _SMALL:
            gap = (term.args[0] - term.args[1]).doit()
            gaps[term] = -gap if gap.could_extract_minus_sign() else gap
    counts = Counter(gaps.values())
    return {
        term: (sympy.Add(*term.args) + Norm(gap)) / 2
        for term, gap in gaps.items()
        if counts[gap] > 1 and not gap.atoms(sympy.Function)
    }


def nonsmooth_conditions(terms: list[sympy.Expr]) -> list[tuple[sympy.Expr, ...]]:
    """For each way of being at a corner of these terms, the expressions that are then zero."""
    conditions: list[tuple[sympy.Expr, ...]] = []
    for part in parts_of(terms):
        if isinstance(part, Norm):
            conditions.append(part.args)
        elif isinstance(part, Largest):
            conditions += [(first - second,) for first, second in combinations(part.args, 2)]
    return conditions


def swings(
    term: sympy.Expr, rates: dict[sympy.Symbol, sympy.Expr], controls: list[sympy.Symbol]
) -> list[sympy.Expr]:
    """For a norm of states: how far it strays beside a node, to go under the slack as well.

    Otherwise the relaxed problem is content with a path that is at the corner only at the nodes.
    """
    used = symbols_of(term)
    if not isinstance(term, Norm) or used & set(controls) or len(parts_of([term])) > _SMALL:
        return []
    if any(isinstance(part, Component) for part in parts_of([term])):  # SymPy has no derivative
        return []
    along = {FRACTION: sympy.S.One, **rates}
    speeds = [
        sympy.Add(*(part.diff(symbol) * rate for symbol, rate in along.items() if symbol in used))
        for part in term.args
    ]
    return [Norm(*(_BESIDE * speed for speed in speeds))]
