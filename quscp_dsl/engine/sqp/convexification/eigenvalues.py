"""Setting the negative eigenvalues of many small symmetric matrices to zero.

V diag(λ) Vᵀ becomes V diag(max(λ, 0)) Vᵀ, the nearest positive semidefinite matrix in the Frobenius
norm. Small matrices go through `jacobi`, and larger ones through LAPACK.
"""

import numpy as np

from quscp_dsl.core.arrays import Array
from quscp_dsl.engine.sqp.convexification.jacobi import clip_blocks
from quscp_dsl.engine.sqp.settings import CONVEXIFICATION
from quscp_dsl.kernels.native.machine import OPERATIONS_PER_CALL, compiled, usually_needed
from quscp_dsl.kernels.native.subset import vectors

usually_needed(clip_blocks)
_ROUNDING = 1e-14  # of a block's largest entry: an eigenvalue that counts as zero


def convex_part(forms: Array) -> Array:
    """Symmetric matrices (..., k, k) with their negative eigenvalues set to zero, by LAPACK."""
    eigenvalues, axes = np.linalg.eigh(forms)
    return (axes * np.maximum(eigenvalues, 0.0)[..., None, :]) @ axes.swapaxes(-1, -2)


def clip(blocks: Array) -> float:
    """Replace (count, k, k) blocks by their convex parts. Returns the lowest eigenvalue, or 0."""
    used = np.flatnonzero(blocks.any(axis=(0, 1)))
    size, lowest = len(used), 0.0
    if not size:
        return lowest
    routine = compiled(clip_blocks) if size <= CONVEXIFICATION.largest_native else None
    at_once = 1 + OPERATIONS_PER_CALL // (4 * size**3)
    for first in range(0, len(blocks), at_once):
        place = slice(first, first + at_once), used[:, None], used
        part = np.ascontiguousarray(blocks[place])
        if routine:
            lowest = min(lowest, routine(part, len(part), size, vectors(2 * size**2)))
        elif not _is_convex(part):
            eigenvalues, axes = np.linalg.eigh(part)
            part = (axes * np.maximum(eigenvalues, 0.0)[:, None]) @ axes.swapaxes(1, 2)
            lowest = min(lowest, float(eigenvalues.min()))
        blocks[place] = part
    return lowest


def _is_convex(blocks: Array) -> bool:
    """Whether all the blocks are positive semidefinite, to rounding.

    A Cholesky factorisation tells that in a tenth of the time of the eigenvalues. Blocks that pass
    are left untouched, and so keep their exact zeros.
    """
    rounding = _ROUNDING * np.abs(blocks).max(axis=(1, 2), keepdims=True) + 1e-300
    try:
        np.linalg.cholesky(blocks + rounding * np.eye(blocks.shape[1]))
    except np.linalg.LinAlgError:
        return False
    return True
