"""Solve the equations of the phase in view for its implicit rates and algebraic variables.

While the equations are read, each unknown is a placeholder symbol. Afterwards it is an expression
in the states, controls, params and time, so nothing after the language knows of equations.
"""

from collections.abc import Callable
from dataclasses import replace

import sympy
from sympy import Expr

from quscp_dsl.language.definitions.params import declared_shape, named
from quscp_dsl.language.definitions.variables import declared_measure, per_time
from quscp_dsl.language.equations.elimination import Solutions, solve_block
from quscp_dsl.language.equations.faults import check_structure
from quscp_dsl.language.equations.structure import Structure
from quscp_dsl.language.equations.unknowns import Row, Unknown
from quscp_dsl.language.equations.uses import Uses
from quscp_dsl.language.expressions.matching import fitted, matched
from quscp_dsl.language.expressions.scope import Scope
from quscp_dsl.language.model import Constraint, Exprs, Output, Variable
from quscp_dsl.language.semantics.constraints import relations_of
from quscp_dsl.language.semantics.guesses import written_guess
from quscp_dsl.language.syntax.nodes import Statement
from quscp_dsl.language.syntax.text import shortened
from quscp_dsl.language.values.value import Value, each


def solve_equations(scope: Scope, with_unit_of_range: set[int], define: Callable[[], None]) -> None:
    """Fill `scope.view.unknowns`.

    Args:
        scope: Its view is the phase.
        with_unit_of_range: Where each declaration starts that takes the unit of its range.
        define: Gives their values to the names that the equations use and that may use unknowns.
    """
    view, algebra = scope.view, scope.algebra
    statements = view.unknown_statements()
    for name, statement in statements.items():
        with scope.standing(statement), scope.source.at(statement.name_start):
            view.unknowns[name] = _placeholders(scope, name, statement, with_unit_of_range)
    values, absences = dict(view.values.maps[0]), dict(view.absences)
    define()
    unknowns = [it for name, own in statements.items() for it in _unknowns(scope, name, own)]
    rows = _without_replaced(
        scope, [it for own in view.all("equation") for it in _rows(scope, own)], len(unknowns)
    )
    view.values.maps[0], view.absences = values, absences
    numbers = {unknown.symbol: number for number, unknown in enumerate(unknowns)}
    held = [
        sorted(numbers[it] for it in algebra.symbols(row.residual) & numbers.keys()) for row in rows
    ]
    structure = Structure(held, len(unknowns))
    check_structure(scope, structure, rows, unknowns)
    solutions: Solutions = {}
    for block in structure.blocks() if rows else ():
        own = [unknowns[it] for it in sorted(structure.unknown_of[row] for row in block)]
        with scope.source.at(rows[block[0]].statement.start):
            solve_block(scope, [rows[row] for row in block], own, solutions)
    for name, value in view.unknowns.items():
        view.unknowns[name] = each(
            value, lambda it: replace(it, expression=solutions[it.expression])
        )


def _placeholders(scope: Scope, name: str, statement: Statement, from_range: set[int]) -> Value:
    if statement.keyword != "algebraic":
        shape = scope.lookup(name[:-1])
        measure = per_time(scope, shape)
    elif statement.choices or statement.last_word:
        place = statement.choices or statement.last_word
        reason = "an algebraic variable follows from equations; only a control is discrete or held"
        raise scope.source.error(reason, place.start if place else statement.start)
    else:
        shape = declared_shape(scope, statement)
        measure = declared_measure(scope, statement, statement.start in from_range)
    titles = [f"{name}[{i}]" if shape.is_vector else name for i in range(len(shape))]
    return named(shape, [scope.placeholder("unknown", it) for it in titles], [measure] * len(shape))


