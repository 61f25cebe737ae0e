"""`(EXPR for i in A .. B)`: the expression is evaluated for each pass, and the values joined."""

from collections.abc import Iterator, Sequence

from sympy import Integer

from quscp_dsl.core.errors import ModelError
from quscp_dsl.language.expressions.rows import DataRow, DataSet
from quscp_dsl.language.expressions.scope import Scope
from quscp_dsl.language.limits import MAX_LOOP_PASSES
from quscp_dsl.language.syntax.nodes import Node
from quscp_dsl.language.syntax.text import Fault, shortened
from quscp_dsl.language.units.measure import BARE
from quscp_dsl.language.values.value import Scalar, Value, single

_FORECAST_AFTER = 20  # passes; their cost then tells whether the rest can fit the limit


def data_of(scope: Scope, loop: Node) -> DataSet | None:
    """The data that the loop runs over, if it does."""
    source = loop.children[0]
    name = scope.resolve(source.text) if source.kind == "name" and not loop.children[1:] else None
    return scope.data.get(name or "")


def generated(scope: Scope, body: Node, loops: Sequence[Node]) -> list[Scalar]:
    """The components that `body` gives in these loops. The last loop runs fastest."""
    if not loops:
        value = scope.evaluate(body, may_be_empty=True)
        if min(value.layout) > 1:
            raise scope.source.error(
                f"a loop makes a vector, but this is {value.shape}", body.start
            )
        return list(value.scalars)
    loop, around, spent = loops[0], scope.passes, scope.algebra.spent
    count, items = _passes(scope, loop)
    if around * count > MAX_LOOP_PASSES:
        reason = f"a loop, with those around it, is limited to {MAX_LOOP_PASSES:,} passes"
        raise scope.source.error(f"{reason}, and this has {around * count:,}", loop.start)
    scalars: list[Scalar] = []
    outer, scope.passes = scope.locals, around * count
    try:
        for done, item in enumerate(items):
            if done == _FORECAST_AFTER:
                scope.algebra.foresee((scope.algebra.spent - spent) * (count - done) // done)
            scope.locals = {**outer, loop.text: item}
            try:
                scalars += generated(scope, body, loops[1:])
            except ModelError as error:
                raise noted(error, _described(loop, item)) from None
            if isinstance(item, DataRow):
                item.close()
    finally:
        scope.locals, scope.passes = outer, around
    return scalars


def noted(error: ModelError, context: str) -> ModelError:
    """The error, with the pass or the call in which it arose. Only the innermost few are named."""
    if not context or error.reason.count(" (in ") > 2:
        return error
    return type(error)(f"{error.reason} (in {context})", error.location)


def _described(loop: Node, item: Value | DataRow) -> str:
    if isinstance(item, DataRow):
        return f"the pass for {item}" if item.index else ""
    (expression,) = item.expressions
    return f"the pass with {shortened(loop.text)} = {expression}" if expression.is_Integer else ""


def _passes(scope: Scope, loop: Node) -> tuple[int, Iterator[Value | DataRow]]:
    if (data := data_of(scope, loop)) is not None:
        return len(data), (DataRow(scope, data, index) for index in range(len(data)))
    if len(loop.children) == 1:
        vector = scope.evaluate(loop.children[0])
        if not vector.is_vector or min(vector.layout) > 1:
            reason = f"a loop runs over 'FIRST .. LAST', data or a vector, not {vector.shape}"
            raise scope.source.error(reason, loop.children[0].start)
        return len(vector), map(single, vector.scalars)
    first, last = (scope.whole(end, "an end of a loop") for end in loop.children)
    if last < first and not any(part.kind in ("name", "local", "pass") for part in loop.walk()):
        raise Fault(f"a loop counts upwards, so {first} .. {last} never runs")
    numbers = (single(Scalar(Integer(n), BARE, is_plain=True)) for n in range(first, last + 1))
    return max(last - first + 1, 0), numbers
