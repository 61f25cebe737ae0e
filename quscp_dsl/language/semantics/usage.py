"""Which expressions a model holds, and where each was written."""

from collections.abc import Iterator

from sympy import Expr

from quscp_dsl.core.errors import Location
from quscp_dsl.language.model import Model


def problem_expressions(model: Model) -> Iterator[tuple[Expr, Location]]:
    """Those of the dynamics, integrands, constraints and objective."""
    for dynamics in model.dynamics:
        yield from ((rate, dynamics.location) for rate in dynamics.rates)
    yield from ((integral.integrand, integral.location) for integral in model.integrals)
    for constraint in model.constraints:
        sides = (side for it in constraint.relations for side in (it.left, it.right))
        yield from ((side, constraint.location) for side in (*sides, *(constraint.window or ())))
    if model.objective:
        yield model.objective.expression, model.objective.location


def output_expressions(model: Model) -> Iterator[tuple[Expr, Location]]:
    for output in model.outputs:
        yield from ((expression, output.location) for expression in output.expressions)
