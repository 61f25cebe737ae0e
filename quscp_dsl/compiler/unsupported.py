"""Forms that the language can state and the engine cannot solve yet. Each is refused outright."""

from collections.abc import Iterator

from quscp_dsl.core.errors import Location, ModelError
from quscp_dsl.language.model import Compare, Floor, Lookup, Model
from quscp_dsl.language.semantics.usage import output_expressions, problem_expressions
from quscp_dsl.language.walk import parts_of, symbols_of


def refuse_unsupported(model: Model) -> None:
    for form, location in _unsupported(model):
        raise ModelError(f"{form} can be checked and typeset, but not solved yet", location)


def _unsupported(model: Model) -> Iterator[tuple[str, Location]]:
    yield from (("at()", sample.location) for sample in model.samples)
    yield from (("'during'", it.location) for it in model.constraints if it.window)
    yield from (("a held control", it.location) for it in model.controls if it.held)
    slopes = {slope for control in model.controls for slope in control.slopes}
    for expression, location in (*problem_expressions(model), *output_expressions(model)):
        if slopes and slopes & symbols_of(expression):
            yield "a control's slope", location
    for expression, location in problem_expressions(model):
        for part in parts_of([expression]):
            has_corners = isinstance(part, Lookup) and part.table.method in ("held", "linear")
            if has_corners or isinstance(part, Compare | Floor):
                used = (symbols_of(argument) for argument in part.args)
                states = {symbol for state in model.states for symbol in state.symbols}
                if any(model.time.symbol in own and not own & states for own in used):
                    yield "a jump or corner in time", location
