"""`if(CONDITION, A, B)`."""

import math

from sympy import Expr, Integer

from quscp_dsl.language.expressions.matching import matched
from quscp_dsl.language.expressions.scope import Scope
from quscp_dsl.language.syntax.nodes import Node
from quscp_dsl.language.syntax.text import Fault, UndefinedError
from quscp_dsl.language.values.algebra import INFINITIES, ONE, ZERO, Algebra
from quscp_dsl.language.values.value import Scalar, Value, by_component, shared_measure


def choice(scope: Scope, call: Node) -> Value:
    """Both branches are checked, but one that params rule out need not have a value.

    `if(i = n - 1, 0, x[i + 1])` is therefore legal at the last i.
    """
    condition, *branches = call.children
    test = condition_test(scope, condition)
    known = scope.current_values([test])
    if known is None or math.isnan(known[0]):
        return selected(scope, test, list(map(scope.evaluate, branches)))
    holds = known[0] > 0
    taken = scope.evaluate(branches[not holds])
    try:
        other = scope.evaluate(branches[holds])
    except UndefinedError:
        other = taken
        scope.rely_on([test])
    if any(expression in INFINITIES for expression in (*taken.expressions, *other.expressions)):
        scope.rely_on([test])
    if scope.algebra.symbols(test) <= scope.structural:
        test = ONE if holds else ZERO
    return selected(scope, test, [taken, other] if holds else [other, taken])


def selected(scope: Scope, test: Expr, branches: list[Value]) -> Value:
    """The first of the two branches where the test is positive, and otherwise the second."""

    def pick(first: Scalar, second: Scalar) -> Scalar:
        measure = shared_measure([first, second], "branch")
        if scope.algebra.symbols(test) and {first.expression, second.expression} & INFINITIES:
            raise Fault("inf cannot come and go in time; write 'require ... during A .. B'")
        expression = scope.algebra.select(test, first.expression, second.expression)
        return Scalar(expression, measure, is_plain=first.is_plain and second.is_plain)

    return by_component(pick, branches, "if")


def condition_test(scope: Scope, condition: Node) -> Expr:
    """An expression that is positive where the condition holds."""
    if condition.kind != "condition":
        reason = "expected a comparison, such as t < 5, as the first argument of if"
        raise scope.source.error(reason, condition.start)
    algebra, nodes = scope.algebra, condition.children
    sides = list(map(scope.evaluate, nodes))
    for node, side in zip(nodes, sides, strict=True):
        if len(side) > 1:
            reason = f"a condition compares scalars, but {scope.quoted(node)} is {side.shape}"
            raise scope.source.error(f"shape mismatch: {reason}", node.start)
    test = ONE
    for link, sense in enumerate(condition.text.split()):
        (pair,) = matched(
            scope, sides[link], sides[link + 1], scope.quoted(nodes[link]), nodes[link + 1]
        )
        lesser, greater = (it.expression for it in (pair[::-1] if ">" in sense else pair))
        with scope.source.at(nodes[link].start):
            scope.check_jump([lesser, greater], "a condition")
        own = comparison_test(algebra, lesser, sense.replace(">", "<"), greater)
        test = algebra.select(test, own, ZERO)
    return test


def comparison_test(algebra: Algebra, lesser: Expr, sense: str, greater: Expr) -> Expr:
    """An expression that is positive where `lesser` is "<", "<=" or "=" `greater`."""
    sign = algebra.compare(greater, lesser)
    if sense == "=":
        sign = algebra.negate(algebra.power(sign, Integer(2)))
    return algebra.add(sign, ONE) if "=" in sense else sign
