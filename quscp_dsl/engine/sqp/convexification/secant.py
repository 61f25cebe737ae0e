"""The curvature that second derivatives miss, learnt from how the gradient changes.

Where a trajectory crosses the corner of a `max`, an `abs` or a table inside a segment, the
crossing moves with the variables. That gives the segment a curvature which no Hessian of the
rates shows, so even short Newton steps overshoot. Each segment's block therefore gets a BFGS
matrix for the part of the gradient's change that its exact Hessian does not explain. This is
Griewank and Toint's partitioned update.
"""

import numpy as np

from quscp_dsl.core.arrays import Array
from quscp_dsl.engine.sqp.settings import CONVEXIFICATION
from quscp_dsl.transcription.derivatives import Derivatives, Linearisation


def updated_secant(
    blocks: Array | None,
    derivatives: Derivatives,
    here: Linearisation,
    there: Linearisation,
    multipliers: Array,
) -> Array:
    """The secant `blocks`, laid out like the segments' Hessians, after the step `here` to `there`.

    With the step s, and the part y of the gradient's change that the exact Hessian does not
    explain, each block B becomes B - f (B s)(B s)ᵀ / (sᵀ B s) + y yᵀ / (yᵀ s). With f = 1 that is
    BFGS.
    """
    problem, variables = derivatives.problem, derivatives.block_variables[0]
    scale, layout = problem.scale[variables], problem.layout
    costates = problem.by_family(multipliers / problem.row_scale)[0]
    steps = (there.evaluation.point - here.evaluation.point)[variables]
    own = derivatives.block_columns
    change = there.sensitivity.matrices[:, :, own] - here.sensitivity.matrices[:, :, own]
    curvature = here.sensitivity.curvature(costates)[:, own[:, None], own]
    explained = np.einsum("kij,kj->ki", curvature, steps * scale)
    unexplained = np.einsum("ki,kij->kj", costates, change) - explained
    unexplained *= scale * (layout.lower < layout.upper)[variables]
    if blocks is None:
        blocks = np.zeros(steps.shape + steps.shape[1:])
    expected = np.einsum("kij,kj->ki", blocks, steps)
    kept = blocks - CONVEXIFICATION.forgetting * _rank_one(expected, steps)
    return kept + _rank_one(np.nan_to_num(unexplained), steps)


def _rank_one(changes: Array, steps: Array) -> Array:
    """`y yᵀ / (yᵀ s)` for each block, or zero where that is not safely positive."""
    products = np.einsum("ki,ki->k", changes, steps)
    sizes = np.linalg.norm(changes, axis=1) * np.linalg.norm(steps, axis=1)
    safe = np.where(products > CONVEXIFICATION.least_cosine * sizes, products, np.inf)
    return changes[:, :, None] * changes[:, None, :] / safe[:, None, None]
