"""Which `norm`, `abs` and `max` terms of the dynamics an optimum is likely to sit on.

Newton steps cannot settle on a kink. A relaxed problem, with a slack control above each such
term, finds the nodes that do; the exact problem then holds those nodes on the kink.
"""

from collections import Counter
from itertools import combinations

import sympy

from quscp_dsl.compiler.symbols import FRACTION
from quscp_dsl.language.model import Largest, Norm
from quscp_dsl.language.walk import parts_of, symbols_of

_SMALL = 50  # distinct parts; SymPy can be trusted to be quick on so few
_BESIDE = 0.003  # of the span


def relaxable_terms(
    rates: list[sympy.Expr],
    integrands: list[sympy.Expr],
    states: set[sympy.Symbol],
    controls: set[sympy.Symbol],
) -> list[sympy.Expr]:
    """Kinks that enter linearly, and involve a control or lie in an integrand."""
    found: dict[sympy.Expr, None] = {}
    for expressions, movers in ((rates, controls), (integrands, states | controls)):
        for expression in expressions:
            for kink, factor_symbols in _linear_kinks(expression):
                own = symbols_of(kink)
                # In u * abs(u) the factor vanishes with the kink, and smooths it.
                if own & movers and not own & factor_symbols & (states | controls):
                    found[kink] = None
    return list(found)


def _linear_kinks(expression: sympy.Expr) -> list[tuple[sympy.Expr, frozenset[sympy.Symbol]]]:
    """Kinks reached through sums and products alone, with the symbols of their factors."""
    found: dict[sympy.Expr, dict[sympy.Expr, frozenset[sympy.Symbol]]] = {}
    for part in parts_of([expression]):
        found[part] = {part: frozenset()} if isinstance(part, Norm | Largest) else {}
        if part.is_Add or part.is_Mul:
            for argument in part.args:
                for kink, symbols in found[argument].items():
                    others = [other for other in part.args if part.is_Mul and other != argument]
                    found[part][kink] = found[part].get(kink, symbols) | symbols
                    found[part][kink] |= symbols_of(*others)
    return list(found[expression].items())


def as_abs(kinks: list[sympy.Expr]) -> dict[sympy.Expr, sympy.Expr]:
    """Pairs such as max(p, 0) and min(p, 0) written with one `abs`, so that they share a slack."""
    gaps = {}
    for kink in kinks:
        if isinstance(kink, Largest) and len(kink.args) == 2 and len(parts_of([kink])) <= _SMALL:
            gap = (kink.args[0] - kink.args[1]).doit()
            gaps[kink] = -gap if gap.could_extract_minus_sign() else gap
    counts = Counter(gaps.values())
    return {
        kink: (sympy.Add(*kink.args) + Norm(gap)) / 2
        for kink, gap in gaps.items()
        if counts[gap] > 1 and not gap.atoms(sympy.Function)
    }


def nonsmooth_conditions(kinks: list[sympy.Expr]) -> list[tuple[sympy.Expr, ...]]:
    """For each way of being on one of these kinks, the expressions that are then zero."""
    conditions: list[tuple[sympy.Expr, ...]] = []
    for part in parts_of(kinks):
        if isinstance(part, Norm):
            conditions.append(part.args)
        elif isinstance(part, Largest):
            conditions += [(first - second,) for first, second in combinations(part.args, 2)]
    return conditions


def swings(
    kink: sympy.Expr, rates: dict[sympy.Symbol, sympy.Expr], controls: list[sympy.Symbol]
) -> list[sympy.Expr]:
    """For a norm of states: how far it strays beside a node, to go under the slack as well.

    Otherwise the relaxed problem is content with a path that is on the kink only at the nodes.
    """
    used = symbols_of(kink)
    if not isinstance(kink, Norm) or used & set(controls) or len(parts_of([kink])) > _SMALL:
        return []
    along = {FRACTION: sympy.S.One, **rates}
    speeds = [
        sympy.Add(*(part.diff(symbol) * rate for symbol, rate in along.items() if symbol in used))
        for part in kink.args
    ]
    return [Norm(*(_BESIDE * speed for speed in speeds))]
