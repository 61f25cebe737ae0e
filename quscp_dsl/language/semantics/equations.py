"""Match the dynamics and the guesses of the phase in view with their variables."""

from quscp_dsl.core.errors import suggestion
from quscp_dsl.language.expressions.scope import Scope
from quscp_dsl.language.model import Dynamics
from quscp_dsl.language.semantics.rates import checked_rates
from quscp_dsl.language.syntax.nodes import Statement
from quscp_dsl.language.syntax.text import shortened


def by_target(
    scope: Scope, statements: list[Statement], kinds: tuple[str, ...]
) -> dict[str, Statement]:
    """The `dynamics` or `guess` statements, by the variable that each is about."""
    found: dict[str, Statement] = {}
    wanted = "a state" if len(kinds) == 1 else "a state, control or free variable"
    for statement in statements:
        name, shown = scope.resolve(statement.title), shortened(statement.title)
        if shown.endswith("'") and (name is None or scope.declarations[name].keyword == "rate"):
            reason = f'{shown} takes a guess only where it is a state, as after "{shown}\' = ..."'
        elif name is None and shown == "end" and scope.view.header:
            reason = "the end of a phase is guessed by its duration: 'guess duration = ...'"
        elif name is None:
            near = suggestion(shown, [entry.title for entry in scope.view.all(*kinds)])
            reason = f"unknown name '{shown}': expected {wanted}{_in_phase(scope)}{near}"
        elif name in scope.view.unknowns and statement.keyword == "guess":
            reason = f"'{shown}' already has its guess"
        elif (kind := scope.declarations[name].keyword) not in kinds:
            reason = f"expected {wanted}, but '{shown}' is declared by '{kind}'"
            if kind == "control":
                reason += f'; its slope is constrained by "require {shown}\' = ..."'
        elif name in found:
            line = scope.source.location(found[name].start).line
            reason = f"'{shown}' already has its {statement.keyword}, on line {line}"
        else:
            found[name] = statement
            continue
        raise scope.source.error(reason, statement.name_start)
    return found


def dynamics(scope: Scope) -> tuple[Dynamics, ...]:
    """The rates of each state, in the order declared."""
    source, view = scope.source, scope.view
    equations = by_target(scope, view.all("dynamics"), ("state",))
    for state in view.all("state"):
        if state.title not in equations:
            name = shortened(state.title)
            place = view.header if view.header and state.phase is None else state
            reason = f"the state '{name}' has no dynamics{_in_phase(scope)}"
            raise source.error(f'{reason}: expected a line "{name}\' = ..."', place.name_start)
    found = []
    for state in view.all("state"):
        statement = equations[state.title]
        with scope.standing(statement):
            rates = checked_rates(scope, state.title, statement)
        text = source.excerpt(statement.start, statement.end)
        found.append(Dynamics(rates, text, source.location(statement.start)))
    return tuple(found)


def _in_phase(scope: Scope) -> str:
    return f" in phase '{shortened(scope.view.title)}'" if scope.view.header else ""
