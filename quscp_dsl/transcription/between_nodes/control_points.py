"""A limit imposed a third of a segment before and after each node, along the tangent there.

Where a control drives a limited quantity directly, an optimum can swing the control from node to
node, so that the limit holds at every node and is broken in every segment. No finer grid cures
that. These points are the inner control points of the cubic through two nodes, and a Bézier curve
stays within the hull of its control points, so a convex limit then holds all along.
"""

import numpy as np

from quscp_dsl.compiler.compiled import Block, PathLimit, Program
from quscp_dsl.compiler.instance import Instance
from quscp_dsl.core.arrays import Array, Mask
from quscp_dsl.core.holds import Hold
from quscp_dsl.transcription.between_nodes.tangents import (
    Tangents,
    inputs_of,
    rows_of,
    signed_lengths,
)
from quscp_dsl.transcription.events.settings import BREAKS


def control_shares(program: Program, limit: PathLimit) -> tuple[float, ...]:
    """The offsets from each node, as shares of a segment, at which `limit` can be imposed.

    An inequality on states that a control drives gets ±1/3. An inequality whose controls are all
    held constant gets 1, the end of the segment, because the next node has other values of those
    controls. Any other limit gets no offsets.
    """
    used, controls = inputs_of(program, limit), range(program.flowing, program.width)
    driven = {row for row, column in program.rates.jacobian_entries if column in controls}
    holds = {program.holds[index - program.flowing] for index in used if index in controls}
    if limit.is_equality or Hold.FIRST_ORDER in holds:
        return ()
    if holds:
        return (1.0,)
    return (1 / 3, -1 / 3) if used & driven else ()


class ControlPoints:
    """The rows of one limit, on one side of each node."""

    def __init__(
        self, instance: Instance, program: Program, limit: PathLimit, mesh: Array, share: float
    ) -> None:
        """`share` is of the segment after each node or, if it is negative, of the one before."""
        self._share = share
        self.set_mesh(mesh)
        self.outputs, self.blocks = rows_of(program, limit)
        self._sign, self._bound = 1.0, 0.0
        if limit.bound:
            state, end = limit.bound
            self.outputs = [program.path.outputs + state]
            self.blocks = [Block("positive", 1, limit.statement, limit.unit)]
            self._sign, self._bound = -end, (instance.upper if end > 0 else instance.lower)[state]

    def set_mesh(self, mesh: Array) -> None:
        self._mesh, self._reaches = mesh, signed_lengths(mesh, self._share) * abs(self._share)

    def pattern(self, tangents: Tangents) -> Array:
        return tangents.pattern()[self.outputs]

    def in_force(self, of_outputs: Mask) -> Mask:
        return of_outputs[:, self.outputs] & (np.abs(self._reaches) > BREAKS.short)[:, None]

    def value(self, tangents: Tangents, inputs: Array, fraction: Array) -> Array:
        rows = tangents.value(inputs, fraction, self._reach(fraction))[self.outputs]
        return self._sign * (rows - self._bound)

    def jacobian(self, tangents: Tangents, inputs: Array, fraction: Array) -> Array:
        slopes = tangents.jacobian(inputs, fraction, self._reach(fraction))
        return self._sign * slopes[:, self.outputs]

    def hessian(self, tangents: Tangents, inputs: Array, fraction: Array, weights: Array) -> Array:
        of_outputs = np.zeros((tangents.outputs, len(fraction)))
        of_outputs[self.outputs] = self._sign * weights
        return tangents.hessian(inputs, fraction, self._reach(fraction), of_outputs)

    def _reach(self, fraction: Array) -> Array:
        return np.interp(fraction, self._mesh, self._reaches)
