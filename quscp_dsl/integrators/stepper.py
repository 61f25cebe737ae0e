"""What the integrator needs of a Runge-Kutta method.

A step is taken on many segments at once. Arrays that feed generated functions keep the
segments last, as (variables, stages, segments); matrices keep them first, for batched products.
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
