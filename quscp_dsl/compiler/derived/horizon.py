"""A model restated as a controller's `Variant`."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace

import sympy

from quscp_dsl.compiler.derived.rows import Row, constant_symbols, limit_rows, rooms_of
from quscp_dsl.compiler.derived.stages import factor_of
from quscp_dsl.compiler.derived.variants import MEASURED, PAST, PREVIOUS, WEIGHTS, Span, Variant
from quscp_dsl.core.dates import DATE_UNIT
from quscp_dsl.core.errors import ModelError
from quscp_dsl.core.unit import NO_UNIT
from quscp_dsl.language.model import (
    Compare,
    Constraint,
    Integral,
    Largest,
    Model,
    Objective,
    Param,
    Relation,
    Select,
    Variable,
)
from quscp_dsl.language.semantics.builder import build_model
from quscp_dsl.language.syntax.nodes import Node, Statement
from quscp_dsl.language.syntax.parser import parse_statements
from quscp_dsl.language.syntax.text import SourceText
from quscp_dsl.language.walk import replaced, symbols_of

Changes = Mapping[sympy.Expr, sympy.Expr]


def restated(written: Model, variant: Variant) -> Model:
    """`written` must have no phases."""
    model = _with_clock(written, variant.span)
    model = replace(model, controls=tuple(replace(it, held=True) for it in model.controls))
    if variant.span is Span.RUN:
        return _without_samples(model)
    model = replace(model, constraints=tuple(_gated(model, it) for it in model.constraints))
    model = _from_measurement(_with_first_values(model, variant.span), variant.remembers)
    if variant.span is Span.SHRINKING:
        model = _with_past(model)
    return _softened(model) if variant.is_soft else model


def _with_clock(written: Model, span: Span) -> Model:
    """The model read again, with the clock added to the times that `span` moves.

    This is done on the syntax tree, because `final(...)` and `at(...)` put their time in place of
    the time's symbol as they are read. A plain number stands for a time only while it is alone, so
    one that refuses the clock is given the time's unit, and the model is read once more.
    """
    source, unit = SourceText(written.text, written.file), written.time.unit.text
    statements, plain, moved = parse_statements(source), set(), {}

    def later(node: Node) -> Node:
        start, end, first = node.start, node.end, node
        is_number = not any(it.kind in ("name", "local", "unit", "call") for it in node.walk())
        if unit and (is_number or start in plain):
            first = _with_unit(Node("group", "", start, end, (node,), node.depth + 1), unit)
        moved[source.location(start)] = start
        clock = Node("name", span.value, start, end)
        return Node("sum", "++", start, end, (first, clock), first.depth + 1)

    zero = Node("number", "0", 0, 0)
    zero = _with_unit(zero, "day" if unit == DATE_UNIT else unit) if unit else zero
    clock = Statement("param", 0, 0, Node("name", span.value, 0, 0), (zero,))
    while True:
        own = [clock, *(_moved(it, span, later) for it in statements)]
        try:
            return build_model(source, own, written.text, written.files, written.settings)
        except ModelError as error:
            if (start := moved.get(error.location)) is None or start in plain:
                raise
            plain.add(start)


def _with_unit(node: Node, unit: str) -> Node:
    children = node, Node("unit", unit, node.start, node.end)
    return Node("quantity", "", node.start, node.end, children, node.depth + 1)


def _moved(statement: Statement, span: Span, later: Callable[[Node], Node]) -> Statement:
    def in_samples(node: Node) -> Node:
        children = tuple(map(in_samples, node.children))
        if node.kind == "call" and node.text == "at" and children:
            children = later(children[0]), *children[1:]
        return replace(node, children=children)

    if statement.keyword == "time":
        first, last = statement.operands
        ends = first if span is Span.RUN else later(first)
        return replace(statement, operands=(ends, last if span is Span.SHRINKING else later(last)))
    if span is not Span.RECEDING:
        return statement
    return replace(statement, operands=tuple(map(in_samples, statement.operands)))


def _without_samples(model: Model) -> Model:
    """Without what the problem asks of times within a horizon, which a whole run lacks."""
    samples, goal = {it.symbol for it in model.samples}, model.objective
    constraints = tuple(
        it for it in model.constraints if not any(_symbols(own) & samples for own in it.relations)
    )
    is_sampled = goal and symbols_of(goal.expression) & samples
    return replace(model, constraints=constraints, objective=None if is_sampled else goal)


def _symbols(relation: Relation) -> set[sympy.Symbol]:
    return symbols_of(relation.left, relation.right)


def _added_param(model: Model, name: str, count: int) -> Param:
    symbols = tuple(sympy.symbols(f"{name.replace(' ', '_')}:{count}", real=True))
    return Param(name, symbols, True, NO_UNIT, (sympy.S.Zero,) * count, model.time.location)


def _gated(model: Model, constraint: Constraint) -> Constraint:
    """With its window as a test in each row, since a window's edges would be nodes of their own."""
    if not constraint.window or any(it.cases for it in constraint.relations):
        return constraint
    if symbols_of(*constraint.window) & {own for it in model.frees for own in it.symbols}:
        return constraint
    first, last = (Compare(model.time.symbol, it) for it in constraint.window)
    inside, zero, relations = sympy.S.Half - first * last, sympy.S.Zero, []
    for relation in constraint.relations:
        is_equality = relation.sense == "="
        left, right = relation.left, relation.right
        for room in [right - left] if is_equality else rooms_of(left, right):
            gated = Select(inside, room, zero if is_equality else sympy.S.One)
            relations.append(replace(relation, left=zero, right=gated))
    return replace(constraint, relations=tuple(relations), window=None)


