"""Leave out of a model what was evaluated on the way but is not used."""

from dataclasses import replace

import sympy

from quscp_dsl.core.errors import ModelError
from quscp_dsl.language.expressions.scope import Scope
from quscp_dsl.language.model import Model, Variable
from quscp_dsl.language.semantics.usage import all_dynamics, output_expressions, problem_expressions


def without_unused(model: Model, scope: Scope) -> Model:
    """Samples of dropped terms and of branches not taken are left out. No empty cell may remain.

    So are the slopes of a control in the phases that do not use them.
    """
    if not (scope.samples or scope.closed_gaps or scope.switches or scope.phases):
        return model
    _check_switches(model, scope)
    used: set[sympy.Symbol] = set()
    for expression, location in (*problem_expressions(model), *output_expressions(model)):
        used |= scope.algebra.symbols(expression)
        if gaps := scope.algebra.symbols(expression) & scope.closed_gaps:
            cell = scope.owners[min(gaps, key=str)]
            raise ModelError(f"this needs {cell}; only a sum or the like can drop it", location)
    samples = tuple(it for it in scope.samples.values() if it.symbol in used)
    used = used.union(*(scope.algebra.symbols(it.expression) for it in samples))

    def pruned(controls: tuple[Variable, ...]) -> tuple[Variable, ...]:
        return tuple(
            replace(it, slopes=()) if used.isdisjoint(it.slopes) else it for it in controls
        )

    return replace(
        model,
        samples=samples,
        switches=tuple(it for it in scope.switches.values() if it.symbol in used),
        controls=pruned(model.controls) if model.phases else model.controls,
        phases=tuple(replace(phase, controls=pruned(phase.controls)) for phase in model.phases),
    )


def _check_switches(model: Model, scope: Scope) -> None:
    places = [(it.rates, it.location) for it in all_dynamics(model)]
    places += [((it.integrand,), it.location) for it in model.integrals]
    places += [(it.values or (), it.location) for phase in model.phases for it in phase.jumps]
    for entry in model.constraints:
        sides = [(it.left, it.right) for it in entry.relations]
        places += [(pair, entry.location) for pair in sides if scope.varies(pair)]
    for expressions, location in places if scope.switches else ():
        if "switches" in scope.kinds_in(expressions):
            raise ModelError(
                "switches() or starts() is a count over the whole span: it may stand in the "
                "objective, an output, or a 'require' that does not vary in time",
                location,
            )
