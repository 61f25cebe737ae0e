"""The linearised dynamics, solved forwards for the states and backwards for the costates.

With the transition matrix Φ[k] of segment k, the recursions are

    change[k] = Φ[k] change[k-1] + push[k],     costate[k-1] = Φ[k]ᵀ costate[k] + slope[k-1].
"""

import numpy as np
from scipy import sparse

from quscp_dsl.core.arrays import Array


class Flow:
    """Solves with the defects' Jacobian by the states: the identity, with blocks below it."""

    def __init__(self, jacobian: sparse.csr_array, segments: int) -> None:
        entries, size = jacobian.tocoo(), jacobian.shape[0] // segments
        below = entries.row // size > entries.col // size
        (blocks, rows), columns = np.divmod(entries.row[below], size), entries.col[below] % size
        self.transitions = np.zeros((segments, size, size))
        self.transitions[blocks, rows, columns] = -entries.data[below]

    def forward(self, pushes: Array) -> Array:
        """The (states, k) changes that (defects, k) `pushes` lead to."""
        changes = pushes.reshape(*self.transitions.shape[:2], -1).copy()
        for k in range(1, len(changes)):
            changes[k] += self.transitions[k] @ changes[k - 1]
        return changes.reshape(pushes.shape)

    def backward(self, slopes: Array) -> Array:
        """The costates, from the Lagrangian's `slopes` by the states."""
        costates = slopes.reshape(self.transitions.shape[:2]).copy()
        for k in reversed(range(1, len(costates))):
            costates[k - 1] += costates[k] @ self.transitions[k]
        return costates.ravel()
