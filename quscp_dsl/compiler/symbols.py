"""A model's symbols as flat lists, and its dynamics over a span of length one."""

from collections.abc import Iterable

import sympy

from quscp_dsl.compiler.compiled import Statement
from quscp_dsl.language.model import AtLeast, Model, Param, Variable
from quscp_dsl.language.walk import parts_of, replaced

FRACTION = sympy.Symbol("fraction", real=True)  # of the span; a free time then moves no node


def _flat(groups: Iterable[Variable | Param]) -> list[sympy.Symbol]:
    return [symbol for group in groups for symbol in group.symbols]


class ModelSymbols:
    def __init__(self, model: Model) -> None:
        self.params, self.frees = _flat(model.params), _flat(model.frees)
        self.states, self.controls = _flat(model.states), _flat(model.controls)
        self.integrals = [integral.symbol for integral in model.integrals]
        self.initial: dict[sympy.Symbol, sympy.Symbol] = {}
        self.final: dict[sympy.Symbol, sympy.Symbol] = {}
        for variable in (*model.states, *model.controls):
            self.initial |= zip(variable.symbols, variable.initial, strict=True)
            self.final |= zip(variable.symbols, variable.final, strict=True)
        self.of_the_ends = {*self.initial.values(), *self.final.values(), *self.integrals}
        duration = model.time.end - model.time.start
        self._clock = {model.time.symbol: model.time.start + FRACTION * duration}
        sources = [(rate, line) for line in model.dynamics for rate in line.rates]
        sources += [(integral.integrand, integral) for integral in model.integrals]  # type: ignore[misc]
        floors = {
            s: low for it in model.states for s, low in zip(it.symbols, it.lower, strict=True)
        }
        sources = [(_with_real_roots(rate, floors), line) for rate, line in sources]
        self.rates = [
            sympy.Mul(duration, self.in_fractions(rate), evaluate=False) for rate, _ in sources
        ]
        self.rate_statements = [Statement(line.text, line.location) for _, line in sources]

    @property
    def reported(self) -> list[sympy.Symbol]:
        """The inputs of the kernels that work on the user's variables alone."""
        ends = [*self.initial.values(), *self.final.values()]
        return [*self.states, *self.controls, *self.frees, *self.integrals, *ends]

    def in_fractions(self, expression: sympy.Expr) -> sympy.Expr:
        return replaced(sympy.S(expression), self._clock)


def _with_real_roots(rate: sympy.Expr, lower: dict[sympy.Symbol, sympy.Expr]) -> sympy.Expr:
    """Under a root, a state is held at its lower bound, which it may overshoot within a segment.

    A step that empties a tank too soon then has a defect to correct, and not a NaN.
    """
    held = {state: AtLeast(state, low) for state, low in lower.items() if low != -sympy.oo}
    roots = [
        part
        for part in parts_of([rate])
        if part.is_Pow and not part.exp.is_Integer and not part.exp.is_negative
    ]
    changes = {
        root: sympy.Pow(replaced(root.base, held), root.exp, evaluate=False) for root in roots
    }
    return replaced(rate, changes) if held else rate
