"""Least-squares estimates of the multipliers at a point that is only nearly optimal.

A sampler returns no multipliers, but the engine needs them for its Hessian and its test of
convergence. For the gradient g, the normals N of the nearby bounds and their slacks s, they are the
`y >= 0` that minimise `|P (g - Nᵀ y)|² + |s ∘ y|²`. P projects on the null space of the equalities,
and the second term stands for complementarity. The equalities' multipliers then take up the rest of
the gradient.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from quscp_dsl.backends.qubo.nullspace.cones import ConeFrames
from quscp_dsl.backends.qubo.nullspace.least_squares import least_squares
from quscp_dsl.backends.qubo.nullspace.region import ConstraintFunctions, Region
from quscp_dsl.backends.qubo.nullspace.settings import ACTIVE_SET
from quscp_dsl.core.arrays import Array
from quscp_dsl.core.cones import Cones
from quscp_dsl.core.subproblem import Subproblem


@dataclass(frozen=True)
class MultiplierEstimate:
    """Multipliers of the k constraint functions of a `Region`, and the optimality gap that is
    left.
    """

    values: Array  # (k,) of each constraint: positive at its lower bound, negative at its upper
    cone_duals: Array  # the multipliers of the cones' rows
    gap: float  # to first order, the most that the cost could still fall


def estimate_multipliers(
    region: Region, constraints: ConstraintFunctions, frames: ConeFrames, gradient: Array
) -> MultiplierEstimate:
    """The multipliers that best cancel `gradient` (p,), by non-negative least squares.

    Each multiplier times its slack is one more residual, which stands for complementarity.
    """
    low = np.flatnonzero(constraints.below < ACTIVE_SET.near * region.radius)
    high = np.flatnonzero(constraints.above < ACTIVE_SET.near * region.radius)
    distances = np.maximum(np.concatenate([constraints.below[low], constraints.above[high]]), 0.0)
    sizes = np.zeros(len(distances))
    scale = np.abs(gradient).max(initial=0.0)
    if len(distances) and scale > 0:
        normals = sparse.vstack([constraints.slopes[low], -constraints.slopes[high]], format="csr")
        sizes = scale * _fitted(region, normals, distances / region.radius + 1e-5, gradient / scale)
    values = np.zeros(len(constraints.below))
    values[low] += sizes[: len(low)]
    values[high] -= sizes[len(low) :]
    linear = len(values) - len(frames.below)
    duals = frames.duals(values[linear:])
    on_linear = np.append(values[:linear], np.zeros(len(duals)))
    left = gradient - on_linear @ constraints.slopes - duals @ frames.row_slopes
    slack = (sizes * distances)[np.concatenate([low, high]) < linear].sum()
    residual = region.radius * np.abs(region.equalities.projected(left)).sum()
    return MultiplierEstimate(values, duals, float(residual + slack + duals @ frames.row_values))


def _fitted(region: Region, normals: sparse.csr_array, weights: Array, gradient: Array) -> Array:
    """The y >= 0 that minimises `|projected(gradient - normals.T @ y)|² + |weights * y|²`.

    That is dense, but y is also the multipliers of a sparse problem: to minimise
    `|d + gradient|² + |s|²` over moves d with `normals @ d + weights * s >= 0`.
    """
    equalities, count = region.equalities.rows, len(weights)
    blocks = [[equalities, None], [normals, sparse.diags_array(weights)]]
    rows = sparse.block_array(blocks, format="csr")
    found = least_squares(
        sparse.eye_array(rows.shape[1]),
        np.append(gradient, np.zeros(count)),
        rows,
        np.zeros(rows.shape[0]),
        Cones(equalities.shape[0], count),
    )  # if it fails they are zero, which only overstates the gap
    sizes, slacks = found.multipliers[-count:], (rows @ found.step)[-count:]
    return np.where(sizes > np.abs(slacks), sizes, 0.0)


def row_multipliers(
    subproblem: Subproblem, region: Region, step: Array, estimate: MultiplierEstimate
) -> Array:
    """(m,) the multipliers of all rows, from those of the linear constraint functions."""
    movable, cones = region.equalities.movable, subproblem.cones
    values = estimate.values
    on_rows = values[len(movable) : len(movable) + cones.inequalities] / region.row_lengths
    result = np.concatenate([np.zeros(cones.equalities), on_rows, estimate.cone_duals])
    left = subproblem.hessian @ step + subproblem.gradient - subproblem.rows.T @ result
    left[movable] -= values[: len(movable)]
    result[: cones.equalities] = region.equalities.multipliers(left)
    return result
