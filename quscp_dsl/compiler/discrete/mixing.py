"""Outer convexification of expressions (Sager, 2005).

Where a discrete variable w enters nonlinearly, f(w) becomes Σ weight[i] f(value[i]). That is f
wherever one weight is 1, and a rapid alternation of the values comes as close as one likes to any
other weights. Variables that enter together share weights, one for each combination of their
values. The smallest parts are replaced, so that the rest keeps its cones.
"""

from collections.abc import Collection, Iterable, Sequence

import sympy

from quscp_dsl.language.model import Compare, Floor, Largest, Lookup, Norm, Select
from quscp_dsl.language.walk import parts_of, replaced


def nonlinear_parts(
    expressions: Iterable[sympy.Expr], symbols: Collection[sympy.Symbol]
) -> list[sympy.Expr]:
    """The outermost parts that are not affine in all the `symbols` together."""
    roots = list(expressions)
    parts, using = parts_of(roots), set(symbols)
    for part in parts:
        if not using.isdisjoint(part.args):
            using.add(part)
    reached, found = set(roots), []
    for part in reversed(parts):
        if part in reached and part in using and part.args:
            is_affine = (
                part.is_Add
                or (part.is_Mul and sum(factor in using for factor in part.args) == 1)
                or (isinstance(part, Select) and part.args[0] not in using)
                or _is_gated_cone(part)
            )
            if is_affine:
                reached.update(part.args)
            else:
                found.append(part)
    return found


def _is_gated_cone(part: sympy.Expr) -> bool:
    """Whether `part` is a norm or a maximum of terms that one test sets to zero together.

    Mixing those terms one by one keeps the cone, and is exact, since |g a| = g |a| for g >= 0.
    """
    return isinstance(part, Norm | Largest) and all(
        isinstance(it, Select) and it.args[::2] == (part.args[0].args[0], 0) for it in part.args
    )


def jumps_with(expressions: Iterable[sympy.Expr], symbols: Collection[sympy.Symbol]) -> bool:
    """Whether any of the expressions is discontinuous in one of the `symbols`."""
    steps = (
        part
        for part in parts_of(expressions)
        if isinstance(part, Compare | Floor)
        or (isinstance(part, Lookup) and part.table.method == "held")
    )
    return not set(symbols).isdisjoint(parts_of(steps))


def mixture(
    part: sympy.Expr,
    symbols: Sequence[sympy.Symbol],
    combinations: Sequence[Sequence[sympy.Expr]],
    weights: Sequence[sympy.Symbol],
) -> sympy.Expr:
    """`part` at each combination of values of the `symbols`. The first weight is what is left."""
    shares = (1 - sympy.Add(*weights), *weights)
    terms = (
        sympy.Mul(share, replaced(part, dict(zip(symbols, values, strict=True))), evaluate=False)
        for share, values in zip(shares, combinations, strict=True)
    )
    return sympy.Add(*terms, evaluate=False)
