"""Sparse matrices whose pattern is worked out once and whose values change."""

import numpy as np
from scipy import sparse

from quscp_dsl.core.arrays import Array, Indices


class Pattern:
    """Entries at (rows, columns); repeats are summed, and those in row -1 are dropped."""

    def __init__(self, rows: Indices, columns: Indices, shape: tuple[int, int]) -> None:
        self.shape = shape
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
        return sparse.csr_array((summed, self._indices, self._starts), shape=self.shape)

    def symmetric(self, summed: Array) -> sparse.csc_array:
        """A symmetric matrix, by columns and without its zeros."""
        kept = summed != 0
        starts = np.append(0, np.cumsum(kept)).astype(np.int32)[self._starts]
        return sparse.csc_array((summed[kept], self._indices[kept], starts), shape=self.shape)


def transposed_times(matrix: sparse.csr_array, vector: Array) -> Array:
    """`vector @ matrix`, without the cost of building the transpose."""
    weighted = matrix.data * np.repeat(vector, np.diff(matrix.indptr))
    return np.bincount(matrix.indices, weighted, matrix.shape[1]).astype(float, copy=False)
