"""Dynamics, and the names with a prime: a state's rate, a control's slope, a second-order state."""

from dataclasses import replace

from quscp_dsl.language.expressions.matching import shape_error
from quscp_dsl.language.expressions.operators import is_bare_zero
from quscp_dsl.language.expressions.scope import Scope
from quscp_dsl.language.model import Exprs
from quscp_dsl.language.syntax.nodes import Statement
from quscp_dsl.language.syntax.text import Fault, SourceText, same_letters, shortened
from quscp_dsl.language.units.measure import BARE
from quscp_dsl.language.values.value import agree, mismatch

_HIGHEST_ORDER = 8


def first_order(source: SourceText, statements: list[Statement]) -> list[Statement]:
    """The statements with `x'' = f` as a new state named x', and two equations of first order.

    Any other name with a prime that is used gets a statement of its own, with the keyword "rate".
    Its operand, if it is a state's, is the right side of the dynamics.
    """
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
        if equation.order > _HIGHEST_ORDER:
            reason = f"the order of a derivative is limited to {_HIGHEST_ORDER}"
            raise source.error(reason, equation.start)
        names = [replace(equation.name, text=entry.title + "'" * n) for n in range(equation.order)]
        if entry is equation:
            sides = zip(names, [*names[1:], *entry.operands], strict=True)
            found += [replace(entry, name=name, operands=(rate,), order=1) for name, rate in sides]
        else:
            found.append(entry)
            if entry.keyword == "state":
                found += [Statement("state", equation.start, equation.end, it) for it in names[1:]]
    return found + _rate_statements(found)


def _rate_statements(statements: list[Statement]) -> list[Statement]:
    known = {same_letters(entry.title) for entry in statements if entry.keyword == "state"}
    sides = {same_letters(s.title): s.operands for s in statements[::-1] if s.keyword == "dynamics"}
    rates: dict[str, Statement] = {}
    lines = {entry.start: entry for entry in statements if entry.operands or entry.size}
    for part in (part for entry in lines.values() for part in entry.walk()):
        if part.kind == "name" and part.text.endswith("'") and same_letters(part.text) not in known:
            name = same_letters(part.text)
            rates.setdefault(
                name, Statement("rate", part.start, part.end, part, sides.get(name[:-1], ()))
            )
    return list(rates.values())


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
