"""Make the record of each phase, once its variables have their ranges and guesses."""

from collections.abc import Sequence

from quscp_dsl.core.errors import ModelError
from quscp_dsl.language.expressions.names import Namespace
from quscp_dsl.language.expressions.scope import Scope
from quscp_dsl.language.model import Constraint, Dynamics, Phase, Variable
from quscp_dsl.language.phases.links import Link
from quscp_dsl.language.phases.timing import Timing
from quscp_dsl.language.semantics.model_options import model_options
from quscp_dsl.language.syntax.text import shortened


def assembled(
    scope: Scope,
    timings: Sequence[Timing],
    rates: Sequence[tuple[Dynamics, ...]],
    frees: Sequence[Variable],
) -> tuple[tuple[Phase, ...], list[Constraint]]:
    """The phases, and the constraints that their times and links add."""
    own = [timing.free for timing in timings if timing.free]
    _check_guesses(scope, frees, own)
    phases, constraints = [], []
    for timing, dynamics in zip(timings, rates, strict=False):
        names, link = timing.phase, Link(scope, timing.phase)
        states, controls = (
            tuple(names.variables[it.title] for it in names.all(kind))
            for kind in ("state", "control")
        )
        phases.append(
            Phase(
                names.title,
                names.times["initial"],
                names.times["final"],
                states,
                controls,
                dynamics,
                scope.source.location(timing.header.name_start),
                timing.free,
                tuple(link.jumps),
                tuple(link.flybys),
                _segments(scope, names),
            )
        )
        constraints += [*timing.constraints([*frees, *own]), *link.constraints]
    return tuple(phases), constraints


def _check_guesses(scope: Scope, frees: Sequence[Variable], own: Sequence[Variable]) -> None:
    symbols = {symbol for free in own for symbol in free.symbols}
    for free in frees:
        if any(symbols & scope.algebra.symbols(part) for part in free.guess or ()):
            reason = f"the guess of '{shortened(free.name)}' cannot use the time that a phase takes"
            raise ModelError(reason, free.location)


def _segments(scope: Scope, phase: Namespace) -> int | None:
    statements = [it for it in phase.all("option") if it.phase is not None]
    options = model_options(scope.source, statements)
    for statement in statements:
        if statement.title != "segments":
            reason = "a phase has only 'option segments'; other options stand outside the phases"
            raise scope.source.error(reason, statement.name_start)
    return options.get("segments")
