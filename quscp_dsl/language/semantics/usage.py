"""Which expressions a model holds, and where each was written."""

from collections.abc import Iterator
from itertools import pairwise

from sympy import Expr

from quscp_dsl.core.errors import Location
from quscp_dsl.language.model import Dynamics, Model, Variable


def all_dynamics(model: Model) -> list[Dynamics]:
    return [*model.dynamics, *(entry for phase in model.phases for entry in phase.dynamics)]


def all_variables(model: Model) -> list[Variable]:
    """The free variables, with the phases' own, and then each phase's states and controls."""
    own = [phase.free for phase in model.phases if phase.free]
    along = (it for part in model.phases or [model] for it in (*part.states, *part.controls))
    return [*model.frees, *own, *along]


def continuous_states(model: Model) -> Iterator[tuple[Variable, Variable]]:
    """Each state that carries over a link, as the earlier and the later phase have it."""
    for before, phase in pairwise(model.phases):
        earlier, jumped = {it.name: it for it in before.states}, {it.state for it in phase.jumps}
        carried = (it for it in phase.states if it.name in earlier and it.name not in jumped)
        yield from ((earlier[state.name], state) for state in carried)


def problem_expressions(model: Model) -> Iterator[tuple[Expr, Location]]:
    """Those of the dynamics, jumps, integrands, constraints and objective."""
    for dynamics in all_dynamics(model):
        yield from ((rate, dynamics.location) for rate in dynamics.rates)
    for jump in (jump for phase in model.phases for jump in phase.jumps):
        yield from ((value, jump.location) for value in jump.values or ())
    yield from ((integral.integrand, integral.location) for integral in model.integrals)
    for constraint in model.constraints:
        sides = (side for it in constraint.relations for side in (it.left, it.right))
        yield from ((side, constraint.location) for side in (*sides, *(constraint.window or ())))
    if model.objective:
        yield model.objective.expression, model.objective.location


def output_expressions(model: Model) -> Iterator[tuple[Expr, Location]]:
    for output in model.outputs:
        yield from ((expression, output.location) for expression in output.expressions)
