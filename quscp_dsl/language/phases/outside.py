"""Constraints and outputs of a model with phases. What stands outside is read in each phase."""

from collections.abc import Iterator
from dataclasses import replace

from sympy import nan

from quscp_dsl.core.errors import ModelError
from quscp_dsl.language.expressions.reading import named_phase
from quscp_dsl.language.expressions.scope import Scope
from quscp_dsl.language.model import ByPhase, Constraint, Output, Relation
from quscp_dsl.language.semantics.constraints import constraint, require_varying
from quscp_dsl.language.syntax.nodes import Statement
from quscp_dsl.language.syntax.text import shortened
from quscp_dsl.language.values.algebra import ZERO


def constraints_by_phase(scope: Scope, statement: Statement) -> list[Constraint]:
    """The statement for each phase in which it varies. What does not vary is listed once."""
    home = scope.home_of(statement)
    if statement.keyword != "require":
        with scope.reading(home, home):
            return [constraint(scope, statement)]
    found, nodes = [], filter(None, (*statement.operands, statement.condition))
    for view in scope.covered(named_phase(scope, *nodes) or home):
        with scope.reading(view, home):
            found.append(
                replace(constraint(scope, statement, may_be_constant=True), phase=view.index)
            )
    if statement.window:
        relations = [it for entry in found for it in entry.relations]
        if not any(scope.varies([it.left, it.right]) for it in relations):
            require_varying(scope, statement, relations)
        found = [part for entry in found for part in _within_window(scope, entry)]
    return without_repeats(scope, found)


def _within_window(scope: Scope, entry: Constraint) -> Iterator[Constraint]:
    """A relation that is constant in its phase holds there, or else the window misses the phase."""
    assert entry.window and entry.phase is not None
    algebra, (first, last) = scope.algebra, entry.window
    start, end = scope.span(scope.phases[entry.phase]).values()
    closes = algebra.negate(algebra.largest(algebra.negate(last), algebra.negate(end)))
    overlap = algebra.largest(
        ZERO, algebra.add(closes, algebra.negate(algebra.largest(first, start)))
    )
    varying, constant = [], []
    for relation in entry.relations:
        sides = [relation.left, relation.right]
        known = scope.current_values(sides)
        if scope.varies(sides):
            varying.append(relation)
        elif known and (known[0] == known[1] or (known[0] < known[1] and relation.sense == "<=")):
            scope.rely_on(sides)
        else:
            left, right = (algebra.multiply(overlap, side) for side in sides)
            constant.append(replace(relation, left=left, right=right))
    yield replace(entry, relations=tuple(varying))
    yield replace(entry, relations=tuple(constant), window=None)


def without_repeats(scope: Scope, constraints: list[Constraint]) -> list[Constraint]:
    seen: set[Relation] = set()
    found = []
    for entry in constraints:
        constant = {it for it in entry.relations if not scope.varies([it.left, it.right])}
        kept = tuple(it for it in entry.relations if it not in seen)
        phase = None if constant.issuperset(kept) else entry.phase
        found.append(replace(entry, relations=kept, phase=phase))
        seen |= constant
    return found


def outputs_by_phase(scope: Scope, statements: list[Statement]) -> tuple[Output, ...]:
    """An output for each name. A series has an expression for each phase, or NaN."""
    return tuple(_merged(scope, name) for name in dict.fromkeys(it.title for it in statements))


def _merged(scope: Scope, name: str) -> Output:
    parts = [phase.outputs.get(name) for phase in scope.phases]
    present = [part for part in parts if part]
    for phase in () if present[0].is_algebraic else scope.phases:
        if (other := phase.declarations.get(name)) and other.keyword in ("state", "control"):
            title = shortened(phase.title)
            reason = f"'{shortened(name)}' is already a {other.keyword} of phase '{title}'"
            raise ModelError(reason, present[0].location)
    lines = {part.location for part in present}
    if not any(part.varies for part in present):
        if len({part.expressions for part in present}) == 1:
            return present[0]
        if len(lines) > 1 and any(
            scope.kinds_in(it.expressions) - {"param", "free"} for it in present
        ):
            line = present[0].location.line
            reason = f"'{shortened(name)}' is already an output of one value, on line {line}"
            raise ModelError(reason, max(lines, key=lambda it: it.line))
    lead = next((part for part in present if set(part.expressions) != {ZERO}), present[0])
    size = len(lead.expressions)
    for part in present:
        is_alike = len(part.expressions) == size and part.unit.si_text == lead.unit.si_text
        if not is_alike and set(part.expressions) != {ZERO}:
            reason = f"the output '{shortened(name)}' differs in size or unit from phase to phase"
            raise ModelError(reason, part.location)
    rows = [(part.expressions * size)[:size] if part else (nan,) * size for part in parts]
    series = tuple(ByPhase(*same, evaluate=False) for same in zip(*rows, strict=True))
    return replace(lead, expressions=series, varies=True)
