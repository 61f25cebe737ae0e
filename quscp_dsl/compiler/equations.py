"""The blocks of a model's equations, compiled so that a solution can be checked against them.

They pass through the joining of phases as series outputs, and are taken out again afterwards.
"""

from collections.abc import Callable, Iterable
from dataclasses import replace

import sympy

from quscp_dsl.compiler.compiled import Equations, Statement
from quscp_dsl.kernels.function import Kernel
from quscp_dsl.language.model import ByPhase, EquationBlock, Model


def with_blocks_as_outputs(model: Model) -> Model:
    """A block that several phases have becomes one series, which is NaN in the other phases."""
    alike: dict[EquationBlock, dict[int, EquationBlock]] = {}
    for block in model.equations:
        key = replace(block, expressions=(sympy.nan,) * len(block.expressions), phases=())
        alike.setdefault(key, {})[next(iter(block.phases), 0)] = block
    series = []
    for absent, own in alike.items():
        parts = zip(
            *(own.get(k, absent).expressions for k in range(len(model.phases))), strict=True
        )
        joined = tuple(ByPhase(*same, evaluate=False) for same in parts)
        series.append(replace(absent, expressions=joined or own[0].expressions, phases=tuple(own)))
    return replace(model, outputs=(*model.outputs, *series)) if series else model


def compile_equations(
    model: Model, kernel_of: Callable[[Iterable[sympy.Expr]], Kernel]
) -> tuple[Equations, ...]:
    """`kernel_of` makes a kernel with the inputs of the model's series."""
    return tuple(
        Equations(
            Statement(it.name, it.location),
            it.unknowns,
            kernel_of(it.expressions[: it.size + len(it.places) + (it.arguments or 0)]),
            it.size,
            it.places,
            it.arguments is None,
            it.phases,
        )
        for it in model.outputs
        if isinstance(it, EquationBlock)
    )
