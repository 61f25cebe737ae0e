"""The KKT system of a program whose working set changes from solve to solve."""

import numpy as np
import qdldl
from scipy import sparse

from quscp_dsl.backends.convex.settings import WORKING_SET
from quscp_dsl.backends.convex.standard_form import ConicProgram
from quscp_dsl.core.arrays import Array, Mask

_DECOUPLED = 1e30  # on the diagonal, it takes an unknown out of the system


class KktSystem:
    """`[[H, Aᵀ], [A, 0]]`, shifted to be quasi-definite, so that one ordering always serves.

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
        self._shifted = self._signs * WORKING_SET.shift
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
