"""Restoring feasibility. This is classical work, and none of it sees the cost."""

import numpy as np
from scipy import linalg
from scipy.optimize import nnls

from quscp_dsl.backends.qubo.nullspace.region import ConstraintFunctions, Region
from quscp_dsl.backends.qubo.nullspace.settings import RESTORATION
from quscp_dsl.core.arrays import Array, Mask


def nearest_feasible(region: Region, target: Array, anchor: Array) -> Array | None:
    """The feasible position nearest to `target`, or `None` if there is none.

    Moving a constraint counts for more if it is near a bound at `anchor`, so that a correction
    does not undo the active set. Only the bounds that get broken enter the problem, and a cone
    enters as tangent planes.
    """
    normals, shortfalls = _broken(region, target)
    if not len(shortfalls):
        return target
    if not region.dimension:
        return target if shortfalls.max() <= 100 * RESTORATION.tolerance else None
    size = max(shortfalls.max(), np.abs(target - anchor).max())
    constraints = region.linear_constraints(anchor)
    weighted = (
        constraints.slopes
        / np.clip(constraints.slack / size, 1 / RESTORATION.active_weight, 1.0)[:, None]
    )
    metric = np.linalg.cholesky(weighted.T @ weighted)
    columns, sides = np.zeros((region.dimension, 0)), np.zeros(0)
    position = target
    for done in range(RESTORATION.most_rounds):
        if region.cones.sizes and done >= RESTORATION.exact_rounds:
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
    constraints = region.linear_constraints(position)
    if region.cones.sizes:
        frames = region.frames(position)
        gaps = frames.heads
        constraints = constraints.joined(
            ConstraintFunctions(frames.slopes[gaps], frames.below[gaps], frames.above[gaps])
        )
    low, high = (
        constraints.below < -RESTORATION.tolerance,
        constraints.above < -RESTORATION.tolerance,
    )
    normals = np.vstack([constraints.slopes[low], -constraints.slopes[high]])
    return normals, -np.concatenate([constraints.below[low], constraints.above[high]])


def _least_distance(columns: Array, sides: Array) -> tuple[Array, Mask] | None:
    """The shortest x with `columns.T @ x >= sides`, and which of those bind.

    Lawson and Hanson's reduction to non-negative least squares.
    """
    scale = sides.max()
    matrix = np.vstack([columns, (sides - RESTORATION.tolerance / 2) / scale])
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
