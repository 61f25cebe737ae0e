"""Turn `guess` statements into expressions in time, params and free variables."""

import sympy

from quscp_dsl.language.expressions.matching import fitted
from quscp_dsl.language.expressions.scope import Scope
from quscp_dsl.language.model import Exprs, Variable
from quscp_dsl.language.semantics.ordering import in_order
from quscp_dsl.language.syntax.nodes import Statement
from quscp_dsl.language.values.algebra import HALF, MINUS_ONE
from quscp_dsl.language.values.value import Scalar, Value


def guesses(
    scope: Scope, statements: dict[str, Statement], variables: dict[str, Variable]
) -> dict[str, Exprs]:
    """Each guessed variable's guess, after the guesses that it uses."""
    written = {}
    for name, statement in statements.items():
        with scope.standing(statement):
            written[name] = written_guess(scope, scope.values[name], statement)
    owners = {symbol: name for name in written for symbol in variables[name].symbols}
    needs = {
        name: sorted(
            {owners[s] for part in parts for s in scope.algebra.symbols(part) if s in owners}
        )
        for name, parts in written.items()
    }
    result: dict[str, Exprs] = {}
    known: dict[sympy.Symbol, sympy.Expr] = {}  # a state or control stands for its own guess
    for name in in_order(scope.source, needs, statements):
        statement = statements[name]
        is_free = scope.declarations[name].keyword == "free"
        with scope.source.at(statement.name_start):
            result[name] = tuple(scope.algebra.substitute(part, known) for part in written[name])
        value = Value(tuple(Scalar(part, None) for part in result[name]))
        if is_free:
            rule = "a free variable's guess may use only params and other free variables"
            scope.require_only(value, {"param", "free"}, statement.operands[0], rule)
        else:
            rule = "a guess may use only time, params, free variables and what has a guess itself"
            scope.require_only(value, {"param", "free", "time"}, statement.operands[0], rule)
            known.update(zip(variables[name].symbols, result[name], strict=True))
    return result


def written_guess(scope: Scope, variable: Value, statement: Statement) -> Exprs:
    """The guess of each component. `from A to B` is linear in time, or for a free, the midpoint."""
    ends = [fitted(scope, variable, statement.title, node) for node in statement.operands]
    for value, node in zip(ends, statement.operands, strict=True):
        scope.require_finite(value, node)
    if len(ends) == 1:
        return ends[0].expressions
    algebra, (start, end) = scope.algebra, scope.span(scope.home).values()

    def minus(first: sympy.Expr, second: sympy.Expr) -> sympy.Expr:
        return algebra.add(first, algebra.negate(second))

    with scope.source.at(statement.name_start):
        progress = HALF
        if scope.kinds_in(variable.expressions) != {"free"}:
            per_span = algebra.power(minus(end, start), MINUS_ONE)
            progress = algebra.multiply(minus(scope.time.symbol, start), per_span)
        return tuple(
            algebra.add(first, algebra.multiply(minus(last, first), progress))
            for first, last in zip(ends[0].expressions, ends[1].expressions, strict=True)
        )
