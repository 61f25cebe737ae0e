"""Dynamics, and the names with a prime: a state's rate, a control's slope, a second-order state."""

from dataclasses import replace

from quscp_dsl.language.equations.uses import HIGHEST_ORDER, Uses
from quscp_dsl.language.expressions.matching import shape_error
from quscp_dsl.language.expressions.operators import is_bare_zero
from quscp_dsl.language.expressions.scope import Scope
from quscp_dsl.language.model import Exprs
from quscp_dsl.language.syntax.nodes import Node, Statement
from quscp_dsl.language.syntax.text import Fault, SourceText, same_letters, shortened
from quscp_dsl.language.units.measure import BARE
from quscp_dsl.language.values.value import agree, mismatch


def first_order(source: SourceText, statements: list[Statement]) -> list[Statement]:
    """The statements with `x'' = f` as a new state named x', and two equations of first order."""
    states = {same_letters(entry.title) for entry in statements if entry.keyword == "state"}
    equations: dict[str, Statement] = {}
    for entry in statements:
        if entry.keyword == "dynamics" and same_letters(entry.title) in states:
            equations.setdefault(same_letters(entry.title), entry)
    found: list[Statement] = []
    for entry in statements:
        equation = equations.get(same_letters(entry.title))
        if equation is None or equation.name is None or equation.order == 1:
            found.append(entry)
            continue
        if equation.order > HIGHEST_ORDER:
            reason = f"the order of a derivative is limited to {HIGHEST_ORDER}"
            raise source.error(reason, equation.start)
        names = [replace(equation.name, text=entry.title + "'" * n) for n in range(equation.order)]
        if entry is equation:
            sides = zip(names, [*names[1:], *entry.operands], strict=True)
            found += [replace(entry, name=name, operands=(rate,), order=1) for name, rate in sides]
        else:
            found.append(entry)
            if entry.keyword == "state":
                found += [Statement("state", equation.start, equation.end, it) for it in names[1:]]
    return found


def primed_names(statements: list[Statement]) -> dict[str, Node]:
    """The first use of each name with a prime."""
    found: dict[str, Node] = {}
    lines = {entry.start: entry for entry in statements if entry.operands or entry.size}
    for part in (part for entry in lines.values() for part in entry.walk()):
        if part.kind in ("name", "member") and part.text.endswith("'"):
            for order in range(min(part.text.count("'"), 2 * HIGHEST_ORDER), 0, -1):
                name = part.text.rstrip("'") + "'" * order  # x'' is the rate of x'
                found.setdefault(same_letters(name), replace(part, text=name))
    return found


def rate_statements(
    statements: list[Statement], written: list[Statement], primed: dict[str, Node]
) -> list[Statement]:
    """A statement with the keyword "rate" for each of the `primed` names that is no state.

    The operand of a state's rate is the right side of its dynamics. Any other rate is found by the
    chain rule, and has as operands the names of the states' rates that it may need for that.
    `statements` are in first order, and `written` are the same as they were before.
    """
    known = {same_letters(entry.title) for entry in statements if entry.keyword == "state"}
    equations = {same_letters(s.title): s for s in statements[::-1] if s.keyword == "dynamics"}
    uses, rates = Uses(written), {}
    pending = [*primed_names([it for it in written if it.keyword == "equation"]).items()]
    pending += reversed(primed.items())
    while pending:
        name, use = pending.pop()
        if name in known or name in rates:
            continue
        own = equations.get(name[:-1]) or Statement("dynamics", 0, 0)
        if name[:-1] not in known:
            own = replace(own, operands=tuple(_rates_needed(uses, replace(use, kind="name"))))
            pending += [(it.text, it) for it in own.operands]
        rates[name] = Statement("rate", use.start, use.end, use, own.operands, phase=own.phase)
    return list(rates.values())


def _rates_needed(uses: Uses, rate: Node) -> list[Node]:
    used = uses.of([rate])
    for name, order in list(used):  # a derivative of an implicit rate differentiates the equations
        line = uses.lines.get(name)
        if line and line.operands[0].kind == "unknown" and order > line.order:
            used |= uses.of_equations()
    states = sorted(uses.rates(uses.with_equations(used)) & uses.lines.keys())
    return [replace(rate, text=name + "'" * uses.lines[name].order, children=()) for name in states]


def checked_rates(scope: Scope, name: str, statement: Statement) -> Exprs:
    """The right side of a state's dynamics, with one rate for each of its components."""
    (node,) = statement.operands
    state, rate = scope.values[name], scope.evaluate(node)
    scope.require_finite(rate, node)
    if rate.layout != state.layout and not is_bare_zero(rate):
        raise shape_error(scope, state, rate, f"'{shortened(name)}'", node)
    own = state.scalars[0].measure or BARE
    with scope.source.at(node.start):
        needed = own.times(scope.time_measure.to_power(-1))
        for scalar in rate.scalars:
            if not agree(needed, scalar.measure):
                fault = mismatch(f"{shortened(name)}'", needed, scope.quoted(node), scalar.measure)
                bare = [name.rstrip("'")] * (own == BARE)
                bare += [scope.time.name] * (scope.time_measure == BARE)
                hints = [f"'{shortened(entry)}' is declared without a unit" for entry in bare]
                raise Fault("; ".join([str(fault), *hints]))
    return rate.expressions * (len(state) // len(rate))
