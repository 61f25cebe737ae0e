"""Sparse matrices whose pattern is worked out once and whose values change."""

import numpy as np
from scipy import sparse

from quscp_dsl.transcription.layout import Array, Indices


class Pattern:
    """Entries at (rows, columns); repeats are summed, and those in row -1 are dropped."""

    def __init__(self, rows: Indices, columns: Indices, shape: tuple[int, int]) -> None:
        self.shape = shape
        keys = np.where(rows < 0, shape[0] * shape[1], rows * shape[1] + columns)
        distinct, self._slots = np.unique(keys, return_inverse=True)
        distinct = distinct[distinct < shape[0] * shape[1]]
        self.rows, self.columns = np.divmod(distinct, shape[1])
        self._indices = self.columns.astype(np.int32)
        self._starts = np.searchsorted(self.rows, np.arange(shape[0] + 1)).astype(np.int32)

    def summed(self, entries: Array) -> Array:
        """The value at each of this pattern's own (rows, columns)."""
        return np.bincount(self._slots, entries, len(self.rows))[: len(self.rows)]

    def matrix(self, summed: Array) -> sparse.csr_array:
        return sparse.csr_array((summed, self._indices, self._starts), shape=self.shape)

    def transpose(self, summed: Array) -> sparse.csc_array:
        return sparse.csc_array((summed, self._indices, self._starts), shape=self.shape[::-1])
