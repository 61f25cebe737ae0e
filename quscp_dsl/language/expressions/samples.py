"""`at(TIME, EXPR)`, and sums of it over data.

Each becomes a `Sample`, whose symbol stands for its value. A sum over data is first evaluated once,
with a symbol for each column. If every `at` in it has the same time, the whole sum is one sample,
whatever the number of rows. Otherwise it is evaluated row by row, like any other loop.

Outside a phase the time may lie in any, so a sample then has an expression for each.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import cache

import numpy as np
from sympy import Expr, Symbol, log

from quscp_dsl.core.errors import ModelError
from quscp_dsl.language.expressions.loops import data_of, generated
from quscp_dsl.language.expressions.matching import fitted
from quscp_dsl.language.expressions.reading import read_along
from quscp_dsl.language.expressions.rows import DataRow, known_part
from quscp_dsl.language.expressions.scope import VARYING, Instant, Scope
from quscp_dsl.language.model import Exprs, Largest, Norm
from quscp_dsl.language.syntax.nodes import Node
from quscp_dsl.language.syntax.text import Fault
from quscp_dsl.language.values.algebra import ZERO
from quscp_dsl.language.values.numeric import Numbers
from quscp_dsl.language.values.value import Scalar, Value, shared_measure, single
from quscp_dsl.language.walk import parts_of

_CONSTANT = {"param", "free"}
_ROWS_AN_OPERATION = 20  # what a sample's rows cost of the limit on operations


def instant(scope: Scope, node: Node, what: str) -> Expr:
    """An expression as a time. A plain number is in time's unit."""
    value = fitted(scope, scope.values[scope.time.name], scope.time.name, node)
    rule = f"{what} may use only params and free variables"
    if "at()" in what and "time" in scope.kinds_in(value.expressions):
        raise scope.source.error(
            f"{rule}, so there are no delays; approximate one of length T by a chain of n lags, "
            'each "y\' = n * (x - y) / T" of the one before',
            node.start,
        )
    scope.require_only(value, {*_CONSTANT, "column", "gap"}, node, rule)
    return value.expressions[0]


def value_at(scope: Scope, call: Node) -> Value:
    time_node, subject = call.children
    time = instant(scope, time_node, "the time of at()")
    scope.require_finite(single(Scalar(time, None)), time_node)
    phase, values = read_along(scope, subject)
    for end, place in (("initial", 0), ("final", -1)):
        if time == scope.time_at(end, phase):
            with scope.reading(scope.covered(phase)[place]):
                return scope.at_end(end, values[place], call)
    sampled = _sampler(scope, (time, phase.index), call)

    def moved(*values: Value) -> Value:
        scalars = (
            replace(same[0], expression=sampled(tuple(it.expression for it in same)))
            for same in zip(*(value.scalars for value in values), strict=True)
        )
        return replace(
            values[0].holding(scalars), items=tuple(map(moved, *(it.items for it in values)))
        )

    return moved(*values)


def _sampler(scope: Scope, instant: Instant, call: Node) -> Callable[[Exprs], Expr]:
    algebra, is_smooth, time = scope.algebra, _smoothness(scope), instant[0]

    @cache
    def lifted(*parts: Expr) -> Expr:
        """Corners and end values stay outside, where the compiler can see them."""
        if len(set(parts)) == 1 and not scope.varies(parts):
            return parts[0]
        if all(map(is_smooth, parts)):
            return scope.sample(parts, instant, call)
        if len({(part.func, len(part.args)) for part in parts}) > 1 or not parts[0].args:
            raise Fault(
                "this has a corner, and another form in each phase: name one, as in at(5, PHASE.x)"
            )
        return algebra.rebuilt(parts[0], list(map(lifted, *(part.args for part in parts))))

    def sampled(parts: Exprs) -> Expr:
        if "gap" in scope.kinds_in([time]):
            return time
        parts = tuple(algebra.substitute(part, {scope.time.symbol: time}) for part in parts)
        if scope.pending is None or not scope.kinds_in([time, *parts]) & {"column", "pending"}:
            return lifted(*parts)
        symbol = scope.placeholder("pending", "at")
        scope.pending[symbol] = instant, parts
        return symbol

    return sampled


