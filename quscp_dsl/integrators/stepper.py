"""What the integrator needs of a Runge-Kutta method.

The *flowing* variables are those that are integrated: the states and the running integrals. A
*fraction* is a time as a part of the whole span, and a *share* is a time as a part of one segment.
The rates are per unit of fraction. w stands for all that a segment's end depends on: its first
node, the controls at its last node, and the free variables.

A step is taken on many segments at once. Arrays that feed generated functions keep the segments
last, as (variables, stages, segments); matrices keep them first, for batched products.
"""

from dataclasses import dataclass
from typing import Protocol

from quscp_dsl.core.arrays import Array
from quscp_dsl.kernels.function import Function


@dataclass(frozen=True)
class Stages:
    """The points at which one step evaluates the rates."""

    inputs: Array  # (variables, stages, segments); a stepper fills in the leading, flowing rows
    fractions: Array  # (stages, segments) of the whole span
    shares: Array  # (stages, segments) of the segment
    length: Array  # (segments,) of the step, as a fraction of the whole span


class Stepper(Protocol):
    """One step of a Runge-Kutta method, with its forward and its reverse derivative."""

    nodes: Array  # (stages,) where in a step the stages are
    order: int  # of the error estimate, plus one

    def advance(
        self, rates: Function, start: Array, stages: Stages, tolerance: Array
    ) -> tuple[Array, Array]:
        """The (flowing, segments) change over the step, and its error over `tolerance`."""

    def push_forward(self, jacobians: Array, tangents: Array, start: Array) -> Array:
        """Carry sensitivities `start` (segments, flowing, w) over the step.

        `jacobians` (stages, segments, flowing, variables) include the step's length. The flowing
        rows of `tangents` (stages, segments, variables, w) are filled in.
        """

    def pull_back(self, jacobians: Array, adjoint: Array) -> tuple[Array, Array]:
        """From the (segments, flowing) adjoint at the step's end: that at its start, and the
        (stages, segments, flowing) weight of each stage's rates."""
