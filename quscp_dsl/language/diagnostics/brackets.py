"""Warn where square brackets hold a unit that was probably meant as a size or an index."""

from collections.abc import Iterator

from quscp_dsl.language.expressions.scope import Scope
from quscp_dsl.language.syntax.nodes import Node, Statement
from quscp_dsl.language.syntax.resolve import words_in
from quscp_dsl.language.syntax.text import shortened


def note_sizes_read_as_units(scope: Scope, statements: list[Statement]) -> None:
    """`state x[N]` is in newtons, even in a model with `param N = 40`."""
    for line in {statement.start: statement for statement in statements}.values():
        for unit, meant in _units_in(line):
            words = sorted(words_in(unit.text))
            if words and all(_is_whole_param(scope, word) for word in words):
                scope.note(
                    f"reads [{shortened(unit.text)}] as a unit, not as {meant}; for {meant}, give "
                    f"the param {shortened(words[0])} a name that is no unit, such as n",
                    unit,
                )


def _units_in(line: Statement) -> Iterator[tuple[Node, str]]:
    if line.unit and not line.size and line.keyword in ("param", "free", "state", "control"):
        yield line.unit, "a size"
    for part in line.walk():
        if part.kind == "quantity" and part.children[0].kind != "number":
            operand, unit = part.children
            if operand.end == unit.start:
                yield unit, "an index"


def _is_whole_param(scope: Scope, word: str) -> bool:
    name = scope.outer.resolve(word)
    if name is None or scope.declarations[name].keyword != "param":
        return False
    value = scope.values[name]
    measure = value.scalars[0].measure
    has_unit = measure is not None and bool(measure.unit.text)
    return not (value.is_vector or has_unit) and scope.numbers(value.expressions[0]).is_integer()
