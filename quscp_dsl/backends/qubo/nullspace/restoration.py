"""Restoring feasibility. This is classical work, and none of it sees the cost."""

import numpy as np
from scipy import linalg
from scipy.optimize import nnls

from quscp_dsl.backends.qubo.nullspace.region import ConstraintFunctions, Region
from quscp_dsl.core.arrays import Array, Mask

TOLERANCE = 1e-11
STIFFNESS = 10.0  # how much less a quantity at its bound moves than one far from it
EXACT_ROUNDS = 2
MAX_ROUNDS = 40


def nearest_feasible(region: Region, target: Array, anchor: Array) -> Array | None:
    """The feasible position nearest to `target`, or `None` if there is none.

    Moving a quantity counts for more if it is near a bound at `anchor`, so that a correction
    does not undo the active set. Only the bounds that get broken enter the problem, and a cone
    enters as tangent planes.
    """
    normals, shortfalls = _broken(region, target)
    if not len(shortfalls):
        return target
    if not region.dimension:
        return target if shortfalls.max() <= 100 * TOLERANCE else None
    size = max(shortfalls.max(), np.abs(target - anchor).max())
    gauges = region.linear_gauges(anchor)
    weighted = gauges.slopes / np.clip(gauges.room / size, 1 / STIFFNESS, 1.0)[:, None]
    metric = np.linalg.cholesky(weighted.T @ weighted)
    columns, sides = np.zeros((region.dimension, 0)), np.zeros(0)
    position = target
    for done in range(MAX_ROUNDS):
        if region.cones.sizes and done >= EXACT_ROUNDS:
            # Nearly nearest will do, and correcting from here converges as Newton's method does.
            sides, target = sides - columns.T @ (metric.T @ (position - target)), position
        added = linalg.solve_triangular(metric, normals.T, lower=True, check_finite=False)
        columns = np.hstack([columns, added])
        sides = np.concatenate([sides, shortfalls + normals @ (position - target)])
        answer = _least_distance(columns, sides)
        if answer is None:
            return None
        move, binding = answer
        position = target + linalg.solve_triangular(metric.T, move, check_finite=False)
        normals, shortfalls = _broken(region, position)
        if not len(shortfalls):
            return position
        if len(sides) > 2 * region.dimension:
            columns, sides = columns[:, binding], sides[binding]
    return position if shortfalls.max() <= 1e-4 * size else None


def _broken(region: Region, position: Array) -> tuple[Array, Array]:
    """The broken bounds, as `normals @ move >= shortfalls`."""
    gauges = region.linear_gauges(position)
    if region.cones.sizes:
        frames = region.frames(position)
        gaps = frames.heads
        gauges = gauges.joined(
            ConstraintFunctions(frames.slopes[gaps], frames.below[gaps], frames.above[gaps])
        )
    low, high = gauges.below < -TOLERANCE, gauges.above < -TOLERANCE
    normals = np.vstack([gauges.slopes[low], -gauges.slopes[high]])
    return normals, -np.concatenate([gauges.below[low], gauges.above[high]])


def _least_distance(columns: Array, sides: Array) -> tuple[Array, Mask] | None:
    """The shortest x with `columns.T @ x >= sides`, and which of those bind.

    Lawson and Hanson's reduction to non-negative least squares.
    """
    scale = sides.max()
    matrix = np.vstack([columns, (sides - TOLERANCE / 2) / scale])
    matrix /= np.maximum(np.linalg.norm(matrix, axis=0), 1e-300)
    wanted = np.zeros(len(matrix))
    wanted[-1] = 1.0
    try:
        weights = nnls(matrix, wanted, maxiter=30 * max(matrix.shape))[0]
    except RuntimeError:
        return None
    residual = matrix @ weights - wanted
    if residual[-1] > -1e-12:
        return None
    return residual[:-1] * (-scale / residual[-1]), weights > 0
