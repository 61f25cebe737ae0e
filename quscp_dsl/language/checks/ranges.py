"""The ranges that linear relations leave to the free variables, with the params as written.

Each relation in turn narrows the range of each of its variables, given those of the others. The
ranges only ever err on the wide side, so a relation that they rule out cannot hold.
"""

import math
from collections.abc import Iterable

from sympy import Expr

from quscp_dsl.language.model import Constraint, Model
from quscp_dsl.language.semantics.usage import all_variables
from quscp_dsl.language.values.numeric import Numbers

Linear = tuple[float, dict[Expr, float]]  # a constant, and the factor of each free variable
_ROUNDING = 1e-9


class Ranges:
    def __init__(self, model: Model, numbers: Numbers) -> None:
        self.numbers = numbers
        self.bounds: dict[Expr, tuple[float, float]] = {
            symbol: (numbers(lower), numbers(upper))
            for free in all_variables(model)
            if not free.initial
            for symbol, lower, upper in zip(free.symbols, free.lower, free.upper, strict=True)
        }
        self._forms: dict[Expr, Linear | None] = {}

    def of(self, expression: Expr) -> tuple[float, float]:
        """The least and the greatest value; infinite if the expression is not linear."""
        form = self._linear(expression)
        if form is None:
            return -math.inf, math.inf
        return self._least(form), -self._least(_scaled(form, -1))

    def narrow(
        self, constraints: Iterable[Constraint], rounds: int
    ) -> tuple[Constraint, float] | None:
        """Apply the constraints. Returns one that cannot hold, and by how much it misses in SI."""
        rows = []  # each is at most zero
        for constraint in constraints:
            for relation in constraint.relations:
                left, right = self._linear(relation.left), self._linear(relation.right)
                if left and right:
                    form = _sum([left, _scaled(right, -1)])
                    size = max(abs(left[0]), abs(right[0]))
                    signs = (1, -1) if relation.sense == "=" else (1,)
                    rows += [(constraint, _scaled(form, sign), size) for sign in signs]
        for _ in range(rounds):
            before = dict(self.bounds)
            for constraint, form, size in rows:
                if (miss := self._least(form)) > _ROUNDING * max(size, self._size(form)):
                    return constraint, miss
                self._apply(form)
            if self.bounds == before:
                break
        return None

    def _apply(self, form: Linear) -> None:
        constant, factors = form
        for symbol, factor in factors.items():
            others = {it: own for it, own in factors.items() if it != symbol}
            limit, (lower, upper) = -self._least((constant, others)) / factor, self.bounds[symbol]
            limit = min(max(limit, lower), upper)
            self.bounds[symbol] = (lower, limit) if factor > 0 else (limit, upper)

    def _terms(self, form: Linear) -> list[float]:
        return [factor * self.bounds[symbol][factor < 0] for symbol, factor in form[1].items()]

    def _least(self, form: Linear) -> float:
        return form[0] + sum(self._terms(form))

    def _size(self, form: Linear) -> float:
        return max(map(abs, self._terms(form)), default=0.0)

    def _linear(self, expression: Expr) -> Linear | None:
        if expression not in self._forms:
            self._forms[expression] = self._new_form(expression)
        return self._forms[expression]

    def _new_form(self, expression: Expr) -> Linear | None:
        if expression in self.bounds:
            return 0.0, {expression: 1.0}
        if math.isfinite(value := self.numbers(expression)):
            return value, {}
        if not (expression.is_Add or expression.is_Mul):
            return None
        parts = [form for form in map(self._linear, expression.args) if form]
        varying = [form for form in parts if form[1]]
        if len(parts) < len(expression.args) or (expression.is_Mul and len(varying) != 1):
            return None
        if expression.is_Add:
            return _sum(parts)
        return _scaled(varying[0], math.prod(form[0] for form in parts if not form[1]))


def _scaled(form: Linear, scale: float) -> Linear:
    return scale * form[0], {symbol: scale * it for symbol, it in form[1].items() if scale * it}


def _sum(forms: list[Linear]) -> Linear:
    factors: dict[Expr, float] = {}
    for _, own in forms:
        for symbol, factor in own.items():
            factors[symbol] = factors.get(symbol, 0.0) + factor
    return _scaled((sum(form[0] for form in forms), factors), 1)
