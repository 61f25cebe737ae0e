"""A condition that is one interval of time, restated as the window of a `during`.

A window's rows belong to its nodes. A gated row instead switches on and off as a free span moves
a node past the edge, which costs the solver many iterations.
"""

from typing import NamedTuple

from sympy import Expr

from quscp_dsl.language.expressions.conditions import comparison_test
from quscp_dsl.language.expressions.scope import Scope
from quscp_dsl.language.model import Compare, Select
from quscp_dsl.language.values.algebra import ONE, ZERO

Window = tuple[Expr, Expr]


class _Edge(NamedTuple):
    """`t >= time` if it `is_first`, and otherwise `t <= time`; or the same with > and <."""

    time: Expr
    is_first: bool
    is_strict: bool


def as_window(scope: Scope, test: Expr) -> tuple[Window | None, Expr]:
    """The window in which `test` is positive, if there is one, and what is left of the test.

    A window includes its ends. So what is left rules out a strict edge that only touches the span.
    """
    edges, (start, end) = _edges(scope, test), scope.span(scope.home).values()
    by_side = {edge.is_first: edge for edge in edges or ()}
    if not edges or len(by_side) < len(edges) or scope.numbers(end) < scope.numbers(start):
        return None, test
    first, last = by_side.get(True), by_side.get(False)
    window, rest = (first.time if first else start, last.time if last else end), ONE
    spans = [(first.time, end)] if first and first.is_strict else []
    spans += [(start, last.time), (window[0], last.time)] if last and last.is_strict else []
    for earlier, later in dict.fromkeys(spans):
        if scope.current_values([earlier, later]):
            is_open = comparison_test(scope.algebra, earlier, "<", later)
            rest = scope.algebra.select(is_open, rest, ZERO)
    return window, rest


def _edges(scope: Scope, test: Expr) -> list[_Edge] | None:
    """The comparisons of time alone that together make `test`; None if it has another form."""
    if test == ONE:
        return []
    if isinstance(test, Select) and ZERO in test.args[1:]:
        condition, holding, failing = test.args
        own, others = _edges(scope, condition), _edges(scope, failing if holding == 0 else holding)
        if own is None or others is None or (holding == 0 and len(own) != 1):
            return None
        opposite = [_Edge(it.time, not it.is_first, not it.is_strict) for it in own]
        return (opposite if holding == 0 else own) + others
    offset, sign = test.as_coeff_Add()
    if isinstance(sign, Compare) and offset in (0, 1) and scope.time.symbol in sign.args:
        is_first = sign.args[0] == scope.time.symbol
        time = sign.args[is_first]
        if scope.kinds_in([time]) <= {"param", "free"} and not (
            scope.algebra.symbols(time) & scope.choices.keys()
        ):
            return [_Edge(time, is_first, offset == 0)]
    return None
