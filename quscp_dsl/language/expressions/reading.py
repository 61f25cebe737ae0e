"""Read an expression at an end of time, or along it, in the phases that this refers to."""

from dataclasses import replace

from quscp_dsl.core.errors import suggestion
from quscp_dsl.language.expressions.names import Namespace
from quscp_dsl.language.expressions.scope import Scope
from quscp_dsl.language.primitives import SPAN_FUNCTIONS
from quscp_dsl.language.syntax.nodes import Node
from quscp_dsl.language.syntax.text import Absent, Fault, shortened
from quscp_dsl.language.values.value import Scalar, Value, by_component, shared_measure


def read_at_end(scope: Scope, end: str, node: Node, place: Node) -> Value:
    """The value at the `initial` or `final` end of where it is written."""
    view = scope.covered(scope.home)[0 if end == "initial" else -1]
    with scope.reading(view, end=end):
        return scope.at_end(end, scope.evaluate(node), place)


def end_value(scope: Scope, call: Node) -> Value:
    """`initial(...)` or `final(...)`."""
    value = read_at_end(scope, call.text, replace(call, kind="group"), call)
    scope.require_finite(value, call)
    return value


def member(scope: Scope, node: Node) -> Value:
    """`boost.x`: at that end of boost inside `initial` or `final`, and otherwise along it."""
    phase, end, view = scope.phase_named[node.children[0].text], scope.end, scope.view
    with scope.reading(phase):
        value = scope.lookup(node.text)
        if end:
            return scope.at_end(end, value, node)
    if view is not phase and scope.varies(value.expressions):
        name = scope.quoted(node)[1:-1]
        raise Absent(
            f"{name} has values only along phase '{shortened(phase.title)}': here, write "
            f"initial({name}), final({name}), integral({name}) or at(TIME, {name})"
        )
    return value


def duration(scope: Scope, call: Node) -> Value:
    (name,) = call.children
    if name.kind != "word":
        titles = [phase.title for phase in scope.phases]
        hint = suggestion(name.text, titles) or f": {', '.join(titles) or 'the model has none'}"
        reason = f"expected the name of a phase, not {scope.quoted(name)}{shortened(hint)}"
        raise scope.source.error(reason, name.start)
    length = scope.phase_named[name.text].duration
    assert length, "durations are declared before what uses them"
    return length


def named_phase(scope: Scope, *nodes: Node) -> Namespace | None:
    """The one phase along which the expressions are to be read, as they name its variables."""
    pending, named = list(nodes), set()
    while pending:
        node = pending.pop()
        if node.kind == "member":
            phase = scope.phase_named[node.children[0].text]
            value = phase.values.get(phase.resolve(node.text) or "")
            named |= {phase} if value and scope.varies(value.expressions) else set()
        elif node.kind != "call" or node.text not in SPAN_FUNCTIONS or scope.callable(node.text):
            pending.extend(node.children)
    return named.pop() if len(named) == 1 else None


def read_along(scope: Scope, node: Node) -> tuple[Namespace, list[Value]]:
    """Where the expression is read, and its value in each phase there, in one shape and unit."""
    where, values = named_phase(scope, node) or scope.home, []
    for view in scope.covered(where):
        with scope.reading(view):
            values.append(scope.evaluate(node))
        scope.require_finite(values[-1], node)
        for expression in values[-1].expressions:
            scope.require_own(scope.algebra.symbols(expression), view)
    return where, values if len(values) == 1 else _alike(values)


def _alike(values: list[Value]) -> list[Value]:
    if len({value.layout for value in values if len(value) > 1}) > 1:
        raise Fault("shape mismatch: this has one size in one phase, and another in another")

    def unified(index: int) -> Value:
        def picked(*same: Scalar) -> Scalar:
            measure = shared_measure(same, "phase's value")
            is_variable = all(it.is_variable and it.measure == measure for it in same)
            return Scalar(same[index].expression, measure, is_variable=is_variable)

        return by_component(picked, values, "this")

    return list(map(unified, range(len(values))))


def integral(scope: Scope, call: Node) -> Value:
    where, values = read_along(scope, replace(call, kind="group"))

    def integrated(*same: Scalar) -> Scalar:
        measure = same[0].measure and same[0].measure.times(scope.time_measure)
        parts = tuple(scalar.expression for scalar in same)
        return Scalar(scope.integral(call, parts, where.index), measure)

    return by_component(integrated, values, "integral")
