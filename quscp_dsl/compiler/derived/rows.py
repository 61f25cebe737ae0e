"""A horizon's ranges and constraints as rows that are at least zero at single nodes."""

from typing import NamedTuple

import sympy

from quscp_dsl.compiler.compiled import Statement
from quscp_dsl.compiler.derived.compiled import StageLimit
from quscp_dsl.language.model import Constraint, Largest, Model, Norm, Relation
from quscp_dsl.language.walk import replaced, symbols_of


class Row(NamedTuple):
    """`room` is in the symbols of one node, also if it is final. A range has no `relation`."""

    room: sympy.Expr
    limit: StageLimit
    relation: Relation | None = None


def limit_rows(model: Model) -> list[Row]:
    """Of the ranges, and of each relation that holds only one node's values.

    An equality is two opposite rows.
    """
    rows = []
    for variable in (*model.states, *model.controls):
        statement = Statement(f"the range of {variable.name}", variable.location)
        limit = StageLimit(statement, False, variable in model.controls)
        for own, lower, upper in zip(variable.symbols, variable.lower, variable.upper, strict=True):
            rows += [Row(own - lower, limit)] * (lower != -sympy.oo)
            rows += [Row(upper - own, limit)] * (upper != sympy.oo)
    for constraint in model.constraints:
        for relation in constraint.relations:
            rows += _relation_rows(model, constraint, relation)
    return rows


def constant_symbols(model: Model) -> set[sympy.Symbol]:
    """Those of the params and the free variables."""
    params = {own for it in model.params for own in it.symbols}
    return params | {own for it in model.frees for own in it.symbols}


def _relation_rows(model: Model, constraint: Constraint, relation: Relation) -> list[Row]:
    states = {own for it in model.states for own in it.symbols}
    controls = {own for it in model.controls for own in (*it.symbols, *it.slopes)}
    last = {end: own for it in model.states for own, end in zip(it.symbols, it.final, strict=True)}
    fixed = constant_symbols(model)
    used = symbols_of(relation.left, relation.right)
    is_final = bool(used & last.keys()) and used <= last.keys() | fixed
    is_path = bool(used & (states | controls)) and used <= {
        *states,
        *controls,
        *fixed,
        model.time.symbol,
    }
    if relation.cases or constraint.window or not (is_final or is_path):
        return []
    left, right = (replaced(it, last) for it in (relation.left, relation.right))
    rooms = [right - left, left - right] if relation.sense == "=" else rooms_of(left, right)
    statement = Statement(constraint.text, constraint.location, constraint.label)
    return [
        Row(it, StageLimit(statement, is_final, bool(used & controls)), relation) for it in rooms
    ]


def rooms_of(smaller: sympy.Expr, larger: sympy.Expr) -> list[sympy.Expr]:
    """Those of `smaller <= larger`, with one for each branch of an `abs` or `max` on the left."""
    if isinstance(smaller, Largest):
        return [room for branch in smaller.args for room in rooms_of(branch, larger)]
    if isinstance(smaller, Norm) and len(smaller.args) == 1:
        return [larger - smaller.args[0], larger + smaller.args[0]]
    return [larger - smaller]
