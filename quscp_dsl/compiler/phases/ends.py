"""The values at the ends of each phase, in the terms of the joined model."""

from dataclasses import replace

import sympy

from quscp_dsl.compiler.phases.axis import Axis
from quscp_dsl.compiler.phases.joined import BoundarySymbol
from quscp_dsl.compiler.phases.variables import Shared
from quscp_dsl.language.model import Jump, Phase, Variable


class PhaseEnds:
    """Each is an end of the whole, a free variable of a jump, or else a value at a boundary.

    Attributes:
        meaning: Of each phase's `initial` and `final` symbols.
        boundary_values: All that these may need.
        frees: The new values of the states that jumps free.
    """

    def __init__(
        self, phases: tuple[Phase, ...], axis: Axis, states: list[Shared], controls: list[Shared]
    ) -> None:
        self._phases, self._axis = phases, axis
        self.meaning: dict[sympy.Expr, sympy.Expr] = {}
        self.boundary_values: list[BoundarySymbol] = []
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
                before = self._freed(whole, k, jump) if is_freed else self._at_end(state, k, True)
            self.meaning |= zip(own.initial, before, strict=True)
            before = whole.final if k == last else self._at_end(state, k, False)
            self.meaning |= zip(own.final, before, strict=True)

    def _add_control(self, control: Shared) -> None:
        whole = control.variable
        stands_still = bool(whole.slopes) and not whole.held
        for k, own in control.members.items():
            is_first, is_last = stands_still or k == 0, stands_still or k == self._axis.count - 1
            first = whole.initial if is_first else self._at_end(control, k, True)
            last = whole.final if is_last else self._at_end(control, k, False)
            self.meaning |= zip((*own.initial, *own.final), (*first, *last), strict=True)

    def _at_end(self, shared: Shared, k: int, is_initial: bool) -> tuple[sympy.Symbol, ...]:
        whole, symbols = shared.variable, []
        end = "initial" if is_initial else "final"
        name = f"{end}({self._phases[k].name}.{shared.members[k].name})"
        for i, component in enumerate(whole.symbols):
            symbols.append(sympy.Symbol(f"boundary{len(self.boundary_values)}", real=True))
            text = name + f"[{i}]" * whole.is_vector
            self.boundary_values.append(BoundarySymbol(symbols[-1], component, k, is_initial, text))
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
