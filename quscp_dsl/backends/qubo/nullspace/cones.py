"""Second-order cones `t >= |e|` in polar form, where they look like a box.

Let g be the direction of the tail e. A move is described by its changes of the *gap* `t - gᵀe`, of
the *length* `gᵀe`, and by the *turns*, which are its components across g. To first order the cone
only asks that gap and length stay above zero. A turn u takes `|u|² / 2|e|` from the true gap. That
term, times the cone's multiplier, is added to the cost as curvature, and the turn is limited so
that the expansion holds.
"""

from collections.abc import Iterator

import numpy as np
from scipy import sparse

from quscp_dsl.backends.qubo.nullspace.settings import ACTIVE_SET
from quscp_dsl.core.arrays import Array, Indices, Mask


class ConeFrames:
    """The polar form of every cone at one point.

    At an apex, g is the ray that the multipliers favour. A short tail that points elsewhere counts
    as the apex too, because it would take many steps to turn.

    Args:
        sizes: The number of rows of each cone.
        values: Of the cones' rows at the point.
        slopes: (rows, p) their derivatives by a move.
        duals: The rows' multipliers, if they are known.
        short: The length below which a tail may count as the apex.

    Attributes:
        slopes: (rows, p) the derivatives of each cone's gap, length and turns.
        below, above: How far each of those may fall and rise.
    """

    def __init__(
        self,
        sizes: tuple[int, ...],
        values: Array,
        slopes: sparse.csr_array,
        duals: Array | None,
        short: float,
    ) -> None:
        counts = np.array(sizes, dtype=np.intp)
        self.heads = np.cumsum(counts) - counts
        self.row_values, self.row_slopes = values, slopes
        self.below, self.above = np.empty(len(values)), np.full(len(values), np.inf)
        self._inverse_radius = np.zeros(len(values))
        self._owner = np.repeat(self.heads, counts)
        self._groups: list[tuple[Indices, Array]] = []
        for rows in _equal_sizes(self.heads, counts):
            tails = values[rows[:, 1:]]
            lengths = np.linalg.norm(tails, axis=1)
            gaps = values[rows[:, 0]] - lengths
            if duals is not None:
                apex = _at_apex(tails, duals[rows], short)
                tails = np.where(apex[:, None], -duals[rows[:, 1:]], tails)
                lengths = np.where(apex, 0.0, lengths)
            frames = _frames(tails)
            self._groups.append((rows, frames))
            self.below[rows[:, 0]] = gaps
            inside = np.maximum(gaps, 0.0)
            turns = rows[:, 2:]
            self.below[turns] = self.above[turns] = (ACTIVE_SET.turn * (lengths + inside))[:, None]
            self.below[rows[:, 1:2]] = (lengths + ACTIVE_SET.turn * inside)[:, None]
            self._inverse_radius[turns] = 1 / np.maximum(lengths + inside, ACTIVE_SET.apex)[:, None]
        self.slopes = self._rotation() @ slopes if sizes else slopes

    def curvature(self, duals: Array) -> sparse.csr_array:
        """(p, p) the cones' share of the Lagrangian's Hessian."""
        bends = sparse.diags_array(self._inverse_radius * duals[self._owner])
        return sparse.csr_array(self.slopes.T @ bends @ self.slopes)

    def duals(self, polar: Array) -> Array:
        """The rows' multipliers, inside the cones, from those of the polar form."""
        result = np.zeros(len(polar))
        for rows, frames in self._groups:
            raw = np.einsum("cij,ci->cj", frames, polar[rows])
            length = np.linalg.norm(raw[:, 1:], axis=1)
            head = np.maximum(raw[:, 0], (raw[:, 0] + length) / 2)
            result[rows] = raw * np.minimum(1.0, head / np.maximum(length, 1e-300))[:, None]
            result[rows[:, 0]] = head
        return result

    def _rotation(self) -> sparse.csr_array:
        """All the frames, along a diagonal."""
        parts = [
            np.broadcast_arrays(frames, rows[:, :, None], rows[:, None])
            for rows, frames in self._groups
        ]
        entries, *places = (np.concatenate([part[k].ravel() for part in parts]) for k in range(3))
        return sparse.csr_array((entries, places), shape=(len(self.below),) * 2)


def _at_apex(tails: Array, duals: Array, short: float) -> Mask:
    """Which cones are to start afresh along the ray of their multipliers."""
    lengths, dual_lengths = np.linalg.norm(tails, axis=1), np.linalg.norm(duals[:, 1:], axis=1)
    misaligned = (
        -np.einsum("ci,ci->c", tails, duals[:, 1:]) < ACTIVE_SET.aligned * lengths * dual_lengths
    )
    return (lengths < ACTIVE_SET.apex) | (
        (lengths < short) & misaligned & (dual_lengths > 0.999 * duals[:, 0])
    )


def _equal_sizes(heads: Indices, sizes: Indices) -> Iterator[Indices]:
    """For each size, the (cones, size) rows of the cones that have it."""
    for size in np.unique(sizes):
        yield heads[sizes == size][:, None] + np.arange(size)


def _frames(tails: Array) -> Array:
    """(cones, size, size) matrices from (t, e) to (gap, length, turns)."""
    count, width = tails.shape
    frames = np.zeros((count, width + 1, width + 1))
    frames[:, 0, 0] = 1.0
    if width:
        axes = np.linalg.qr(tails[:, :, None], mode="complete")[0].transpose(0, 2, 1)
        backwards = np.einsum("ci,ci->c", axes[:, 0], tails) < 0
        frames[:, 1:, 1:] = np.where(backwards[:, None, None], -axes, axes)
        frames[:, 0, 1:] = -frames[:, 1, 1:]
    return frames
