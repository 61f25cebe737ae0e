"""A conic program, given as plain data, as a Pyomo model.

`quscp emit --as pyomo` copies this file into its scripts, so it imports nothing of quscp.
"""

from typing import Any

import pyomo.environ as pyo
from pyomo.core.expr import LinearExpression, MonomialTermExpression, SumExpression

# An affine function of x: its constant, and a (variable, coefficient) pair for each term.
Affine = tuple[float, list[tuple[int, float]]]


def pyomo_model(problem: dict[str, Any]) -> Any:
    """Minimise `cost(x) + sum(x[i] * affine(x))` within bounds, with `rows` 0, then >= 0.

    Each of `cones` lists variables `s, *e` that must meet `norm(e) <= s`. That is written as
    `dot(e, e) / s <= s`, which is convex, and smooth while the solver keeps `s` above 0.
    """
    model = pyo.ConcreteModel()
    model.x = pyo.Var(
        range(len(problem["bounds"])),
        bounds=lambda _, i: problem["bounds"][i],
        initialize=lambda _, i: problem["start"][i],
    )
    x = list(model.x.values())

    def affine(function: Affine) -> Any:
        constant, terms = function
        monomials = [MonomialTermExpression((coefficient, x[j])) for j, coefficient in terms]
        return LinearExpression([constant, *monomials])

    def row(_: Any, i: int) -> Any:
        function = affine(problem["rows"][i])
        return function == 0 if i < problem["equalities"] else function >= 0

    def cone(_: Any, k: int) -> Any:
        head, *tail = (x[i] for i in problem["cones"][k])
        return sum(entry**2 for entry in tail) / head - head <= 0

    products = [x[i] * affine(function) for i, function in problem["products"]]
    model.cost = pyo.Objective(expr=SumExpression([affine(problem["cost"]), *products]))
    model.rows = pyo.Constraint(range(len(problem["rows"])), rule=row)
    model.cones = pyo.Constraint(range(len(problem["cones"])), rule=cone)
    model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    return model
