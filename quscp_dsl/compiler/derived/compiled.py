"""The derived kernels after compilation: plain data, usable without SymPy.

The *reported* inputs are those of a `CompiledModel`'s `series`.
"""

from dataclasses import dataclass

from quscp_dsl.compiler.compiled import PathLimit
from quscp_dsl.kernels.function import Kernel


@dataclass(frozen=True)
class Plant:
    """What a simulation needs beside the compiled model.

    Attributes:
        rates: Those of the states and integrals, per fraction of the span. It takes (states,
            integrals, controls, the reported inputs at `others`, the params that differ by run).
        others: The reported inputs, after the controls, that the rates use.
        start: The residuals of the equalities that hold only first values, frees and params. It
            takes the first states, and then as signals the first controls and the frees.
        conditions: Each comparison that holds once, and not along the path.
        condition_sides: From the reported inputs: the smaller side of each, then the larger.
    """

    rates: Kernel
    others: tuple[int, ...]
    start: Kernel
    conditions: tuple[PathLimit, ...]
    condition_sides: Kernel


@dataclass(frozen=True)
class Squares:
    """Terms `weight * residual^2` of an objective.

    Attributes:
        sample: The sum of samples that has them in each of its rows; None if they occur once.
        kernel: The weights, then the residuals. It takes the reported inputs, then a row's cells.
    """

    sample: int | None
    kernel: Kernel
