"""Point out what is legal in a model but probably not meant."""

from collections.abc import Iterable, Iterator

import sympy

from quscp_dsl.language.diagnostics.bare_numbers import bare_numbers
from quscp_dsl.language.model import Model
from quscp_dsl.language.semantics.numeric import at_defaults
from quscp_dsl.language.syntax.nodes import CONSTANTS, Statement
from quscp_dsl.language.syntax.text import same_letters


def notes(model: Model, statements: list[Statement]) -> list[str]:
    return [
        *_unused(model, statements),
        *_ends(model),
        *bare_numbers(model),
        *(
            f"the param {param.name} is an exponent that sets a unit, so --set cannot change it"
            for param in model.fixed_params
        ),
        *(
            f"{statement.title} is declared here, which hides the built-in constant"
            for statement in statements
            if statement.title in CONSTANTS and statement.keyword in ("param", "let")
        ),
    ]


def misreading_warnings(model: Model) -> tuple[str, ...]:
    """The notes that say a line probably means something else than intended, as sentences."""
    return tuple(f"{note[0].upper()}{note[1:]}." for note in bare_numbers(model))


def _symbols_in(expressions: Iterable[sympy.Expr]) -> set[sympy.Symbol]:
    """Visits each shared part once, which `free_symbols` does not."""
    seen: set[sympy.Expr] = set()
    pending = list(expressions)
    while pending:
        part = pending.pop()
        if part not in seen:
            seen.add(part)
            pending.extend(part.args)
    return {part for part in seen if part.is_Symbol}


def _constraint_sides(model: Model) -> list[sympy.Expr]:
    relations = (relation for entry in model.constraints for relation in entry.relations)
    return [side for relation in relations for side in (relation.left, relation.right)]


def _unused(model: Model, statements: list[Statement]) -> Iterator[str]:
    expressions = [model.time.start, model.time.end, *_constraint_sides(model)]
    expressions += [rate for dynamics in model.dynamics for rate in dynamics.rates]
    expressions += [model.objective.expression] if model.objective else []
    used = _symbols_in(expressions)
    for integral in reversed(model.integrals):
        if integral.symbol in used:
            used |= _symbols_in([integral.integrand])
    for kind, variables in (("control", model.controls), ("free variable", model.frees)):
        for variable in variables:
            if used.isdisjoint((*variable.symbols, *variable.initial, *variable.final)):
                yield f"no dynamics, constraint or objective uses the {kind} {variable.name}"
    parts = (part for entry in statements for node in entry.operands for part in node.walk())
    mentioned = {same_letters(part.text) for part in parts if part.kind == "name"}
    for entry in statements:
        if entry.keyword in ("param", "let") and same_letters(entry.title) not in mentioned:
            yield f"nothing uses the {entry.keyword} {entry.title}"


def _ends(model: Model) -> Iterator[str]:
    constrained = _symbols_in(_constraint_sides(model))
    for state in model.states:
        if constrained.isdisjoint((*state.initial, *state.final)):
            yield f"no constraint holds {state.name} at either end, so the solver chooses its start"
    numbers = at_defaults(model.params)
    if model.integrals and numbers(model.time.end) < numbers(model.time.start):
        yield f"{model.time.name} runs downwards, so the integral of a positive value is negative"
    in_span = _symbols_in([model.time.start, model.time.end])
    for free in model.frees:
        unbounded = sympy.oo in free.upper and not in_span.isdisjoint(free.symbols)
        if unbounded and free.guess is None:
            yield f"{free.name} sets the time span but has no guess and no upper bound"
