"""Turn relations and ranges into scalar comparisons and bounds."""

from collections.abc import Sequence
from dataclasses import replace

import sympy

from quscp_dsl.core.errors import ModelError
from quscp_dsl.core.unit import Unit
from quscp_dsl.language.diagnostics.hints import NO_JUMPS
from quscp_dsl.language.expressions.conditions import condition_test
from quscp_dsl.language.expressions.matching import Pair, fitted, matched
from quscp_dsl.language.expressions.reading import read_at_end
from quscp_dsl.language.expressions.rows import has_gap
from quscp_dsl.language.expressions.samples import instant
from quscp_dsl.language.expressions.scope import Scope
from quscp_dsl.language.model import Compare, Constraint, Relation, Variable
from quscp_dsl.language.semantics.alternatives import Alternatives
from quscp_dsl.language.syntax.nodes import Node, Statement
from quscp_dsl.language.syntax.text import Fault, SourceText, UndefinedError, shortened
from quscp_dsl.language.units.measure import BARE
from quscp_dsl.language.values.algebra import INFINITIES, ONE
from quscp_dsl.language.values.derivatives import Derivative
from quscp_dsl.language.values.value import Scalar, single
from quscp_dsl.language.walk import parts_of


def constraint(scope: Scope, statement: Statement, may_be_constant: bool = False) -> Constraint:
    """An `initial`, `final` or `require` statement.

    One with `during` must vary in time, unless it `may_be_constant` in the phase in view.
    """
    test = _test_of_when(scope, statement, statement.condition) if statement.condition else ONE
    try:
        alternatives = _alternatives(scope, statement)
    except UndefinedError:  # as in a branch of `if` that is not taken
        if not scope.numbers(test) <= 0:
            raise
        scope.rely_on([test])
        alternatives = [[]]
    relations, implied = alternatives[0], None
    if statement.condition or len(alternatives) > 1:
        with scope.source.at(statement.start):
            restated = Alternatives(scope, statement)
            relations, implied = restated.relations(alternatives, test), restated.window
    text = scope.source.excerpt(statement.start, statement.end)
    text += f", with {statement.passes}" * bool(statement.passes)
    location = scope.source.location(statement.start)
    window = _window(scope, statement) if statement.window else None
    if window and not may_be_constant:
        require_varying(scope, statement, relations)
    return Constraint(
        statement.title or None,
        tuple(relations),
        text,
        location,
        window or implied,
        is_from_condition=bool(implied),
    )


def _alternatives(scope: Scope, statement: Statement) -> list[list[Relation]]:
    """The scalar comparisons on each side of any `or`."""
    nodes = statement.operands
    if statement.keyword == "require":
        sides = list(map(scope.evaluate, nodes))
    else:
        whole = Node("word", "", statement.start, statement.end)
        with scope.source.at(statement.start):
            sides = [read_at_end(scope, statement.keyword, node, whole) for node in nodes]
    found: list[list[Relation]] = [[]]
    for link, sense in enumerate(statement.senses):
        node = nodes[link + 1]
        if sense == "or":
            found.append([])
            continue
        pairs = matched(scope, sides[link], sides[link + 1], scope.quoted(nodes[link]), node)
        found[-1] += relations_of(scope, pairs, sense, node)
    return found


def _test_of_when(scope: Scope, statement: Statement, condition: Node) -> sympy.Expr:
    """An expression that is positive where the condition holds."""
    algebra, time = scope.algebra, scope.time.symbol
    if statement.keyword != "require":
        view = scope.covered(scope.home)[0 if statement.keyword == "initial" else -1]
        with scope.reading(view), scope.source.at(condition.start):
            test = condition_test(scope, condition)
            if "time" in scope.kinds_in([test]):
                raise Fault(f"'{statement.keyword}' holds at one time, so it takes no such 'when'")
            return scope.at_end(
                statement.keyword, single(Scalar(test, None)), condition
            ).expressions[0]
    rate = Derivative(algebra, [time], lambda _: ONE)
    try:
        with scope.source.at(condition.start):
            test = condition_test(scope, condition)
    except ModelError as error:
        advice = "for a state or a control, write 'require RELATION or OPPOSITE_OF_THE_CONDITION'"
        raise type(error)(error.reason.replace(NO_JUMPS, advice), error.location) from None
    for part in parts_of([test]):  # `=` is the only test that squares a `Compare`
        if part.is_Pow and isinstance(part.base, Compare) and len({*map(rate, part.base.args)}) > 1:
            raise scope.source.error(
                "this condition holds only at single instants; use at(TIME, ...) for one, or "
                "compare with < or <=",
                condition.start,
            )
    return test


