"""Damped least squares on the linearised active constraints.

A "plane" is one linear equation in the step d: either a row of the Jacobian, or the tangent plane
of a second-order cone `head >= |tail|`, whose normal is (1, -tail / |tail|). With N the planes'
normals and e their errors, `LeastSquares` minimises Σ d² / mobility + |N d + e|² / softness. With M
= diag(mobility) and d = √M x, it factorises

    [ I       √M Nᵀ        ] [x]   [ 0]
    [ N √M    -softness · I] [y] = [-e]

Every row and cone has a plane, with zero weight if inactive. The sparsity pattern therefore never
changes, and is ordered and analysed once for each stage.
"""

from collections.abc import Callable
from dataclasses import dataclass
from weakref import WeakKeyDictionary

import numpy as np
import qdldl
from scipy import sparse

from quscp_dsl.core.arrays import Array, Mask
from quscp_dsl.core.cones import Cones
from quscp_dsl.core.sparsity import Pattern
from quscp_dsl.transcription.derivatives import Derivatives


@dataclass(frozen=True)
class Planes:
    """A map from the rows to (each row, then each cone's tangent plane).

    Attributes:
        own: (m,) the weight of each row as a plane by itself.
        tangents: The weight of each cone's row in that cone's plane.
    """

    cones: Cones
    own: Array
    tangents: Array

    @classmethod
    def at(
        cls, rows: Array, cones: Cones, of_rows: Array | Mask, of_cones: Array | Mask
    ) -> "Planes":
        """Planes weighted by `of_rows` and `of_cones`, tangent to the cones at `rows`."""
        tangents = rows[cones.linear :]
        if cones.sizes:
            owners = cone_of_rows(cones)
            tangents = -tangents / (cones.tail_norms(rows) + 1e-300)[owners]
            tangents[cones.heads - cones.linear] = 1.0
            tangents *= of_cones[owners]
        return cls(cones, of_rows.astype(float), tangents)

    def of(self, values: Array) -> Array:
        """(..., planes), from (..., m) values of the rows."""
        if not self.cones.sizes:
            return self.own * values
        terms = self.tangents * values[..., self.cones.linear :]
        sums = np.add.reduceat(terms, self.cones.heads - self.cones.linear, axis=-1)
        return np.concatenate([self.own * values, sums], axis=-1)

    def transposed(self, forces: Array) -> Array:
        """The transpose of `of`: (m,) values of the rows, from (planes,) values."""
        result = self.own * forces[: len(self.own)]
        if self.cones.sizes:
            of_cones = forces[len(self.own) :][cone_of_rows(self.cones)]
            result[self.cones.linear :] += self.tangents * of_cones
        return result


def cone_of_rows(cones: Cones) -> np.ndarray:
    """For each row of a second-order cone, which cone that is."""
    heads = cones.heads
    return np.repeat(np.arange(len(heads)), np.diff(heads, append=heads[-1] + cones.sizes[-1]))


class LeastSquares:
    """Factorises the saddle-point system above by LDLᵀ.

    The normal equations would be dense, because a free variable can appear in every defect.
    """

    def __init__(self, pattern: Pattern, cones: Cones) -> None:
        height, self._width = pattern.shape
        self._rows, self._columns = rows, columns = pattern.rows, pattern.columns
        self._first_in_cone, self._of_cones = np.searchsorted(rows, cones.linear), None
        self._members = rows[self._first_in_cone :] - cones.linear
        if cones.sizes:
            shape = len(cones.sizes), self._width
            owners = cone_of_rows(cones)[self._members]
            self._of_cones = Pattern(owners, columns[self._first_in_cone :], shape)
            rows = np.append(rows, height + self._of_cones.rows)
            self._columns = np.append(columns, self._of_cones.columns)
        # In the upper triangle, column `width + i` is the normal of plane i and then the diagonal.
        size = self._width + height + len(cones.sizes)
        self._places = self._width + np.arange(len(rows)) + rows
        starts = np.append(0, np.cumsum(1 + np.bincount(self._width + rows, minlength=size)))
        self._softened = starts[self._width + 1 :] - 1
        indices = np.repeat(np.arange(size), np.diff(starts))
        indices[self._places] = self._columns
        self._upper = sparse.csc_matrix((np.ones(len(indices)), indices, starts), (size, size))
        self._solver: qdldl.Solver | None = None
        self._factorised: Array | None = None

    def solver(
        self, jacobian: sparse.csr_array, planes: Planes, mobility: Array, softness: float
    ) -> Callable[[Array], Array]:
        """From the planes' errors to the d that minimises, with N = planes @ jacobian,

        Σ d² / mobility + |N d + errors|² / softness.
        """
        normals, root = jacobian.data * planes.own[self._rows], np.sqrt(mobility)
        if self._of_cones:
            terms = jacobian.data[self._first_in_cone :] * planes.tangents[self._members]
            normals = np.append(normals, self._of_cones.summed(terms))
        entries = np.ones(len(self._upper.data))
        entries[self._places], entries[self._softened] = normals * root[self._columns], -softness
        return lambda errors: self._solve(entries, errors) * root

    def _solve(self, entries: Array, errors: Array) -> Array:
        nothing = np.zeros(self._width)
        if entries is not self._factorised:
            self._upper.data, self._factorised = entries, None
            try:
                if self._solver is None:
                    self._solver = qdldl.Solver(self._upper, upper=True)
                else:
                    self._solver.update(self._upper, upper=True)
            except RuntimeError:  # a pivot cancelled to exactly zero
                return nothing
            self._factorised = entries
        assert self._solver
        step = self._solver.solve(np.concatenate([nothing, -errors]))[: self._width]
        return step if np.isfinite(step.sum()) else nothing


_made: "WeakKeyDictionary[Derivatives, LeastSquares]" = WeakKeyDictionary()


def least_squares(derivatives: Derivatives) -> LeastSquares:
    """The cached `LeastSquares` for the sparsity pattern of these derivatives."""
    if derivatives not in _made:
        _made[derivatives] = LeastSquares(derivatives.pattern, derivatives.problem.cones)
    return _made[derivatives]
