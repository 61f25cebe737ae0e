"""Least-squares estimates of the multipliers at a point that is only nearly optimal."""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from scipy.optimize import nnls

from quscp_dsl.backends.qubo.nullspace.cones import ConeFrames
from quscp_dsl.backends.qubo.nullspace.region import ConstraintFunctions, Region
from quscp_dsl.core.arrays import Array
from quscp_dsl.core.subproblem import Subproblem

NEAR = 0.2  # of the trust region; a bound farther away bears no force


@dataclass(frozen=True)
class Balance:
    forces: Array  # (k,) on each gauge; positive from its lower bound, negative from its upper
    cone_duals: Array  # the multipliers of the cones' rows
    gap: float  # to first order, the most that the cost could still fall


def balance(
    region: Region, gauges: ConstraintFunctions, frames: ConeFrames, gradient: Array
) -> Balance:
    """The forces that best cancel `gradient` (p,), each discounted by its bound's distance."""
    low = np.flatnonzero(gauges.below < NEAR * region.span)
    high = np.flatnonzero(gauges.above < NEAR * region.span)
    columns = np.vstack([gauges.slopes[low], -gauges.slopes[high]]).T
    distances = np.maximum(np.concatenate([gauges.below[low], gauges.above[high]]), 0.0)
    sizes = np.zeros(len(distances))
    scale = np.abs(gradient).max(initial=0.0)
    if len(distances) and scale > 0:
        matrix = np.vstack([columns, np.diag(distances / region.span + 1e-5)])
        wanted = np.concatenate([gradient / scale, sizes])
        with suppress(RuntimeError):  # no estimate only overstates the gap
            sizes = scale * nnls(matrix, wanted, maxiter=30 * len(matrix))[0]
    forces = np.zeros(len(gauges.below))
    forces[low] += sizes[: len(low)]
    forces[high] -= sizes[len(low) :]
    linear = len(forces) - len(frames.below)
    duals = frames.duals(forces[linear:])
    left = gradient - forces[:linear] @ gauges.slopes[:linear] - duals @ frames.row_slopes
    slack = (sizes * distances)[np.concatenate([low, high]) < linear].sum()
    unbalanced = region.span * np.abs(region.equalities.basis @ left).sum()
    return Balance(forces, duals, float(unbalanced + slack + duals @ frames.row_values))


def row_multipliers(subproblem: Subproblem, region: Region, step: Array, held: Balance) -> Array:
    """(m,) the multipliers of all rows, from the forces on the linear gauges."""
    movable, cones = region.equalities.movable, subproblem.cones
    forces = held.forces
    on_rows = forces[len(movable) : len(movable) + cones.inequalities] / region.row_lengths
    result = np.concatenate([np.zeros(cones.equalities), on_rows, held.cone_duals])
    left = subproblem.hessian @ step + subproblem.gradient - subproblem.rows.T @ result
    left[movable] -= forces[: len(movable)]
    result[: cones.equalities] = region.equalities.multipliers(left)
    return result