def _smoothness(scope: Scope) -> Callable[[Expr], bool]:
    """A test of whether an expression can be that of a `Sample`."""

    @cache
    def is_smooth(part: Expr) -> bool:
        kinds = scope.kinds_in([part])
        if not kinds <= {*VARYING, *_CONSTANT, "column"}:
            return False
        if kinds <= {"param", "column"}:
            return True
        if part.is_Pow and isinstance(part.base, Norm) and part.exp.is_even and part.exp > 0:
            part = part.base
        elif isinstance(part, Norm | Largest):
            return False
        return all(map(is_smooth, part.args))

    return is_smooth


def summed_over_data(scope: Scope, call: Node) -> Value | None:
    """The value of `sum(EXPR for row in DATA)` as samples, or None if it has another form."""
    generator = call.children[0]
    if len(call.children) > 1 or generator.kind != "generator" or scope.pending is not None:
        return None
    body, loop, *inner = generator.children
    if (data := data_of(scope, loop)) is None:
        return None
    row, outer = DataRow(scope, data, None), scope.locals
    pending: dict[Symbol, tuple[Instant, Exprs]] = {}
    scope.locals, scope.pending = {**outer, loop.text: row}, pending
    try:
        scalars = generated(scope, body, inner)
        measure = shared_measure(scalars, "component")
    except (ModelError, Fault):  # row by row it may be legal; if not, the error names the row
        return None
    finally:
        scope.locals, scope.pending = outer, None
    times = {time for time, _ in pending.values()}
    if len(times) != 1 or scope.kinds_in(it.expression for it in scalars) & VARYING:
        return None
    insides = zip(*(parts for _, parts in pending.values()), strict=True)
    by_phase = [
        [
            scope.algebra.substitute(it.expression, dict(zip(pending, inside, strict=True)))
            for it in scalars
        ]
        for inside in insides
    ]
    terms = [term for own in by_phase for term in own]
    columns = {symbol: data.column(name)[0] for name, symbol in row.symbols.items()}
    (time,) = times
    if not all(map(_smoothness(scope), [time[0], *terms])) or _has_no_value(scope, terms, columns):
        return None
    scope.algebra.spend(len(data) // _ROWS_AN_OPERATION)
    return single(Scalar(_samples(scope, call, time, by_phase, columns), measure))


def _has_no_value(scope: Scope, terms: list[Expr], columns: dict[Symbol, np.ndarray]) -> bool:
    """Whether some row leaves a part undefined, as a weight `1 / row.sigma` may."""
    for part in parts_of(terms):
        is_risky = isinstance(part, log) or (
            part.is_Pow and not (part.exp.is_Integer and part.exp > 0)
        )
        used = list(scope.algebra.symbols(part))
        if is_risky and used and all(symbol in columns for symbol in used):
            for cells in np.unique(np.column_stack([columns[it] for it in used]), axis=0).tolist():
                value = Numbers(dict(zip(used, cells, strict=True)))(part)
                if not math.isfinite(value) and not any(map(math.isnan, cells)):
                    return True
    return False


def _samples(
    scope: Scope,
    call: Node,
    time: Instant,
    by_phase: list[list[Expr]],
    columns: dict[Symbol, np.ndarray],
) -> Expr:
    """One sample for each pattern of empty cells."""
    algebra, cells = scope.algebra, np.column_stack(list(columns.values()))
    patterns, pattern_of = np.unique(np.isnan(cells), axis=0, return_inverse=True)
    symbols = []
    for index, pattern in enumerate(patterns):
        gaps = {symbol for symbol, is_empty in zip(columns, pattern, strict=True) if is_empty}
        parts = tuple(
            algebra.add(*(known_part(algebra, term, gaps) for term in terms)) for terms in by_phase
        )
        if set(parts) != {ZERO} and gaps.isdisjoint(algebra.symbols(time[0])):
            own = tuple(symbol for symbol in columns if symbol not in gaps)
            rows = cells[pattern_of.ravel() == index][:, ~pattern].tolist()
            symbols.append(scope.sample(parts, time, call, own, tuple(map(tuple, rows))))
    return algebra.add(*symbols)
