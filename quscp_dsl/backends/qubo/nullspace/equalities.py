"""The null space of the equality rows, reached by projection and never formed whole.

For the rows A, the nearest move to a vector v that keeps `A d = 0` is `d = v - Aᵀ y` with `A Aᵀ y =
A v`. Both come from one sparse saddle-point system, `SaddlePoint`. A basis of a part of the null
space is found by projecting random vectors.
"""

from collections.abc import Callable

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from quscp_dsl.backends.qubo.nullspace.settings import NULL_SPACE
from quscp_dsl.core.arrays import Array
from quscp_dsl.core.subproblem import Subproblem

_COLUMNS = 8  # right sides that are solved at once; more would not fit the processor's cache
_DENSE_ROW = 3.0  # a row is dense if its entries exceed this multiple of the root of the size
_DENSE_SCALE = 1e-6  # multiplies a dense row, so that it is a pivot only if all others are poor
_OVERSAMPLING = 6  # random columns beyond the expected dimension of a subspace


class SaddlePoint:
    """The sparse LU of `[[I, Bᵀ], [B, -diag(softness)]]`, where B is `rows`.

    Its solution d minimises `|d - top|² + Σ (B d - bottom)² / softness`.
    """

    def __init__(self, rows: sparse.csr_array, softness: Array) -> None:
        (self.height, self.width), entries = rows.shape, rows.tocoo()
        every, below = np.arange(self.width + self.height), self.width + entries.row
        values = np.concatenate([np.ones(self.width), -softness, entries.data, entries.data])
        places = [
            np.concatenate([every, *ends]) for ends in ([below, entries.col], [entries.col, below])
        ]
        # A free variable is in every defect. Its row, if it were a pivot, would fill the factors.
        counts = np.bincount(places[0], minlength=len(every))
        is_dense = counts > _DENSE_ROW * len(every) ** 0.5
        self._scales = np.where(is_dense, _DENSE_SCALE, 1.0)
        matrix = sparse.csc_array((values * self._scales[places[0]], places), (len(every),) * 2)
        try:
            self._factors = splu(matrix, relax=1, panel_size=1)
        except RuntimeError as fault:
            raise np.linalg.LinAlgError(str(fault)) from None

    def solve(self, top: Array, bottom: Array | float = 0.0) -> tuple[Array, Array]:
        """d and the rows' multipliers. The sides are vectors, or matrices with several columns."""
        both = np.empty((self.width + self.height, *top.shape[1:]), order="F")
        both[: self.width], both[self.width :] = top, bottom
        columns = both.reshape(len(both), -1, order="F")
        for first in range(0, columns.shape[1], _COLUMNS):
            some = columns[:, first : first + _COLUMNS]
            some[:] = self._factors.solve(some * self._scales[:, None])
        return both[: self.width], both[self.width :]


class Equalities:
    """A step meets the equality rows, if any does, when it is `origin` plus a move that keeps them.

    `origin` (n,) is the shortest such step. A move has a component for each `movable` variable,
    and `rows @ move` is zero. Projection is orthogonal, so unstable dynamics and long horizons do
    it no harm.
    """

    def __init__(self, subproblem: Subproblem) -> None:
        count = subproblem.cones.equalities
        self.movable = np.flatnonzero(subproblem.lower < subproblem.upper)
        rows, offsets = subproblem.rows[:count], subproblem.offsets[:count]
        self.rows, self._lengths = unit_rows(rows[:, self.movable])
        self._system = SaddlePoint(self.rows, np.full(count, NULL_SPACE.softness))

        self.origin = np.where(subproblem.lower < subproblem.upper, 0.0, subproblem.lower)
        for _ in range(3):  # iterative refinement removes the softness's error
            residual = (rows @ self.origin + offsets) / self._lengths
            correction, _ = self._system.solve(np.zeros(len(self.movable)), residual)
            self.origin[self.movable] -= correction
        self.consistent = bool(np.abs(rows @ self.origin + offsets).max(initial=0.0) <= 1e-9)

    def projected(self, vectors: Array) -> Array:
        """The nearest moves to `vectors`, which are columns if there are several."""
        return self._system.solve(self._system.solve(vectors)[0])[0]

    def multipliers(self, gradient: Array) -> Array:
        """The y that brings `rows.T @ y` nearest to `gradient` (n,) on the movable variables."""
        return self._system.solve(gradient[self.movable])[1] / self._lengths


def unit_rows(rows: sparse.csr_array) -> tuple[sparse.csr_array, Array]:
    """`rows` at unit length and without stored zeros, and the lengths that they had."""
    owners = np.repeat(np.arange(rows.shape[0]), np.diff(rows.indptr))
    lengths = np.sqrt(np.bincount(owners, rows.data**2, rows.shape[0]))
    lengths = np.where(lengths > 1e-12, lengths, 1.0)
    scaled = rows.copy()
    scaled.data /= lengths[owners]
    scaled.eliminate_zeros()
    return scaled, lengths


def orthonormal_range(draw: Callable[[int], Array], expected: int, least: float) -> Array:
    """An orthonormal basis of a subspace, from `draw(count)`: so many random columns in it.

    More are drawn until they are dependent, which shows that the dimension, `expected` or not,
    has been reached (Halko, Martinsson and Tropp, 2011). A direction in which the columns' standard
    deviation is below `least` is left out.
    """
    spare = _OVERSAMPLING
    vectors = draw(max(expected, 0) + spare)
    while True:
        squares, axes = np.linalg.eigh(vectors.T @ vectors)
        kept = squares > max(least**2 * len(squares), 1e-13 * squares[-1])
        if kept.sum() <= len(squares) - spare // 2:
            return vectors @ (axes[:, kept] / np.sqrt(squares[kept]))
        vectors = np.hstack([vectors, draw(spare + len(squares) // 4)])
