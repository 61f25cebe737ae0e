"""The derived kernels after compilation: plain data, usable without SymPy.

The *reported* inputs are those of a `CompiledModel`'s `series`.
"""

from dataclasses import dataclass

from quscp_dsl.compiler.compiled import PathLimit, Statement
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


@dataclass(frozen=True)
class StageLimit:
    """A row that is at least zero at the nodes of a horizon.

    Attributes:
        is_final: It holds at the last node alone.
        has_controls: It holds at the start of each segment. Any other holds at their ends.
    """

    statement: Statement
    is_final: bool
    has_controls: bool

    @property
    def may_give_way(self) -> bool:
        """Whether it limits the states alone, so that a measurement can make it impossible."""
        return not self.has_controls


@dataclass(frozen=True)
class Stages:
    """A controller's horizon, as functions of one stage.

    A stage's variables are the states, the previous values of the `sloped` controls, and the
    controls. The kernels' constants are the params, then the time at the fraction 0, the time from
    there to the fraction 1, and the length of a segment.

    Attributes:
        node: From a stage's variables and the frees: the final cost, then the rows of `limits`.
        rates: Of the states and the running cost, per fraction. Its inputs have that cost after
            the states. None if the horizon is more than these kernels can say.
        refusal: In that case, what the model has that they cannot.
        follows_steps: Whether they depend on the clock or on the measurement.
    """

    node: Kernel
    limits: tuple[StageLimit, ...]
    sloped: tuple[int, ...]
    rates: Kernel | None
    refusal: str
    follows_steps: bool