def require_varying(scope: Scope, statement: Statement, relations: Sequence[Relation]) -> None:
    if not all(scope.varies([it.left, it.right]) for it in relations):
        reason = "this relation does not vary in time, so it takes no 'during'"
        raise scope.source.error(reason, statement.operands[0].start)


def _window(scope: Scope, statement: Statement) -> tuple[sympy.Expr, sympy.Expr]:
    """The ends of `during`, where `inf` is the end of time on that side."""
    start, (begins, finishes) = statement.window[0].start, scope.span(scope.home).values()
    if statement.keyword != "require":
        raise scope.source.error("'during' follows only the relation of a 'require'", start)
    span = scope.current_values([begins, finishes])
    earliest, latest = (finishes, begins) if span and span[1] < span[0] else (begins, finishes)
    ends = (instant(scope, node, "the ends of 'during'") for node in statement.window)
    first, last = ({-sympy.oo: earliest, sympy.oo: latest}.get(end, end) for end in ends)
    return first, last


def with_range(scope: Scope, variable: Variable) -> tuple[Variable, Constraint]:
    """The variable with its bounds, and a constraint for those that use more than params."""
    statement, own = scope.declarations[variable.name], scope.values[variable.name]
    bounds = [list(variable.lower), list(variable.upper)]
    relations: list[Relation] = []
    for bound, sense, node in zip(bounds, (">=", "<="), statement.operands, strict=False):
        for index, scalar in enumerate(fitted(scope, own, variable.name, node).scalars):
            if scope.kinds_in([scalar.expression]) <= {"param"}:
                bound[index] = scalar.expression
            else:
                relations += relations_of(scope, [(own.scalars[index], scalar)], sense, node)
    text = scope.source.excerpt(statement.start, statement.end)
    return (
        replace(variable, lower=tuple(bounds[0]), upper=tuple(bounds[1])),
        Constraint(None, tuple(relations), text, variable.location),
    )


def relations_of(scope: Scope, pairs: Sequence[Pair], sense: str, node: Node) -> list[Relation]:
    relations = []
    for first, second in pairs:
        if has_gap(scope, first, second):
            continue
        unit = _reporting_unit(scope, first, second)
        left, right = first.expression, second.expression
        if sense == ">=":
            left, right = right, left
        if sense != "=" and (left == -sympy.oo or right == sympy.oo):
            continue
        if left in INFINITIES or right in INFINITIES:
            raise scope.source.error("this can never hold: no value reaches inf", node.start)
        relations.append(Relation(left, "=" if sense == "=" else "<=", right, unit, sense == ">="))
    return relations


def _reporting_unit(scope: Scope, *sides: Scalar) -> Unit:
    """That of a lone variable, or else of the limit."""

    def rank(side: Scalar) -> tuple[bool, bool]:
        is_limit = scope.kinds_in([side.expression]) <= {"param"}
        return side.is_variable and not is_limit, is_limit

    measures = (side.measure for side in sorted(sides, key=rank, reverse=True))
    return next(filter(None, measures), BARE).elapsed().unit


def check_labels(source: SourceText, statements: Sequence[Statement]) -> None:
    first_uses: dict[str, Statement] = {}
    for statement in statements:
        if statement.title and first_uses.setdefault(statement.title, statement) is not statement:
            line = source.location(first_uses[statement.title].start).line
            reason = f"the label '{shortened(statement.title)}' is already used on line {line}"
            raise source.error(reason, statement.name_start)
