"""Helper variables for the times of many phases.

Phase k starts at t[0] + d[0] + ... + d[k-1], so a term that uses the time there would depend on
every earlier duration. Instead, each such sum becomes a free variable S[k], which the row
S[k] = S[k-1] + d[k-1] ties to the one before. Every row then uses only a few free variables.
"""

from collections.abc import Collection, Sequence

import sympy

from quscp_dsl.language.walk import parts_of, symbols_of

Terms = dict[sympy.Expr, sympy.Expr]  # the numeric factor of each term of a sum


class TimeSums:
    """Replaces the sums of free terms that the `times` of the boundaries hold.

    Attributes:
        meanings: The sum that each helper stands for. A helper is made when it is first needed.
        ties: For each helper, an expression that must be zero.
    """

    def __init__(self, times: Sequence[sympy.Expr], frees: Collection[sympy.Symbol]) -> None:
        terms = {term for time in times for term in sympy.Add.make_args(time)}
        terms = {term for term in terms if not symbols_of(term).isdisjoint(frees)}
        moving = (tuple(it for it in sympy.Add.make_args(time) if it in terms) for time in times)
        sums = (sympy.Add(*own, evaluate=False) for own in dict.fromkeys(moving) if len(own) > 1)
        self._sums = [(total, _terms(total)) for total in sums]
        self._helpers: dict[int, sympy.Symbol] = {}
        self._done: dict[sympy.Expr, sympy.Expr] = {}
        self.meanings: dict[sympy.Symbol, sympy.Expr] = {}
        self.ties: list[sympy.Expr] = []

    def shortened(self, expression: sympy.Expr) -> sympy.Expr:
        """The expression with helpers in place of the sums."""
        if not self._sums:
            return expression
        for part in (it for it in parts_of([expression]) if it not in self._done):
            arguments = tuple(self._done[argument] for argument in part.args)
            whole = part if arguments == part.args else part.func(*arguments, evaluate=False)
            self._done[part] = self._with_helper(whole, len(self._sums)) if part.is_Add else whole
        return self._done[expression]

    def shortened_cost(self, cost: sympy.Expr) -> sympy.Expr:
        """The same for the cost. Its linear terms couple no variables, and so need no helpers."""
        if self._sums and (
            cost.is_Add or (cost.is_Mul and cost.args[0].is_Number and len(cost.args) == 2)
        ):
            return cost.func(*map(self.shortened_cost, cost.args), evaluate=False)
        return self.shortened(cost)

    def _with_helper(self, total: sympy.Expr, count: int) -> sympy.Expr:
        """`total` with a helper for the latest of the first `count` sums that it is a multiple of,
        apart from other terms."""
        terms = _terms(total)
        for number in reversed(range(count)):
            wanted = self._sums[number][1]
            if wanted.keys() <= terms.keys():
                factors = {
                    a / b for a, b in {(terms[term], factor) for term, factor in wanted.items()}
                }
                if len(factors) == 1:
                    rest = (it for it in total.args if it.as_coeff_Mul()[1] not in wanted)
                    return sympy.Add(factors.pop() * self._helper(number), *rest, evaluate=False)
        return total

    def _helper(self, number: int) -> sympy.Symbol:
        if number not in self._helpers:
            total = self._sums[number][0]
            shorter = self._with_helper(total, number)
            helper = self._helpers[number] = sympy.Symbol(f"time_sum{number}", real=True)
            self.meanings[helper] = total
            self.ties.append(helper - shorter)
        return self._helpers[number]


def _terms(total: sympy.Expr) -> Terms:
    terms: Terms = {}
    for factor, term in (it.as_coeff_Mul() for it in total.args):
        terms[term] = terms[term] + factor if term in terms else factor
    return terms
