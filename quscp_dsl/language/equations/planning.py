"""Decide, from the syntax, which lines are equations and which rates they determine.

Each state whose rate the equations determine gets a line `x'' = UNKNOWN` of the highest order that
they use. From there on it is a state like any other, and the node of the kind "unknown" reads the
solution.
"""

from dataclasses import replace

from quscp_dsl.language.equations.uses import Uses
from quscp_dsl.language.syntax.nodes import Node, Statement
from quscp_dsl.language.syntax.text import SourceText, same_letters, shortened


def planned(source: SourceText, lists: list[list[Statement]]) -> list[list[Statement]]:
    """The statements of each phase, or of the whole, with a line for each implicit rate."""
    lists = [_without_replaced(_with_implicit_lines(own)) for own in lists]
    idle = [_without_unknowns(own) for own in lists]
    nowhere = set.intersection(*idle)  # such an equation stays, to be refused with its cause
    lists = [
        [it for it in own if it.phase is not None or it not in here - nowhere] if here else own
        for own, here in zip(lists, idle, strict=True)
    ]
    return [own + _unknown_rates(source, own) for own in lists]


def _with_implicit_lines(statements: list[Statement]) -> list[Statement]:
    """A line `NAME' = ...` is an equation if it needs its own rate, or if NAME is a `let`."""
    uses = Uses(statements)

    def converted(line: Statement) -> Statement:
        if line.keyword != "dynamics" or line.name is None:
            return line
        name = same_letters(line.title)
        left = replace(
            line.name, text=line.title + "'" * line.order, end=line.name.end + line.order
        )
        if uses.lines.get(name) is line:
            is_equation = name in uses.rates(uses.with_equations(uses.of(line.operands)))
        else:
            is_named = uses.is_a(name, "let", "output", "algebraic")
            is_equation = is_named and bool(uses.unknowns(uses.of([left])))
        if not is_equation:
            return line
        return replace(
            line, keyword="equation", name=None, operands=(left, *line.operands), order=1
        )

    return list(map(converted, statements))


def _without_replaced(statements: list[Statement]) -> list[Statement]:
    """A phase's own dynamics replace those from outside, whether either is a line or an equation.

    An equation is taken to be for the rates on its left side, where all of its rates have a line.
    """
    uses = Uses(statements)
    replaced = []
    for equation in (it for it in statements if it.keyword == "equation"):
        left, both = (
            uses.of(sides, 0, False) for sides in (equation.operands[:1], equation.operands)
        )
        if not uses.rates(both) <= uses.lines.keys():
            continue
        subjects = uses.rates(left) or (set() if uses.unknowns(both) else uses.rates(both))
        lines = [uses.lines[name] for name in subjects]
        if equation.phase is not None:
            replaced += [line for line in lines if line.phase is None]
        elif lines and all(line.phase is not None for line in lines):
            replaced.append(equation)
    return [it for it in statements if not any(it is other for other in replaced)]


def _without_unknowns(statements: list[Statement]) -> set[Statement]:
    uses = Uses(statements)
    equations = (it for it in statements if it.keyword == "equation")
    return {it for it in equations if not uses.unknowns(uses.of(it.operands))}


def _unknown_rates(source: SourceText, statements: list[Statement]) -> list[Statement]:
    uses = Uses(statements)
    lines: dict[str, Statement] = {}
    for equation in (it for it in statements if it.keyword == "equation"):
        used = uses.of(equation.operands)
        for name, order in sorted(it for it in used if it[1] and it[0] in uses.unknowns({it})):
            if uses.is_a(name, "algebraic"):
                shown = shortened(name)
                raise source.error(
                    f"this needs the rate of the algebraic variable '{shown}', which these "
                    f"equations fix in turn; declare '{shown}' a state, with a value at the start",
                    equation.start,
                )
            if name not in lines or order > lines[name].order:
                own = Node("name", name, equation.start, equation.start)
                rate = Node("unknown", name + "'" * order, equation.start, equation.end)
                lines[name] = replace(
                    equation, keyword="dynamics", name=own, operands=(rate,), order=order
                )
    return list(lines.values())
