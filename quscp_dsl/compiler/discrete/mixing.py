"""Outer convexification of one expression (Sager, 2005).

Where a discrete variable w enters nonlinearly, f(w) becomes Σ weight[i] f(value[i]). That is f
wherever one weight is 1, and a rapid alternation of the values comes as close as one likes to any
other weights. The smallest parts are replaced, so that the rest keeps its cones. Parts in several
discrete variables become multilinear in their weights.
"""

from collections.abc import Iterable, Sequence

import sympy

from quscp_dsl.language.model import Compare, Floor, Lookup, Select
from quscp_dsl.language.walk import parts_of, replaced


def nonlinear_parts(expressions: Iterable[sympy.Expr], symbol: sympy.Symbol) -> list[sympy.Expr]:
    """The outermost parts that are not affine in `symbol`."""
    roots = list(expressions)
    parts, using = parts_of(roots), {symbol}
    for part in parts:
        if not using.isdisjoint(part.args):
            using.add(part)
    reached, found = set(roots), []
    for part in reversed(parts):
        if part in reached and part in using and part != symbol:
            is_affine = (
                part.is_Add
                or (part.is_Mul and sum(factor in using for factor in part.args) == 1)
                or (isinstance(part, Select) and part.args[0] not in using)
            )
            if is_affine:
                reached.update(part.args)
            else:
                found.append(part)
    return found


def jumps_with(expressions: Iterable[sympy.Expr], symbol: sympy.Symbol) -> bool:
    """Whether any of the expressions is discontinuous in `symbol`."""
    return any(
        symbol in parts_of([part])
        for part in parts_of(expressions)
        if isinstance(part, Compare | Floor)
        or (isinstance(part, Lookup) and part.table.method == "held")
    )


def mixture(
    part: sympy.Expr,
    symbol: sympy.Symbol,
    values: Sequence[sympy.Expr],
    weights: Sequence[sympy.Symbol],
) -> sympy.Expr:
    """`part` at each of the `values` of `symbol`, weighted. The first weight is what is left."""
    shares = (1 - sympy.Add(*weights), *weights)
    terms = (
        sympy.Mul(share, replaced(part, {symbol: value}), evaluate=False)
        for share, value in zip(shares, values, strict=True)
    )
    return sympy.Add(*terms, evaluate=False)
