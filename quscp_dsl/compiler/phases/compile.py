"""What a `CompiledModel` keeps of a joined model's phases."""

from collections.abc import Callable, Iterable, Sequence

import sympy

from quscp_dsl.compiler.phases.compiled import BoundaryValue, CompiledPhase, Phases
from quscp_dsl.compiler.phases.ends import jump_of
from quscp_dsl.compiler.phases.joined import JoinedModel
from quscp_dsl.kernels.function import Kernel
from quscp_dsl.language.model import Model

KernelOf = Callable[[Iterable[sympy.Expr], Sequence[sympy.Symbol]], Kernel]


def compile_phases(
    model: Model, kernel_of: KernelOf, reported: Sequence[sympy.Symbol]
) -> Phases | None:
    """`reported` are the inputs of the model's own kernels."""
    if not isinstance(model, JoinedModel):
        return None
    states = [symbol for state in model.states for symbol in state.symbols]
    frees = [symbol for free in model.frees for symbol in free.symbols]
    variables = states + [symbol for control in model.controls for symbol in control.symbols]
    flybys = (it for _, own in model.flybys for it in own.measures)

    return Phases(
        each=tuple(_phase(model, k, states) for k in range(len(model.written))),
        boundary_values=tuple(
            BoundaryValue(variables.index(it.variable), it.phase, it.is_initial)
            for it in model.boundary_values
        ),
        jumps=kernel_of([model.jumps.get(state, sympy.S.Zero) for state in states], reported),
        flybys=kernel_of(flybys, reported),
        freed=tuple((states.index(state), k, frees.index(free)) for state, k, free in model.freed),
        frees=model.declared_frees,
        listed_as=dict(model.listed_as),
    )


def _phase(model: JoinedModel, k: int, states: list[sympy.Symbol]) -> CompiledPhase:
    phase, rates, jumps = model.written[k], {}, {}
    lines = {state.name: line for state, line in zip(phase.states, phase.dynamics, strict=True)}
    for state in (it for it in model.states if k in it.phases):
        name = state.name.rpartition(".")[2]
        for index in map(states.index, state.symbols):
            rates[index] = lines[name].text, lines[name].location
            if jump := jump_of(phase, name):
                jumps[index] = jump.text, jump.location
    jumped, bodies = (it.state for it in phase.jumps), (it.body for it in phase.flybys)
    return CompiledPhase(
        phase.name, phase.location, phase.segments, rates, jumps, tuple(jumped), tuple(bodies)
    )
