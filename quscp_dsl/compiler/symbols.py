"""A model's symbols as flat lists, and its dynamics over a span of length one."""

from collections.abc import Iterable

import sympy

from quscp_dsl.compiler.compiled import Statement
from quscp_dsl.compiler.events.clock import Clock
from quscp_dsl.compiler.events.finder import EventFinder
from quscp_dsl.compiler.phases.axis import FRACTION as FRACTION
from quscp_dsl.compiler.phases.axis import Axis
from quscp_dsl.compiler.phases.joined import JoinedModel
from quscp_dsl.language.model import AtLeast, Model, Param, Sample, Variable
from quscp_dsl.language.semantics.usage import problem_expressions
from quscp_dsl.language.walk import parts_of, replaced, symbols_of


def _flat(groups: Iterable[Variable | Param]) -> list[sympy.Symbol]:
    return [symbol for group in groups for symbol in group.symbols]


class ModelSymbols:
    """Kernels on the user's variables see the fraction of the span. A program's kernels see the
    grid's coordinate, which differs from it only if there is a `clock`.
    """

    def __init__(self, model: Model) -> None:
        joined = model if isinstance(model, JoinedModel) else None
        self.has_phases = joined is not None
        self.axis = joined.axis if joined else Axis([model.time.start, model.time.end])
        self.jumps = joined.jumps if joined else {}
        self.boundary_values = (
            {it.symbol: it.text for it in joined.boundary_values} if joined else {}
        )
        self.params, self.frees = _flat(model.params), _flat(model.frees)
        self.states, self.controls = _flat(model.states), _flat(model.controls)
        self.integrals = [integral.symbol for integral in model.integrals]
        self.held = [s for control in model.controls if control.held for s in control.symbols]
        self.slopes = {  # of each control whose slope the model uses
            symbol: slope
            for control in model.controls
            for symbol, slope in zip(control.symbols, control.slopes, strict=False)
        }
        self.initial: dict[sympy.Symbol, sympy.Symbol] = {}
        self.final: dict[sympy.Symbol, sympy.Symbol] = {}
        for variable in (*model.states, *model.controls):
            self.initial |= zip(variable.symbols, variable.initial, strict=True)
            self.final |= zip(variable.symbols, variable.final, strict=True)
        self._sums = [sample.symbol for sample in model.samples]
        self.of_the_ends = {*self.initial.values(), *self.final.values()}
        self.of_the_ends |= {*self.integrals, *self._sums, *self.boundary_values}
        self.samples = self._samples_in_problem(model)
        self.events = EventFinder(model, self.samples, self.axis)
        self.clock = Clock(self.events.moving, FRACTION) if self.events.needs_clock else None
        self._time = model.time.symbol
        sources = [(rate, line) for line in model.dynamics for rate in line.rates]
        sources += [(integral.integrand, integral) for integral in model.integrals]  # type: ignore[misc]
        floors = {
            s: low for it in model.states for s, low in zip(it.symbols, it.lower, strict=True)
        }
        self.time_rates = [_with_real_roots(rate, floors) for rate, _ in sources]
        self.rates = [
            sympy.Mul(
                self.axis.speed, self.in_fractions(self.axis.refactored(rate)), evaluate=False
            )
            for rate in self.time_rates
        ]
        self.rate_statements = [Statement(line.text, line.location) for _, line in sources]

    @property
    def reported(self) -> list[sympy.Symbol]:
        """The inputs of the kernels that work on the user's variables alone."""
        totals, ends = (
            [*self.integrals, *self._sums, *self.boundary_values],
            [*self.initial.values(), *self.final.values()],
        )
        return [*self.states, *self.controls, *self.frees, *totals, *self.slopes.values(), *ends]

    @property
    def moving(self) -> set[sympy.Symbol]:
        """What changes along the path."""
        return {FRACTION, *self.states, *self.controls, *self.slopes.values()}

    def in_fractions(self, expression: sympy.Expr, phase: int | None = None) -> sympy.Expr:
        """With time as a function of the fraction of the span; only in `phase`, if one is given."""
        time = self.axis.time if phase is None else self.axis.time_in[phase]
        return replaced(sympy.S(expression), {self._time: time})

    def on_grid(self, expression: sympy.Expr, phase: int | None = None) -> sympy.Expr:
        """With time as a function of the grid's coordinate; only in `phase`, if one is given."""
        if self.clock is None:
            return self.in_fractions(expression, phase)
        time = self.clock.time if phase is None else self.axis.in_phase(self.clock.time, phase)
        return replaced(sympy.S(expression), {self._time: time})

    def rate_on_grid(self, rate: sympy.Expr) -> sympy.Expr:
        """A rate in time as one per unit of the grid's coordinate."""
        speed = self.clock.rate if self.clock else self.axis.speed
        return sympy.Mul(speed, self.on_grid(rate), evaluate=False)

    def _samples_in_problem(self, model: Model) -> list[Sample]:
        """A held control's last value is one too: the last node has no segment to hold it on."""
        if not (model.samples or self.held):
            return []
        used = symbols_of(*(it for it, _ in problem_expressions(model)), *self.jumps.values())
        samples = [sample for sample in model.samples if sample.symbol in used]
        for control in (it for it in model.controls if it.held):
            for symbol, final in zip(control.symbols, control.final, strict=True):
                if final in used:
                    text, end = f"final({control.name})", model.time.end
                    samples.append(Sample(final, symbol, end, (), ((),), text, control.location))
        return samples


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