def _unknowns(scope: Scope, name: str, statement: Statement) -> list[Unknown]:
    """Its components. An end of the range that uses an unknown has no part in picking the root."""
    value, guess = scope.view.unknowns[name], scope.view.guess_of(name)
    guesses: Exprs | tuple[None, ...] = (None,) * len(value)
    if guess:
        with scope.standing(guess):
            guesses = written_guess(scope, value, guess)
        if "unknown" in scope.kinds_in(guesses):
            reason = f"the guess of {shortened(name)} cannot use what the equations are solved for"
            raise scope.source.error(reason, guess.operands[0].start)
    ends = [[-sympy.oo] * len(value), [sympy.oo] * len(value)]
    with scope.standing(statement):
        nodes = statement.operands if statement.keyword == "algebraic" else ()
        for own, node in zip(ends, nodes, strict=False):
            for index, end in enumerate(fitted(scope, value, name, node).expressions):
                own[index] = own[index] if "unknown" in scope.kinds_in([end]) else end
    return [
        Unknown(it.expression, scope.owners[it.expression], statement, _typical(value), *rest)
        for it, *rest in zip(value.scalars, guesses, *ends, strict=True)
    ]


def _typical(value: Value) -> float:
    measure = value.scalars[0].measure
    return measure.unit.factor if measure else 1.0


def _rows(scope: Scope, equation: Statement) -> list[Row]:
    algebra, nodes = scope.algebra, equation.operands
    with scope.standing(equation), scope.source.at(equation.start):
        left, right = map(scope.evaluate, nodes)
        for side, node in zip((left, right), nodes, strict=True):
            scope.require_finite(side, node)
        pairs = matched(scope, left, right, scope.quoted(nodes[0]), nodes[1])
        return [
            Row(algebra.add(a.expression, algebra.negate(b.expression)), equation) for a, b in pairs
        ]


def _without_replaced(scope: Scope, rows: list[Row], count: int) -> list[Row]:
    """With too many equations, a phase's own replace those from outside for the same unknowns."""
    uses = Uses([it for it in scope.view.written if "unknown" not in (n.kind for n in it.operands)])

    def subject(equation: Statement) -> frozenset[str]:
        left, both = (uses.unknowns(uses.of(equation.operands[:n])) for n in (1, 2))
        return frozenset(left or both)

    equations = scope.view.all("equation")
    if len(rows) <= count or not scope.phases:
        return rows
    own = [subject(it) for it in equations if it.phase is not None]
    covered = frozenset().union(*own)
    for is_replaced in (own.__contains__, covered.issuperset):
        outer = [id(it) for it in equations if it.phase is None and is_replaced(subject(it))]
        if len(kept := [row for row in rows if id(row.statement) not in outer]) == count:
            return kept
    return rows


def declare_algebraic(scope: Scope, statement: Statement) -> Value:
    """Its value. It is reported as a series, like an output."""
    name, value = statement.title, scope.view.unknowns[statement.title]
    measure, location = value.scalars[0].measure, scope.source.location(statement.name_start)
    assert measure
    scope.view.outputs[name] = Output(
        name, value.expressions, value.is_vector, True, measure.unit, location, is_algebraic=True
    )
    return value


def algebraic_range(scope: Scope, statement: Statement) -> tuple[Variable, Constraint]:
    """The variable as `check` lists it, and its range as a constraint along the path."""
    name, value, output = (
        statement.title,
        scope.values[statement.title],
        scope.view.outputs[statement.title],
    )
    ends: list[tuple[Expr, ...]] = [(-sympy.oo,) * len(value), (sympy.oo,) * len(value)]
    relations = []
    for side, (sense, node) in enumerate(zip((">=", "<="), statement.operands, strict=False)):
        limit = fitted(scope, value, name, node)
        ends[side] = limit.expressions
        relations += relations_of(
            scope, list(zip(value.scalars, limit.scalars, strict=True)), sense, node
        )
    symbols = tuple(sympy.Symbol(name) for _ in value.scalars)  # for their count alone
    text = scope.source.excerpt(statement.start, statement.end)
    return (
        Variable(name, symbols, value.is_vector, output.unit, ends[0], ends[1], output.location),
        Constraint(None, tuple(relations), text, output.location, phase=scope.view.index),
    )
