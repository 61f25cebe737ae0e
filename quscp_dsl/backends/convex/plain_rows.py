"""Sparse matrices as the plain lists from which modelling libraries' expressions are written."""

from typing import Any

from scipy import sparse

from quscp_dsl.core.arrays import Array


def affine_rows(matrix: Any, constants: Array) -> list[tuple[float, list[tuple[int, float]]]]:
    """For each row of `matrix @ x + constants`, its constant and (column, coefficient) pairs."""
    matrix = sparse.csr_array(matrix, dtype=float)
    terms = list(zip(matrix.indices.tolist(), matrix.data.tolist(), strict=True))
    starts = matrix.indptr.tolist()
    return [
        (float(constant), [term for term in terms[start:end] if term[1]])
        for constant, start, end in zip(constants, starts[:-1], starts[1:], strict=True)
    ]


def products(hessian: Any, gradient: Array) -> list[tuple[int, Any]]:
    """`½ xᵀ hessian x + gradientᵀ x` as pairs (i, affine) that stand for `x[i] * affine(x)`."""
    hessian = sparse.coo_array(hessian)
    triangle = sparse.triu(hessian, 1) + sparse.diags_array(0.5 * hessian.diagonal())
    return [(i, row) for i, row in enumerate(affine_rows(triangle, gradient)) if any(row)]
