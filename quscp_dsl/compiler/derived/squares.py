"""An objective as a weighted sum of squared residuals, if it is one."""

from collections import Counter
from collections.abc import Iterator

import sympy

from quscp_dsl.compiler.derived.compiled import Squares
from quscp_dsl.compiler.symbols import FRACTION, ModelSymbols
from quscp_dsl.kernels.codegen import make_kernel
from quscp_dsl.language.model import Model, Norm, Select
from quscp_dsl.language.walk import symbols_of

Term = tuple[int | None, sympy.Expr, sympy.Expr]  # its sample, weight and residual


class _NoSquareError(Exception):
    """A term of the objective is not a square."""


def compile_squares(model: Model) -> tuple[Squares, ...]:
    """Empty unless the objective is such a sum, or a root or logarithm of one.

    A weight may use params and the cells of data. The weights' signs are not checked here.
    """
    if model.objective is None:
        return ()
    symbols = ModelSymbols(model)
    finder = _Finder(model, set(symbols.reported))
    try:
        terms = list(finder.terms(finder.inside(model.objective.expression), sympy.S.One, None))
    except _NoSquareError:
        return ()
    found = []
    for sample in dict.fromkeys(term[0] for term in terms):
        _, weights, residuals = zip(*(it for it in terms if it[0] == sample), strict=True)
        inputs = [*symbols.reported, *(() if sample is None else model.samples[sample].columns)]
        kernel = make_kernel([*weights, *residuals], inputs, symbols.params, FRACTION, False)
        found.append(Squares(sample, kernel))
    return tuple(found)


class _Finder:
    def __init__(self, model: Model, variables: set[sympy.Symbol]) -> None:
        self._variables = variables
        self._samples = {it.symbol: (k, it.expression) for k, it in enumerate(model.samples)}

    def _varies(self, expression: sympy.Expr) -> bool:
        return bool(symbols_of(expression) & self._variables)

    def inside(self, objective: sympy.Expr) -> sympy.Expr:
        """The objective without outer functions that leave its least point where it is."""
        varying = [it for it in objective.args if self._varies(it)]
        if isinstance(objective, Norm):
            return sympy.Pow(objective, 2, evaluate=False)
        is_root = objective.is_Pow and objective.exp == sympy.S.Half
        is_outer = is_root or objective.is_Add or objective.is_Mul or objective.func is sympy.log
        return self.inside(varying[0]) if is_outer and len(varying) == 1 else objective

    def terms(self, part: sympy.Expr, weight: sympy.Expr, sample: int | None) -> Iterator[Term]:
        """Those of `weight * part`, which is a term of this `sample` or of the objective."""
        if not self._varies(part):
            return
        if part in self._samples:
            number, expression = self._samples[part]
            yield from self.terms(expression, weight, number)
        elif part.is_Add:
            for term in part.args:
                yield from self.terms(term, weight, sample)
        elif isinstance(part, Select) and not self._varies(part.args[0]):  # as for two phases
            test, first, second = part.args
            yield from self.terms(first, Select(test, weight, sympy.S.Zero), sample)
            yield from self.terms(second, Select(test, sympy.S.Zero, weight), sample)
        else:
            yield from self._product(part, weight, sample)

    def _product(self, part: sympy.Expr, weight: sympy.Expr, sample: int | None) -> Iterator[Term]:
        powers: Counter[sympy.Expr] = Counter()
        for factor in _factors(part):
            if not self._varies(factor):
                weight = sympy.Mul(weight, factor, evaluate=False)
            elif factor.is_Pow and factor.exp.is_Number and float(factor.exp).is_integer():
                powers[factor.base] += int(factor.exp)
            else:
                powers[factor] += 1
        first, *others = sorted(powers, key=lambda base: -powers[base])
        if not others and powers[first] == 1 and first != part:
            yield from self.terms(first, weight, sample)
        elif powers[first] != 2 or any(powers[it] % 2 for it in others):
            raise _NoSquareError
        else:
            rest = [sympy.Pow(it, powers[it] // 2, evaluate=False) for it in others]
            for residual in first.args if isinstance(first, Norm) else [first]:
                yield sample, weight, sympy.Mul(residual, *rest, evaluate=False)


def _factors(part: sympy.Expr) -> list[sympy.Expr]:
    return [it for factor in part.args for it in _factors(factor)] if part.is_Mul else [part]
