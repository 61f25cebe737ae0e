"""The QUBO of a penalty form, computed with NumPy and SciPy. `build` gives the formula."""

from functools import lru_cache

import dimod
import numpy as np
from scipy import sparse

from quscp_dsl.backends.qubo.builders.checks import require_finite
from quscp_dsl.backends.qubo.form import Encoding, Matrix, PenaltyForm
from quscp_dsl.core.arrays import Array, Indices


def build(form: PenaltyForm, encoding: Encoding) -> dimod.BinaryQuadraticModel:
    """The model whose energy is `form.value` at the decoded point.

    With `y = lower + W z`, that value is `f(lower) + ∇f(lower)ᵀ W z + ½ zᵀ Wᵀ ∇²f W z`,
    and `z² = z` moves the diagonal into the linear biases.
    """
    weights = encoding.step[:, None] * 2.0 ** np.arange(encoding.bits)  # (n, bits), W's entries
    with np.errstate(all="ignore"):
        curvature = total_hessian(form)
        slope = _total_gradient(form, encoding.lower)
        linear = weights * (slope[:, None] + 0.5 * curvature.diagonal()[:, None] * weights)
        couple = _dense_couplings if isinstance(curvature, np.ndarray) else _sparse_couplings
        rows, columns, biases = couple(curvature, weights)
        offset = form.value(encoding.lower)
    require_finite(linear, biases, offset)
    if not biases.all():
        kept = biases != 0
        rows, columns, biases = rows[kept], columns[kept], biases[kept]
    return dimod.BinaryQuadraticModel.from_numpy_vectors(
        linear.ravel(),
        (rows, columns, biases),
        offset,
        dimod.BINARY,
        variable_order=encoding.labels,
    )


def total_hessian(form: PenaltyForm) -> Matrix:
    """(n, n) the Hessian of cost and penalties together; dense if any of them is."""
    total = form.hessian
    for term in form.penalties:
        total = total + (2.0 * term.weight) * (term.matrix.T @ term.matrix)
    for rule in form.rules:
        total = total + rule.weight * rule.hessian
    return total


def _total_gradient(form: PenaltyForm, point: Array) -> Array:
    total = form.hessian @ point + form.gradient
    for term in form.penalties:
        total = total + (2.0 * term.weight) * (term.matrix.T @ (term.matrix @ point + term.offset))
    for rule in form.rules:
        total = total + rule.weight * (rule.hessian @ point + rule.gradient)
    return total


@lru_cache(maxsize=4)
def _pairs(size: int) -> tuple[Indices, Indices, Indices]:
    """Row, column and flat position of each entry below the diagonal."""
    rows, columns = np.tril_indices(size, -1)
    return rows, columns, rows * size + columns


def _dense_couplings(curvature: Array, weights: Array) -> tuple[Indices, Indices, Array]:
    """The row, column and bias of each pair of binaries: the lower triangle of `Wᵀ ∇²f W`."""
    if weights.size > 512:  # the cached index arrays of `_pairs` would be too large
        return _sparse_couplings(curvature, weights)
    bits, flat = weights.shape[1], weights.ravel()
    couplings = curvature.repeat(bits, axis=0).repeat(bits, axis=1) * flat * flat[:, None]
    rows, columns, positions = _pairs(weights.size)
    return rows, columns, couplings.take(positions)


def _sparse_couplings(curvature: Matrix, weights: Array) -> tuple[Indices, Indices, Array]:
    """As `_dense_couplings`, for only the pairs of variables that `curvature` couples."""
    bits, flat = weights.shape[1], weights.ravel()
    blocks = sparse.kron(sparse.tril(curvature), np.ones((bits, bits)), format="csr").tocoo()
    below = blocks.row > blocks.col
    rows, columns = blocks.row[below], blocks.col[below]
    return rows, columns, blocks.data[below] * flat[rows] * flat[columns]
