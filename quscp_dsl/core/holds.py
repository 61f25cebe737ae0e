"""How each control varies between two nodes."""

from collections.abc import Iterable
from enum import StrEnum

import numpy as np

from quscp_dsl.core.arrays import Array, Indices


class Hold(StrEnum):
    FIRST_ORDER = "linear"
    ZERO_ORDER = "held"  # keeps the value of the segment's first node


class Holds:
    """At the share s of segment k, a control is `u[k] + w(s) (u[k+1] - u[k])`.

    Its hold decides the weight w. Arrays have the controls on their last axis.
    """

    def __init__(self, holds: Iterable[Hold]) -> None:
        self._is_linear = np.array([hold is Hold.FIRST_ORDER for hold in holds], dtype=bool)

    def __len__(self) -> int:
        return len(self._is_linear)

    @property
    def has_held(self) -> bool:
        return not self._is_linear.all()

    def weights(self, shares: Array) -> Array:
        """(..., controls): w at these shares, which is also the derivative by `u[k+1]`."""
        return shares[..., None] * self._is_linear

    def change(self, first: Array, last: Array) -> Array:
        """What each control gains over a segment, just before the node where it is `last`."""
        return (last - first) * self._is_linear

    def sample(self, fractions: Array, mesh: Array, controls: Array) -> Array:
        """`controls` (nodes, controls) at these fractions of the span."""
        if len(mesh) == 1:
            return np.repeat(controls, len(fractions), axis=0)
        segments, shares = locate(fractions, mesh)
        weights = np.maximum(self.weights(shares), (shares == 1)[:, None])
        return (1 - weights) * controls[segments] + weights * controls[segments + 1]


def locate(fractions: Array, mesh: Array) -> tuple[Indices, Array]:
    """The segment that each fraction lies in or ends, and its share of that segment."""
    segments = np.clip(np.searchsorted(mesh, fractions), 1, len(mesh) - 1) - 1
    shares = (fractions - mesh[segments]) / (mesh[segments + 1] - mesh[segments])
    return segments, np.clip(shares, 0, 1)
