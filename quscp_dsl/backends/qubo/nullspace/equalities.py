"""Elimination of the equality rows and pinned variables, through an orthogonal null space."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import SuperLU, splu

from quscp_dsl.core.arrays import Array
from quscp_dsl.core.errors import OptionError
from quscp_dsl.core.subproblem import Subproblem

REGULARISATION = 1e-13  # lets redundant rows through the factorisation
OVERSAMPLING = 10
MOST_ENTRIES = 20_000_000  # of the dense basis


class Equalities:
    """The steps `origin + basis @ z` satisfy the equality rows, if any step does.

    `origin` (n,) is the shortest such step and `basis` (n, p) is orthonormal, so unstable
    dynamics and long horizons do it no harm.
    """

    def __init__(self, subproblem: Subproblem) -> None:
        count = subproblem.cones.equalities
        self.movable = np.flatnonzero(subproblem.lower < subproblem.upper)
        _check_size(len(self.movable), len(self.movable) - count)
        rows = subproblem.rows[:count]
        matrix = rows[:, self.movable].tocoo()
        lengths = np.sqrt(np.bincount(matrix.row, matrix.data**2, minlength=count))
        self._scale = 1 / np.where(lengths > 1e-12, lengths, 1.0)
        self._factor = _factorise(matrix, self._scale)

        self.origin = np.where(subproblem.lower < subproblem.upper, 0.0, subproblem.lower)
        for _ in range(3):  # iterative refinement removes the regularisation's error
            residual = rows @ self.origin + subproblem.offsets[:count]
            self.origin[self.movable] -= self._solve(np.zeros(len(self.movable)), residual)[0]
        residual = rows @ self.origin + subproblem.offsets[:count]
        self.consistent = bool(np.abs(residual).max(initial=0.0) <= 1e-9)

        null_space = self._null_space()
        self.basis = np.zeros((len(self.origin), null_space.shape[1]))
        self.basis[self.movable] = null_space

    def multipliers(self, gradient: Array) -> Array:
        """The y that brings `rows.T @ y` nearest to `gradient` (n,) on the movable variables."""
        return self._solve(gradient[self.movable], np.zeros(len(self._scale)))[1] * self._scale

    def _solve(self, top: Array, bottom: Array) -> tuple[Array, Array]:
        both = self._factor.solve(np.concatenate([top, self._scale * bottom]))
        return both[: len(top)], both[len(top) :]

    def _null_space(self) -> Array:
        """Project random vectors until they are dependent, which reveals the dimension."""
        size, count = len(self.movable), len(self._scale)
        draws = max(size - count, 0) + OVERSAMPLING
        while True:
            vectors = np.zeros((size + count, draws), order="F")
            vectors[:size] = np.random.default_rng(0).standard_normal((size, draws))
            for _ in range(2):
                vectors[size:] = 0.0
                vectors = self._factor.solve(vectors)
            projected = vectors[:size]
            squares, axes = np.linalg.eigh(projected.T @ projected)
            kept = squares > 1e-6
            if kept.sum() <= draws - OVERSAMPLING // 2:
                return projected @ (axes[:, kept] / np.sqrt(squares[kept]))
            draws *= 2


def _check_size(variables: int, freedoms: int) -> None:
    if variables * freedoms > MOST_ENTRIES:
        raise OptionError(
            f"{variables:,} variables with {freedoms:,} degrees of freedom are too many for the "
            f"QUBO back ends and qup, where their product is limited to {MOST_ENTRIES:,}; "
            "use fewer --segments, or --backend clarabel"
        )


def _factorise(matrix: sparse.coo_array, scale: Array) -> SuperLU:
    """LU of [[I, Aᵀ], [A, -εI]], where A is `matrix` with its rows times `scale`."""
    count, size = matrix.shape
    every = np.arange(size + count)
    entries = matrix.data * scale[matrix.row]
    values = np.concatenate([np.where(every < size, 1.0, -REGULARISATION), entries, entries])
    rows = np.concatenate([every, size + matrix.row, matrix.col])
    columns = np.concatenate([every, matrix.col, size + matrix.row])
    return splu(sparse.csc_array((values, (rows, columns)), shape=(len(every), len(every))))
