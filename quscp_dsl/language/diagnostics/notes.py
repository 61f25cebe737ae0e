"""Point out what is legal in a model but probably not meant."""

from collections.abc import Iterator

import sympy

from quscp_dsl.core.errors import Location
from quscp_dsl.language.diagnostics.bare_numbers import bare_numbers
from quscp_dsl.language.model import Model, Variable
from quscp_dsl.language.semantics.usage import all_dynamics, continuous_states
from quscp_dsl.language.syntax.nodes import CONSTANTS, Statement
from quscp_dsl.language.syntax.text import SourceText, same_letters
from quscp_dsl.language.values.numeric import at_defaults
from quscp_dsl.language.walk import symbols_of

Note = tuple[str, Location]


def located_notes(model: Model, statements: list[Statement]) -> list[Note]:
    """Each note, and the place that it is about."""
    source = SourceText(model.text, model.file)
    found = [*_unused(model, source, statements), *_ends(model), *_misreadings(model)]
    for param in model.fixed_params:
        note = f"the param {param.name} is an exponent that sets a unit, so --set cannot change it"
        found.append((note, param.location))
    for statement in statements:
        if statement.title in CONSTANTS and statement.keyword in ("param", "let"):
            note = f"{statement.title} is declared here, which hides the built-in constant"
            found.append((note, source.location(statement.name_start)))
    return found


def notes(model: Model, statements: list[Statement]) -> list[str]:
    """The notes that `quscp check` prints."""
    return [note for note, _ in located_notes(model, statements)]


def misreading_warnings(model: Model) -> tuple[str, ...]:
    """The notes that say a line probably means something else than intended, as sentences."""
    return tuple(f"{note[0].upper()}{note[1:]}." for note, _ in _misreadings(model))


def _misreadings(model: Model) -> list[Note]:
    return [*bare_numbers(model), *model.misreadings]


def _constraint_sides(model: Model) -> list[sympy.Expr]:
    relations = (relation for entry in model.constraints for relation in entry.relations)
    return [side for relation in relations for side in (relation.left, relation.right)]


def _unused(model: Model, source: SourceText, statements: list[Statement]) -> Iterator[Note]:
    expressions = [model.time.start, model.time.end, *_constraint_sides(model)]
    expressions += [end for entry in model.constraints for end in entry.window or ()]
    expressions += [rate for dynamics in all_dynamics(model) for rate in dynamics.rates]
    expressions += [phase.end for phase in model.phases]
    expressions += [
        it for phase in model.phases for jump in phase.jumps for it in jump.values or ()
    ]
    expressions += [model.objective.expression] if model.objective else []
    used = symbols_of(*expressions)
    for integral in reversed(model.integrals):
        if integral.symbol in used:
            used |= symbols_of(integral.integrand)
    for sample in model.samples:
        if sample.symbol in used:
            used |= symbols_of(sample.expression, sample.time)
    groups = [("control", it.controls, f" in phase {it.name}") for it in model.phases]
    groups = [*(groups or [("control", model.controls, "")]), ("free variable", model.frees, "")]
    for kind, variables, where in groups:
        for it in variables:
            if used.isdisjoint((*it.symbols, *it.initial, *it.final, *it.slopes)):
                note = f"no dynamics, constraint or objective uses the {kind} {it.name}{where}"
                yield note, it.location
    parts = [part for entry in statements for part in entry.walk()]
    mentioned, called = (
        {same_letters(it.text) for it in parts if it.kind in kinds}
        for kinds in (("name", "member"), ("call",))
    )
    for entry in statements:
        uses = called if entry.parameters and entry.keyword != "data" else mentioned
        if (
            entry.keyword in ("param", "let", "table", "data", "body")
            and same_letters(entry.title) not in uses
        ):
            yield (
                f"nothing uses the {entry.keyword} {entry.title}",
                source.location(entry.name_start),
            )


def _unheld_states(model: Model) -> Iterator[Note]:
    """States that nothing settles, in the phase where they begin or in those that continue them."""
    ends = symbols_of(*_constraint_sides(model))
    sampled = symbols_of(*(it.expression for it in model.samples if it.symbol in ends))
    following = {before.symbols: after for before, after in continuous_states(model)}
    continued = {after.symbols for after in following.values()}

    def is_held(state: Variable | None) -> bool:
        while state and ends.isdisjoint((*state.initial, *state.final)):
            if not sampled.isdisjoint(state.symbols):  # a value at any time settles it as well
                return True
            state = following.get(state.symbols)
        return state is not None

    starts = [(state, "") for state in (model.phases[0] if model.phases else model).states]
    for phase in model.phases[1:]:
        jumped = {jump.state for jump in phase.jumps}
        new = (it for it in phase.states if it.name not in jumped and it.symbols not in continued)
        starts += [(state, f" in phase {phase.name}") for state in new]
    for state, where in starts:
        if not is_held(state):
            note = f"no constraint holds {state.name} at either end"
            yield f"{note}, so the solver chooses its start{where}", state.location


def _ends(model: Model) -> Iterator[Note]:
    yield from _unheld_states(model)
    numbers = at_defaults(model.params)
    if model.integrals and numbers(model.time.end) < numbers(model.time.start):
        note = "runs downwards, so the integral of a positive value is negative"
        yield f"{model.time.name} {note}", model.time.location
    in_span = symbols_of(model.time.start, model.time.end)
    for free in (*model.frees, *filter(None, (phase.free for phase in model.phases))):
        unbounded = sympy.oo in free.upper and not in_span.isdisjoint(free.symbols)
        if unbounded and free.guess is None:
            yield (
                f"{free.name} sets the time span but has no guess and no upper bound",
                free.location,
            )
