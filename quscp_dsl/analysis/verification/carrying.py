"""How the misses of the segments add up over one integration from the start.

They are so small that the state-transition matrices carry them exactly.
"""

import numpy as np
from scipy import sparse

from quscp_dsl.core.arrays import Array, Indices

_MANY_STATES = 16  # from which one product after another is quickest
_SPARSE_SHARE = 0.05  # of a matrix's entries, below which a sparse product is quicker


def carried_misses(
    misses: Array, jacobian: sparse.csr_array, flowing: int, skipped: Indices | None = None
) -> tuple[float, float]:
    """The largest error of that integration, and the most that an error can grow.

    Args:
        misses: (segments, states), scaled.
        jacobian: Of the scaled rows, which begin with the defects. Each segment's have one pattern.
        flowing: The defects of a segment.
        skipped: Segments that are to pass an error on unchanged.
    """
    (count, states), starts = misses.shape, jacobian.indptr[: flowing + 1]
    rows, columns = np.arange(flowing).repeat(np.diff(starts)), jacobian.indices[: starts[-1]]
    own = (rows < states) & (columns < states)
    entries = -jacobian.data[: count * starts[-1]].reshape(count, -1)[:, own]
    if skipped is not None:
        entries[skipped] = rows[own] == columns[own]
    products = _all_at_once if states < _MANY_STATES else _in_turn
    largest = products(misses, entries, rows[own], columns[own])
    return float(largest[states]), float(largest[:states].max())


def _all_at_once(misses: Array, entries: Array, rows: Indices, columns: Indices) -> Array:
    """The largest size in each column of [the transition from the start, the error]."""
    count, states = misses.shape
    maps = np.zeros((count, states + 1, states + 1))
    maps[:, rows, columns], maps[:, :states, states], maps[:, states, states] = entries, misses, 1.0
    reach = 1
    while reach < count:  # all running products, in a logarithmic number of array operations
        maps[reach:] = maps[reach:] @ maps[:-reach]
        reach *= 2
    return np.abs(maps[:, :states]).max(axis=(0, 1))


def _in_turn(misses: Array, entries: Array, rows: Indices, columns: Indices) -> Array:
    states = misses.shape[1]
    starts = np.searchsorted(rows, np.arange(states + 1))
    transition = sparse.csr_array((entries[0], columns, starts), shape=(states, states))
    is_sparse = len(rows) < _SPARSE_SHARE * states**2
    reached, largest = np.eye(states, states + 1), np.zeros(states + 1)
    for own, miss in zip(entries, misses, strict=True):
        transition.data = np.ascontiguousarray(own)
        reached = (transition if is_sparse else transition.toarray()) @ reached
        reached[:, states] += miss
        largest = np.maximum(largest, np.abs(reached).max(axis=0))
    return largest
