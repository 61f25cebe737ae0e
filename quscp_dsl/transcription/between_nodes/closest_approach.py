"""A limit imposed at its least value along the tangent, on both sides of each node.

With g the limit and f the rates, the row at a node is min over r of g(x + r f) >= 0, where r covers
part of the segment on each side.

If only the nodes are constrained, an optimum can pass through a thin obstacle between two of them.
This row prevents that. By the envelope theorem its gradient is that of g at the closest point,
which is normal to the path, so the solver is led round the obstacle.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from quscp_dsl.compiler.compiled import Block, PathLimit, Program
from quscp_dsl.core.arrays import Array, Mask
from quscp_dsl.transcription.between_nodes.tangents import (
    Tangents,
    inputs_of,
    rows_of,
    signed_lengths,
)


@dataclass(frozen=True)
class ApproachSettings:
    """How the closest approach within a segment is found."""

    # The points in each round of the search; a round narrows in on the last one's best point.
    samples: tuple[int, ...] = (257, 33, 33, 33)
    # The search covers this share of the segment on each side. Above 0.5, neighbours overlap.
    stretch: float = 0.75
    # The finite-difference step for curvature, as a share of the searched interval.
    difference: float = 1e-3


APPROACH = ApproachSettings()


def least_along(function: Callable[[Array], Array], low: Array, high: Array) -> tuple[Array, Array]:
    """Two points (2, k) either side of where a function is least, and weights for them.

    `function` takes points (samples, k) between `low` and `high`. Its slopes at the two points,
    so weighted, cancel. The same weights then give the least value and its derivative by any
    parameter, also where the least value is at a corner.
    """
    each = np.arange(len(low))
    for count in APPROACH.samples:
        points = np.linspace(low, high, count)
        values = np.nan_to_num(function(points), nan=np.inf)
        best = values.argmin(axis=0)
        around = np.clip(best + np.arange(-2, 3)[:, None], 0, count - 1), each
        low, high = points[around][[0, -1]]
    points, values = points[around], values[around]
    falling, rising = values[0] - values[1], values[4] - values[3]
    is_inside = (falling > 0) & (rising > 0) & np.isfinite(falling + rising)
    weight = np.where(is_inside, rising / (falling + rising), 1.0)
    beside = np.where(is_inside, (points[[0, 3]] + points[[1, 4]]) / 2, points[2])
    return beside, np.stack([weight, 1 - weight])


def can_be_leapt(program: Program, limit: PathLimit) -> bool:
    """Whether `limit` has only plain inequalities without controls, as an obstacle does.

    Cones and ranges are left out, because they enclose convex regions.
    """
    uses_controls = any(program.flowing <= it < program.width for it in inputs_of(program, limit))
    return not uses_controls and {it.cone for it in rows_of(program, limit)[1]} == {"positive"}


class ClosestApproach:
    """One path row, at its closest approach.

    It is compressed by asinh beyond the limit's `size`. Otherwise the nodes far from an obstacle
    would set its scale, and going through the obstacle would look like a small violation.
    """

    def __init__(self, row: int, block: Block, size: float, mesh: Array) -> None:
        self.outputs, self.blocks, self._size = [row], [block], size
        self.set_mesh(mesh)

    def set_mesh(self, mesh: Array) -> None:
        self._mesh = mesh
        self._stretch = [APPROACH.stretch * signed_lengths(mesh, side) for side in (-1, 1)]

    def pattern(self, tangents: Tangents) -> Array:
        return tangents.pattern()[self.outputs]

    def in_force(self, of_outputs: Mask) -> Mask:
        return of_outputs[:, self.outputs]

    def value(self, tangents: Tangents, inputs: Array, fraction: Array) -> Array:
        least = self._closest(tangents, inputs, fraction)[2]
        return self._size * np.arcsinh(least / self._size)[None]

    def jacobian(self, tangents: Tangents, inputs: Array, fraction: Array) -> Array:
        reaches, shares, least = self._closest(tangents, inputs, fraction)
        slopes = self._slopes(tangents, inputs, fraction, reaches, shares)
        return (slopes / np.hypot(1.0, least / self._size)[:, None])[:, None]

    def hessian(self, tangents: Tangents, inputs: Array, fraction: Array, weights: Array) -> Array:
        """The Hessian at a fixed reach r, less g_zr g_zrᵀ / g_rr for the closest point's motion.

        Here z is the node's inputs. A last term accounts for the curvature of asinh.
        """
        reaches, shares, least = self._closest(tangents, inputs, fraction)
        reach, (low, high) = (shares * reaches).sum(axis=0), self._stretch_at(fraction)
        weight = weights[0] / np.hypot(1.0, least / self._size)
        step, (row,) = APPROACH.difference * (high - low), self.outputs
        of_outputs = np.zeros((tangents.outputs, len(fraction)))
        of_outputs[row] = weight
        total = tangents.hessian(inputs, fraction, reach, of_outputs)
        values = tangents.value(inputs, fraction, reach + np.arange(-2, 3)[:, None] * step)[row]
        bend, wider = values[1] + values[3] - 2 * values[2], values[0] + values[4] - 2 * values[2]
        # wider / bend is 4 for a parabola, and only 2 at a corner.
        is_smooth = (shares[1] > 0) & (bend > 0) & (wider > 3 * bend)
        across = reach + np.array([[-1.0], [1.0]]) * step, np.array([[-0.5], [0.5]])
        for factor, direction in (
            (np.where(is_smooth, 1 / bend, 0.0), across),
            (least / (self._size**2 + least**2), (reaches, shares)),
        ):
            slopes = self._slopes(tangents, inputs, fraction, *direction)
            total -= (weight * factor)[:, None, None] * slopes[:, :, None] * slopes[:, None, :]
        return total

    def _slopes(
        self, tangents: Tangents, inputs: Array, fraction: Array, reaches: Array, shares: Array
    ) -> Array:
        """(nodes, inputs): a combination of the limit's gradients at two reaches."""
        slopes = [tangents.jacobian(inputs, fraction, it)[:, self.outputs[0]] for it in reaches]
        return (shares[..., None] * slopes).sum(axis=0)

    def _stretch_at(self, fraction: Array) -> list[Array]:
        return [np.interp(fraction, self._mesh, end) for end in self._stretch]

    def _closest(
        self, tangents: Tangents, inputs: Array, fraction: Array
    ) -> tuple[Array, Array, Array]:
        def row(reaches: Array) -> Array:
            return tangents.value(inputs, fraction, reaches)[self.outputs[0]]

        reaches, shares = least_along(row, *self._stretch_at(fraction))
        return reaches, shares, (shares * row(reaches)).sum(axis=0)
