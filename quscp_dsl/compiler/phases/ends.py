"""The values at the ends of each phase, in the terms of the joined model."""

from dataclasses import replace

import sympy

from quscp_dsl.compiler.phases.axis import Axis
from quscp_dsl.compiler.phases.joined import EndSample
from quscp_dsl.compiler.phases.variables import Shared
from quscp_dsl.language.model import Jump, Phase, Variable

# How far beside a boundary a value is taken. The first is moved onto the node there. The second is
# not, since a held control's last value is on the segment before that node.
_BESIDE, _WITHIN = 2e-10, 1e-8


class PhaseEnds:
    """Each is an end of the whole, a free variable of a jump, or else a sample.

    Attributes:
        meaning: Of each phase's `initial` and `final` symbols.
        samples: All that these may need.
        frees: The new values of the states that jumps free.
    """

    def __init__(
        self, phases: tuple[Phase, ...], axis: Axis, states: list[Shared], controls: list[Shared]
    ) -> None:
        self._phases, self._axis = phases, axis
        self.meaning: dict[sympy.Expr, sympy.Expr] = {}
        self.samples: list[EndSample] = []
        self.frees: list[Variable] = []
        self.freed: list[tuple[sympy.Symbol, int, sympy.Symbol]] = []
        for state in states:
            self._add_state(state)
        for control in controls:
            self._add_control(control)

    def _add_state(self, state: Shared) -> None:
        whole, first, last = state.variable, min(state.members), max(state.members)
        before = whole.initial
        for k, own in state.members.items():
            if k > first and (jump := jump_of(self._phases[k], own.name)):
                is_freed = jump.values is None
                before = self._freed(whole, k, jump) if is_freed else self._sampled(state, k, True)
            self.meaning |= zip(own.initial, before, strict=True)
            before = whole.final if k == last else self._sampled(state, k, False)
            self.meaning |= zip(own.final, before, strict=True)

    def _add_control(self, control: Shared) -> None:
        whole, stands_still = control.variable, bool(control.variable.slopes)
        for k, own in control.members.items():
            is_first, is_last = stands_still or k == 0, stands_still or k == self._axis.count - 1
            first = whole.initial if is_first else self._sampled(control, k, True)
            last = whole.final if is_last else self._sampled(control, k, False)
            self.meaning |= zip((*own.initial, *own.final), (*first, *last), strict=True)

    def _sampled(self, shared: Shared, k: int, is_initial: bool) -> tuple[sympy.Symbol, ...]:
        whole, phase = shared.variable, self._phases[k]
        place = self._axis.boundaries[k] + _BESIDE
        if not is_initial:
            place = self._axis.boundaries[k + 1] - (_WITHIN if whole.held else _BESIDE)
        name = f"{'initial' if is_initial else 'final'}({phase.name}.{shared.members[k].name})"
        symbols = []
        for i, symbol in enumerate(whole.symbols):
            symbols.append(sympy.Symbol(f"boundary{len(self.samples)}", real=True))
            text = name + f"[{i}]" * whole.is_vector
            self.samples.append(
                EndSample(
                    symbols[-1], symbol, place, (), ((),), text, phase.location, is_later=is_initial
                )
            )
        return tuple(symbols)

    def _freed(self, state: Variable, k: int, jump: Jump) -> tuple[sympy.Symbol, ...]:
        symbols = tuple(sympy.Symbol(f"{it}_after{k}", real=True) for it in state.symbols)
        name = f"initial({self._phases[k].name}.{jump.state})"
        plain = replace(state, initial=(), final=(), phases=(), location=jump.location)
        self.frees.append(replace(plain, name=name, symbols=symbols))
        self.freed += [(old, k, new) for old, new in zip(state.symbols, symbols, strict=True)]
        return symbols


def jump_of(phase: Phase, state: str) -> Jump | None:
    return next((jump for jump in phase.jumps if jump.state == state), None)
