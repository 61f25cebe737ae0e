"""Read an expression at an end of time, or along it, in the phases that this refers to."""

from collections.abc import Iterator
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
        value = scope.at_end(end, scope.evaluate(node), place)
        if scope.phases:
            _note_mixed_ends(scope, end, node)
    return value


def _note_mixed_ends(scope: Scope, end: str, node: Node) -> None:
    """In `final(boost.T / m)`, only T is read at the end of boost."""
    other, parts = named_phase(scope, node), list(own_parts(scope, node))
    if other is None or other is scope.view:
        return
    named = {part.text for part in parts if part.kind == "member"}
    for part in parts:
        if part.kind == "name" and part.text not in named and _varies(scope, scope.view, part.text):
            name, here, there = map(shortened, (part.text, scope.view.title, other.title))
            scope.note(
                f"reads {name} at the {'start' if end == 'initial' else 'end'} of {here}, not of "
                f"{there}; write {there}.{name} or {here}.{name}",
                part,
            )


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
    members = (part for part in own_parts(scope, *nodes) if part.kind == "member")
    pairs = ((scope.phase_named[part.children[0].text], part.text) for part in members)
    named = {phase for phase, name in pairs if _varies(scope, phase, name)}
    return named.pop() if len(named) == 1 else None


def own_parts(scope: Scope, *nodes: Node) -> Iterator[Node]:
    """Their nodes, but for the arguments of `final` and the like, which are read elsewhere."""
    pending = list(reversed(nodes))
    while pending:
        node = pending.pop()
        yield node
        if node.kind != "call" or node.text not in SPAN_FUNCTIONS or scope.callable(node.text):
            pending.extend(reversed(node.children))


def _varies(scope: Scope, phase: Namespace, name: str) -> bool:
    value = phase.values.get(phase.resolve(name) or "")
    return value is not None and scope.varies(value.expressions)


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
