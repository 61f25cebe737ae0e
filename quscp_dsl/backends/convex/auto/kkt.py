"""The KKT system of a program whose working set changes from solve to solve.

For the Hessian H and the rows A, with a small shift δ, the matrix is

    [[H + δ I,  Aᵀ  ],
     [A,       -δ I ]].

It is quasi-definite, so it has an LDLᵀ factorisation in any order of the unknowns (Vanderbei,
Symmetric quasidefinite matrices, 1995). One fill-reducing order therefore serves every working set.
The caller removes the error of the shift by iterative refinement.
"""

import numpy as np
import qdldl
from scipy import sparse

from quscp_dsl.backends.convex.standard_form import ConicProgram
from quscp_dsl.core.arrays import Array, Mask

_DECOUPLED = (
    1e30  # a diagonal entry this large makes its unknown zero, without changing the pattern
)
_SHIFT = 1e-8  # is added to H's diagonal and subtracted from the zero block's


class KktSystem:
    """That matrix and its factors, by QDLDL.

    Args:
        program: Gives the pattern. Its values, or those of a later program, come by `load`.
    """

    def __init__(self, program: ConicProgram) -> None:
        hessian, rows = program.hessian, program.rows
        self.pattern, (height, size) = program.pattern, rows.shape
        columns = np.repeat(np.arange(size), np.diff(hessian.indptr))
        self._upper = upper = np.flatnonzero(hessian.indices < columns)
        # Column `size + i` of the upper triangle is row i. Each column ends with its diagonal.
        ends = np.append(np.searchsorted(upper, hessian.indptr[1:]), len(upper) + rows.indptr[1:])
        self._diagonal = ends + np.arange(size + height)
        self._others = np.ones(self._diagonal[-1] + 1, dtype=bool)
        self._others[self._diagonal] = False
        indices = np.empty(len(self._others), dtype=np.int32)
        indices[self._others] = np.append(hessian.indices[upper], rows.indices)
        indices[self._diagonal] = np.arange(size + height)
        starts = np.append(0, self._diagonal + 1).astype(np.int32)
        self._matrix = sparse.csc_matrix(
            (np.zeros(len(indices)), indices, starts), (size + height,) * 2
        )
        self._signs = np.repeat([1.0, -1.0], [size, height])
        self._shifted = self._signs
        self._factors: qdldl.Solver = None

    def load(self, program: ConicProgram) -> None:
        """Take the values of `program`, which has this system's pattern."""
        entries = program.hessian.data[self._upper], program.rows.data
        self._matrix.data[self._others] = np.concatenate(entries)
        self._shifted = self._signs * _SHIFT
        self._shifted[: len(program.gradient)] += program.hessian.diagonal()

    def factorise(self, is_unknown: Mask) -> None:
        """Factorise it for these variables and rows; the others' solutions will be zero."""
        if self._factors is None:
            # qdldl raises on a zero pivot only while it orders, so it orders a harmless matrix.
            self._matrix.data[self._diagonal] = self._signs * _DECOUPLED
            self._factors = qdldl.Solver(self._matrix, upper=True)
        diagonal = np.where(is_unknown, self._shifted, self._signs * _DECOUPLED)
        self._matrix.data[self._diagonal] = diagonal
        self._factors.update(self._matrix, upper=True)

    def solve(self, sides: Array) -> Array:
        """The solution, which is not finite or not accurate if a pivot cancelled."""
        return self._factors.solve(sides)
