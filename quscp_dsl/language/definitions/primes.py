"""The value of a name with a prime: a state's rate, a control's slope, or else a derivative."""

from dataclasses import replace

from sympy import Expr, Symbol

from quscp_dsl.language.definitions.params import named
from quscp_dsl.language.definitions.variables import per_time
from quscp_dsl.language.expressions.scope import VARYING, Scope
from quscp_dsl.language.model import Exprs
from quscp_dsl.language.semantics.rates import checked_rates
from quscp_dsl.language.syntax.nodes import Statement
from quscp_dsl.language.syntax.text import Fault, shortened
from quscp_dsl.language.values.algebra import ONE
from quscp_dsl.language.values.derivatives import Derivative
from quscp_dsl.language.values.value import Scalar, Value, each


def declare_rate(scope: Scope, statement: Statement) -> Value:
    """A state's rate is the right side of its dynamics, and a control's slope a new symbol."""
    name, own = scope.resolve(statement.title[:-1]), scope.lookup(statement.title[:-1])
    kind, shown = scope.declarations[name].keyword if name else "", shortened(statement.title[:-1])
    if name and kind in ("state", "control"):
        if kind == "state" and not statement.operands:
            raise Fault(f"the state '{shown}' has no dynamics: expected a line \"{shown}' = ...\"")
        rates = checked_rates(scope, name, statement) if kind == "state" else _slopes(scope, name)
        return named(own, rates, [per_time(scope, own)] * len(own))
    is_constant = kind != "algebraic" and not (scope.varies(own.expressions) or scope.phases)
    if (
        kind not in ("let", "output", "algebraic", "rate")
        or own.is_matrix
        or (is_constant and own.is_vector)
    ):
        what = "a matrix" if own.is_matrix else f"declared by '{kind}'" if kind else "a constant"
        raise Fault(
            f"only a scalar or a vector that varies in time has a rate, and '{shown}' is {what}; "
            "a transpose is written transpose(A)"
        )
    used = frozenset().union(*map(scope.algebra.symbols, own.expressions))
    moving = [symbol for symbol in used if scope.kinds[symbol] in VARYING]
    derivative = Derivative(scope.algebra, moving, lambda symbol: _rate_of(scope, symbol))

    def derived(scalar: Scalar) -> Scalar:
        measure = scalar.measure and scalar.measure.elapsed().per(scope.time_measure)
        return Scalar(derivative(scalar.expression), measure, is_variable=scalar.is_variable)

    return each(own, derived)


def _slopes(scope: Scope, name: str) -> Exprs:
    variable = scope.view.variables[name]
    if variable.choices:
        raise Fault(
            f"'{shortened(name)}' is discrete, so it has no slope; count its changes with "
            f"switches({shortened(name)}), or space them with dwell({shortened(name)})"
        )
    if not variable.slopes:
        slopes = scope.new_symbols("slope", f"{name}'", len(variable.symbols), variable.is_vector)
        scope.view.variables[name] = replace(variable, slopes=slopes)
    return scope.view.variables[name].slopes


def _rate_of(scope: Scope, symbol: Symbol) -> Expr:
    kind, name = scope.kinds[symbol], scope.owners[symbol].partition("[")[0]
    if kind == "time":
        return ONE
    if kind not in ("state", "control"):
        advice = "make that control a state, and its rate a control" * (kind == "slope")
        raise Fault(
            f"this needs the rate of {shortened(name)}, which is not known; "
            + (advice or f"declare {shortened(name)} a state")
        )
    scope.require_own([symbol], scope.view)
    rates = _slopes(scope, name) if kind == "control" else scope.lookup(f"{name}'").expressions
    return rates[scope.view.variables[name].symbols.index(symbol)]