def _with_first_values(model: Model, span: Span) -> Model:
    """With each `at()` of the model's first time as `initial()`, as it was before the clock."""
    (clock,) = next(it.symbols for it in model.params if it.name == span)
    start = model.time.start.subs(clock, 0)
    moving = (*model.states, *model.controls)
    first = {own: end for it in moving for own, end in zip(it.symbols, it.initial, strict=True)}
    changes = {
        it.symbol: replaced(it.expression, first)
        for it in model.samples
        if not it.columns and it.time == start
    }
    goal = model.objective
    goal = goal and replace(goal, expression=replaced(goal.expression, changes))
    return replace(model, constraints=_substituted(model.constraints, changes), objective=goal)


def _substituted(constraints: Iterable[Constraint], changes: Changes) -> tuple[Constraint, ...]:
    def substituted(relation: Relation) -> Relation:
        left, right = (replaced(it, changes) for it in (relation.left, relation.right))
        return replace(relation, left=left, right=right)

    return tuple(replace(it, relations=tuple(map(substituted, it.relations))) for it in constraints)


def _from_measurement(model: Model, remembers: bool) -> Model:
    """With the first states fixed to `MEASURED`, in place of the conditions on first values."""
    states = [(own, state) for state in model.states for own in state.initial]
    measured = _added_param(model, MEASURED, len(states))
    previous = _added_param(model, PREVIOUS, sum(len(it.symbols) for it in model.controls))
    first = {own for it in (*model.states, *model.controls) for own in it.initial}
    fixed = constant_symbols(model)

    def stays(relation: Relation) -> bool:
        return not (_symbols(relation) & first and _symbols(relation) <= first | fixed)

    constraints = [
        replace(it, relations=tuple(filter(stays, it.relations))) for it in model.constraints
    ]
    relations = tuple(
        Relation(own, "=", value, state.unit)
        for (own, state), value in zip(states, measured.symbols, strict=True)
    )
    constraints.append(Constraint(None, relations, "the measurement", model.time.location))
    controls: list[Variable] = []
    for control in model.controls:
        start = sum(len(it.symbols) for it in controls)
        before = previous.symbols[start : start + len(control.symbols)]
        controls.append(
            replace(control, before=before) if remembers and control.slopes else control
        )
    return replace(
        model,
        params=(*model.params, measured, previous),
        controls=tuple(controls),
        constraints=tuple(it for it in constraints if it.relations),
    )


def _with_past(model: Model) -> Model:
    """With `integral()` and `initial()` of the whole span, and not of the part that is left.

    A budget would otherwise be granted afresh at each step. An integral that is only added to the
    objective needs no past.
    """
    totals = [it.symbol for it in model.integrals]
    first = [own for it in model.states for own in it.initial]
    past = _added_param(model, PAST, len(totals) + len(first))
    changes = {own: own + spent for own, spent in zip(totals, past.symbols, strict=False)}
    changes |= zip(first, past.symbols[len(totals) :], strict=True)

    *own, measurement = model.constraints
    goal, params = model.objective, {own for it in model.params for own in it.symbols}
    if goal:
        added = {it for it in totals if factor_of(it, goal.expression, params) is not None}
        in_goal = {symbol: value for symbol, value in changes.items() if symbol not in added}
        goal = replace(goal, expression=replaced(goal.expression, in_goal))
    whole = replace(
        model,
        constraints=(*_substituted(own, changes), measurement),
        dynamics=tuple(
            replace(it, rates=tuple(replaced(rate, changes) for rate in it.rates))
            for it in model.dynamics
        ),
        integrals=tuple(
            replace(it, integrand=replaced(it.integrand, changes)) for it in model.integrals
        ),
        objective=goal,
    )
    return model if whole == model else replace(whole, params=(*model.params, past))


def _softened(model: Model) -> Model:
    """With each row that may give way as the penalty `(weight * violation)^2`.

    That of a path row is integrated. `WEIGHTS` has two entries for each of `limit_rows`.
    """
    rows = limit_rows(model)
    weights = _added_param(model, WEIGHTS, 2 * len(rows))
    last = {own: end for it in model.states for own, end in zip(it.symbols, it.final, strict=True)}

    margins = weights.symbols[len(rows) :]

    def penalty(is_final: bool) -> sympy.Expr:
        return sympy.Add(*(
            _squared_violation(row, weight, margin, last if is_final else {})
            for row, weight, margin in zip(rows, weights.symbols, margins, strict=False)
            if row.limit.may_give_way and row.limit.is_final == is_final
        ))  # fmt: skip

    place, total = model.time.location, sympy.Symbol("horizon_penalty", real=True)
    integral = Integral(total, penalty(False), "the limits that give way", place)
    goal = model.objective or Objective(sympy.S.Zero, False, NO_UNIT, "", place)
    cost = (total + penalty(True)) * (-1 if goal.maximize else 1)
    soft = {row.relation for row in rows if row.limit.may_give_way}
    constraints = (
        replace(it, relations=tuple(own for own in it.relations if own not in soft))
        for it in model.constraints
    )
    states = (
        replace(it, lower=(-sympy.oo,) * len(it.symbols), upper=(sympy.oo,) * len(it.symbols))
        for it in model.states
    )
    return replace(
        model,
        params=(*model.params, weights),
        states=tuple(states),
        integrals=(*model.integrals, integral),
        constraints=tuple(it for it in constraints if it.relations),
        objective=replace(goal, expression=goal.expression + cost),
    )


def _squared_violation(
    row: Row, weight: sympy.Expr, margin: sympy.Expr, changes: Changes
) -> sympy.Expr:
    room = replaced(row.room, changes)
    if row.relation and row.relation.sense == "=":  # each of its two rows has half of it
        return (weight * room) ** 2 / 2
    return (weight * Largest(margin - room, sympy.S.Zero)) ** 2
