"""Expressions of discrete variables: a choice by index, and counts of switches and starts."""

import math
from collections.abc import Sequence
from itertools import product

from sympy import Expr, Rational

from quscp_dsl.language.expressions.conditions import selected
from quscp_dsl.language.expressions.matching import fitted
from quscp_dsl.language.expressions.names import Namespace
from quscp_dsl.language.expressions.reading import named_phase
from quscp_dsl.language.expressions.scope import Scope
from quscp_dsl.language.limits import MAX_CHOICES
from quscp_dsl.language.model import Switches
from quscp_dsl.language.syntax.nodes import Node
from quscp_dsl.language.syntax.text import AbsentError, Fault, shortened
from quscp_dsl.language.units.measure import BARE
from quscp_dsl.language.values.indexing import Subscript, indexed
from quscp_dsl.language.values.value import Scalar, Value, by_component, single


def chosen(scope: Scope, node: Node) -> Value | None:
    """`value[mode]`, or None if no subscript is discrete.

    It is a balanced tree of `Select` terms, which compare the index with the midpoints between
    its possible values.
    """
    child, *subscripts = node.children
    found = {it: scope.evaluate(it) for it in subscripts if it.kind != "slice"}
    options = {it: own for it, value in found.items() if (own := _possible(scope, it, value))}
    value = scope.evaluate(child) if options else None
    if value is None or not (value.is_vector or value.columns):
        return None
    if any(len(item) > 1 for item in value.items) and child.kind == "group":
        raise Fault(
            "vectors side by side are joined into one; to choose among them, make them the rows "
            "of a matrix, as in (a; b; c)[mode]"
        )

    def picked(known: Sequence[Subscript], among: Sequence[int] | None = None) -> Value:
        if len(known) == len(subscripts):
            return indexed(value, known, scope.quoted(child))
        subscript = subscripts[len(known)]
        if subscript not in options:
            return picked([*known, scope.subscript(subscript)])
        among = among or options[subscript]
        if len(among) == 1:
            return picked([*known, among[0]])
        half = len(among) // 2
        midpoint = Rational(among[half - 1] + among[half], 2)
        test = scope.algebra.compare(found[subscript].expressions[0], midpoint)
        return selected(scope, test, [picked(known, among[half:]), picked(known, among[:half])])

    return picked([])


def _possible(scope: Scope, node: Node, index: Value) -> list[int]:
    """The values that a subscript can take, in order; none if it uses no discrete variable."""
    symbols = sorted(scope.algebra.symbols(index.expressions[0]) & scope.choices.keys(), key=str)
    if math.prod(len(scope.choices[symbol]) for symbol in symbols) > MAX_CHOICES:
        reason = f"an index is limited to {MAX_CHOICES:,} combinations of discrete values"
        raise scope.source.error(reason, node.start)
    found = set()
    for values in product(*(scope.choices[it] for it in symbols)) if symbols else ():
        changes = dict(zip(symbols, values, strict=True))
        with scope.source.at(node.start):
            scalars = (
                Scalar(scope.algebra.substitute(it.expression, changes), it.measure)
                for it in index.scalars
            )
            found.add(scope.whole_number(index.holding(scalars), "an index"))
    if found and min(found) < 0:
        reason = f"{scope.quoted(node)} can be {min(found)}, but a choice counts from 0"
        raise scope.source.error(reason, node.start)
    return sorted(found)


def discrete_controls(scope: Scope, node: Node, what: str) -> list[tuple[Namespace, Value]]:
    """The discrete control, or a vector of them, in each phase that has it as one."""
    found, absence = [], None
    for phase in scope.covered(named_phase(scope, node) or scope.home):
        try:
            with scope.reading(phase):
                value = scope.evaluate(node)
        except AbsentError as error:
            absence = absence or error
            continue
        if all(it in scope.choices and scope.kinds[it] == "control" for it in value.expressions):
            found.append((phase, value))
        elif scope.varies(value.expressions):
            found.clear()
            break
    if not found:
        raise absence or scope.source.error(
            f"{what} takes a discrete control, such as 'control w in {{0, 1}}', and "
            f"{scope.quoted(node)} is not one",
            node.start,
        )
    return found


def own_value(scope: Scope, control: Scalar, subject: Node, node: Node, what: str) -> Expr:
    """The one of the control's listed values that `node` means, in `what(subject = node)`."""
    name = scope.quoted(subject)[1:-1]
    value = fitted(scope, single(control), name, node)
    scope.require_only(value, {"param"}, node, f"the value in {what}() may use only params")
    own = scope.choices[control.expression]
    for choice in own:
        if math.isclose(scope.numbers(choice), scope.numbers(value.expressions[0]), rel_tol=1e-9):
            if choice != value.expressions[0]:
                scope.rely_on([choice, *value.expressions])
            return choice
    factor = (control.measure or BARE).unit.factor
    listed = shortened(", ".join(f"{scope.numbers(it) / factor:.12g}" for it in own))
    reason = f"'{name}' never takes the value {scope.quoted(node)}: its values are {listed}"
    raise scope.source.error(reason, node.start)


def switches(scope: Scope, call: Node) -> Value:
    return _changes(scope, call, call.children[0], None)


def starts(scope: Scope, call: Node) -> Value:
    (argument,) = call.children
    if (argument.kind, argument.text) != ("condition", "="):
        reason = "expected a discrete control and one of its values, as in starts(w = 1)"
        raise scope.source.error(reason, argument.start)
    return _changes(scope, call, *argument.children)


def _changes(scope: Scope, call: Node, subject: Node, target: Node | None) -> Value:
    """How often a control changes, or changes to the value `target`.

    Outside the phases, it is the sum of the counts within each and between them.
    """

    def counted(scalar: Scalar, with_start: bool) -> Expr:
        control, value = scalar.expression, None
        name = shortened(scope.owners[control])
        if target:
            value = own_value(scope, scalar, subject, target, call.text)
            name += f" = {scope.numbers(value) / (scalar.measure or BARE).unit.factor:.12g}"
        if (key := (control, with_start, value)) not in scope.switches:
            text = f"{call.text}({name})"
            (symbol,) = scope.new_symbols("switches", text, 1, False)
            location, phase = scope.source.location(call.start), scope.phase_of[control]
            scope.switches[key] = Switches(
                symbol, control, text, location, phase, with_start, value
            )
        return scope.switches[key].symbol

    def total(*controls: Scalar) -> Scalar:
        counts = (counted(it, number > 0) for number, it in enumerate(controls))
        return Scalar(scope.algebra.add(*counts), BARE)

    controls = [value for _, value in discrete_controls(scope, subject, call.text)]
    return by_component(total, controls, call.text)


def dwell(scope: Scope, call: Node) -> Value:
    raise Fault(
        "dwell is no value: it stands alone against a time, as in 'require dwell(w) >= 0.8'"
    )
