"""Linear systems in generated code, at many points at once.

A system is solved as x = W b with W = A⁻¹, since its derivatives need the same matrix for many
more right sides. A singular matrix gives NaN. `native/linear.py` is the same on lanes.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from quscp_dsl.core.arrays import Array


def stacked(parts: Sequence[Any]) -> Array:
    """(..., parts), from numbers and arrays of one shape."""
    shape = np.broadcast_shapes(*{np.shape(part) for part in parts})
    out = np.empty((*shape, len(parts)))
    for index, part in enumerate(parts):
        out[..., index] = part
    return out


def as_matrices(entries: Array) -> Array:
    """(..., n, n), from the (..., n²) entries row by row."""
    size = math.isqrt(entries.shape[-1])
    return entries.reshape(*entries.shape[:-1], size, size)


def inverted(matrices: Array) -> Array:
    """The inverse of each (..., n, n) matrix, or NaN for one that is singular."""
    if matrices.shape[-1] == 1:
        return 1.0 / matrices
    try:
        return np.asarray(np.linalg.inv(matrices), dtype=float)
    except np.linalg.LinAlgError:
        is_regular = np.isfinite(np.linalg.slogdet(matrices)[1])[..., None, None]
        harmless = np.where(is_regular, matrices, np.eye(matrices.shape[-1]))
        return np.where(is_regular, np.linalg.inv(harmless), np.nan)


def times(matrices: Array, vectors: Array) -> Array:
    """(..., n): each (..., n, n) matrix times its (..., n) vector."""
    return (matrices @ vectors[..., None])[..., 0]


def inverse(*entries: Any) -> Array:
    """W, from the entries of A row by row."""
    return inverted(as_matrices(stacked(entries)))


def solved(inverses: Array, *right: Any) -> Array:
    """(n, ...): W b."""
    return np.moveaxis(times(inverses, stacked(right)), -1, 0)


def solved_transposed(inverses: Array, *right: Any) -> Array:
    """(n, ...): Wᵀ b, which is 0 for b = 0 even if W is NaN, as in a branch that is not taken."""
    vectors = stacked(right)
    products = times(inverses.swapaxes(-1, -2), vectors)
    return np.moveaxis(np.where(vectors.any(axis=-1, keepdims=True), products, 0.0), -1, 0)
