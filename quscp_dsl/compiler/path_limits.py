"""Everything that must hold at all times, as pairs of sides in the user's own variables."""

from typing import NamedTuple

import sympy

from quscp_dsl.compiler.compiled import PathLimit, Statement
from quscp_dsl.compiler.symbols import ModelSymbols
from quscp_dsl.language.model import Largest, Model, Norm
from quscp_dsl.language.walk import symbols_of

Sides = tuple[sympy.Expr, sympy.Expr]


class FoundLimit(NamedTuple):
    """A limit, its smaller and larger side, and a test that is positive where it must hold."""

    limit: PathLimit
    sides: Sides
    test: sympy.Expr = sympy.S.One


def find_path_limits(model: Model, symbols: ModelSymbols) -> list[FoundLimit]:
    """Each end of a state's range, and each relation that varies in time, as `left <= right`.

    A control's range is left out: no hold takes a control beyond its values at the nodes.
    """
    found: list[FoundLimit] = []
    for state in model.states:
        statement = Statement(f"the range of {state.name}", state.location)
        for symbol, lower, upper in zip(state.symbols, state.lower, state.upper, strict=True):
            index = symbols.states.index(symbol)
            if lower != -sympy.oo:
                limit = PathLimit(statement, state.unit, bound=(index, -1))
                found.append(FoundLimit(limit, (lower, symbol)))
            if upper != sympy.oo:
                limit = PathLimit(statement, state.unit, bound=(index, 1))
                found.append(FoundLimit(limit, (symbol, upper)))
    moving = symbols.moving
    for number, constraint in enumerate(model.constraints):
        statement = Statement(constraint.text, constraint.location, constraint.label)
        for position, relation in enumerate(constraint.relations):
            if not symbols_of(relation.left, relation.right) & {*moving, model.time.symbol}:
                continue
            for case in relation.as_written:
                left, right, test = (
                    symbols.in_fractions(it, constraint.phase)
                    for it in (case.relation.left, case.relation.right, case.test)
                )
                sides = left, right
                limit = PathLimit(
                    statement,
                    case.relation.unit,
                    relation=(number, position),
                    window=window_of(model, number),
                    is_equality=case.relation.sense == "=",
                    phase=constraint.phase,
                    is_against_zero=any(side.is_zero for side in sides if side.is_Number),
                )
                sides = _regrouped(sides, moving) if limit.is_against_zero else sides
                found.append(FoundLimit(limit, sides, test))
    return found


def window_of(model: Model, number: int) -> int | None:
    """The place of a constraint's window among the model's windows, if it has one."""
    before = sum(constraint.window is not None for constraint in model.constraints[:number])
    return before if model.constraints[number].window else None


def _regrouped(sides: Sides, moving: set[sympy.Symbol]) -> Sides:
    """`a - b <= 0` as `a <= b`, so that the size of the limit does not depend on its spelling."""
    left, right = sides
    excess = sympy.Add.make_args(left) if right == 0 else [-t for t in sympy.Add.make_args(right)]
    moved = [term for term in excess if not symbols_of(term) & moving]
    if not moved and len(excess) == 1 and (margins := _margins(excess[0], moving)):
        least = -Largest(*(-Norm(it) for it in margins)) if len(margins) > 1 else Norm(*margins)
        return excess[0] + least, least
    moved = moved or [term for term in excess if term.could_extract_minus_sign()]
    kept = [term for term in excess if term not in moved]
    return sympy.Add(*kept), -sympy.Add(*moved)


def _margins(expression: sympy.Expr, moving: set[sympy.Symbol]) -> list[sympy.Expr]:
    """The constant terms in the branches of a `max` or `min`, such as the half-widths of a box."""
    fixed = [part for part in expression.args if not symbols_of(part) & moving]
    varying = [part for part in expression.args if part not in fixed]
    if isinstance(expression, Largest):
        return [margin for part in varying for margin in _margins(part, moving)]
    if expression.is_Mul and len(varying) == 1:
        return [sympy.Mul(margin, *fixed) for margin in _margins(varying[0], moving)]
    return [sympy.Add(*fixed)] if expression.is_Add and fixed else []
