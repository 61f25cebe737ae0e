"""Sparse matrices whose pattern is worked out once and whose values change."""

from typing import Any

import numpy as np
from scipy import sparse

from quscp_dsl.core.arrays import Array, Indices


class Pattern:
    """Entries at (rows, columns); repeats are summed, and those in row -1 are dropped."""

    def __init__(self, rows: Indices, columns: Indices, shape: tuple[int, int]) -> None:
        self.shape = shape
        self._examples: dict[type, dict[str, Any]] = {}
        keys = np.where(rows < 0, shape[0] * shape[1], rows * shape[1] + columns)
        order = np.argsort(keys, kind="stable")  # quick on keys that are nearly in order
        is_new = np.append(True, np.diff(keys[order]) > 0)
        distinct, self._slots = keys[order][is_new], np.empty(len(keys), dtype=np.intp)
        self._slots[order] = np.cumsum(is_new) - 1
        distinct = distinct[distinct < shape[0] * shape[1]]
        self.rows, self.columns = np.divmod(distinct, shape[1])
        self._indices = self.columns.astype(np.int32)
        self._starts = np.searchsorted(self.rows, np.arange(shape[0] + 1)).astype(np.int32)

    def summed(self, entries: Array) -> Array:
        """The value at each of this pattern's own (rows, columns)."""
        return np.bincount(self._slots, entries, len(self.rows))[: len(self.rows)].astype(
            float, copy=False
        )

    def matrix(self, summed: Array) -> sparse.csr_array:
        """The matrix with these values."""
        return self._with(summed, sparse.csr_array)

    def symmetric(self, summed: Array) -> sparse.csc_array:
        """A symmetric matrix, by columns."""
        return self._with(summed, sparse.csc_array)

    def _with(self, summed: Array, kind: type) -> Any:
        """A copy of the first such matrix, since SciPy's checks cost more than most products."""
        if kind not in self._examples:
            self._examples[kind] = vars(
                kind((summed, self._indices, self._starts), shape=self.shape)
            )
        matrix: Any = object.__new__(kind)
        vars(matrix).update(self._examples[kind], data=summed)
        return matrix


def transposed_times(matrix: sparse.csr_array, vector: Array) -> Array:
    """`vector @ matrix`, without the cost of building the transpose."""
    weighted = matrix.data * vector.repeat(matrix.indptr[1:] - matrix.indptr[:-1])
    return np.bincount(matrix.indices, weighted, matrix.shape[1]).astype(float, copy=False)
