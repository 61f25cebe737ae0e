"""The Newton system of an interior-point step, ordered node by node so that it is a band.

Let H be the Hessian, A the equality rows, G the rows of the bounds, inequalities and cones, and W
the scaling of their slacks (see `scaling`). With the slacks and duals of G eliminated, the matrix
is

    [[H + Gᵀ W⁻² G + δ I,  Aᵀ  ],
     [A,                  -δ I ]].

A row ties only one node or two neighbours, so in the order of time the matrix is a band. Free
variables, and any that tie distant nodes, come last and form a dense border. The band is factorised
as LDLᵀ in native code, and the border is solved through its Schur complement.
"""

from typing import Any

import numpy as np

from quscp_dsl.backends.convex.auto.banded import routines
from quscp_dsl.backends.convex.auto.banded.settings import BANDED
from quscp_dsl.backends.convex.standard_form import ConicProgram
from quscp_dsl.core.arrays import Array, Indices
from quscp_dsl.kernels.native.machine import compiled
from quscp_dsl.kernels.native.subset import LANES

_SHIFT = 1e-9  # δ, which makes the matrix quasi-definite, so that it needs no pivoting


class BandedSystem:
    """For programs of one pattern, with the same variables pinned.

    Args:
        program: Gives the pattern. Its values, or those of a later program, come by `load`.
        nodes: The node of each variable; -1 for a free one.
    """

    def __init__(self, program: ConicProgram, nodes: Indices) -> None:
        hessian, rows, cones = program.hessian, program.rows, program.cones
        self.pattern, self.moves = program.pattern, program.lower < program.upper
        self._variables = variables = len(nodes)
        of_entries = np.repeat(np.arange(rows.shape[0]), np.diff(rows.indptr))
        others = np.repeat(np.arange(variables), np.diff(hessian.indptr))
        self._lower_triangle = np.flatnonzero(hessian.indices >= others)
        pairs = hessian.indices[self._lower_triangle], others[self._lower_triangle]
        # A block is an equality, an inequality or a cone.
        blocks = rows.indptr[np.r_[: cones.linear, cones.heads, rows.shape[0]]].astype(np.int64)
        keys = _order_keys(np.where(self.moves, nodes, -1), pairs, blocks, rows.indices)
        keys = keys[: variables + cones.equalities]
        keys[:variables][~self.moves] = -np.inf
        places = np.argsort(keys, kind="stable").argsort() - np.count_nonzero(~self.moves)
        self._kept = np.flatnonzero(places >= 0)
        self._places, self._split = places[self._kept], rows.indptr[cones.equalities]
        columns = places[rows.indices]
        self._entries = [
            np.append(places[pairs[0]], places[variables + of_entries[: self._split]]),
            np.append(places[pairs[1]], columns[: self._split]),
        ]
        self._cones = blocks[cones.equalities :], of_entries - cones.equalities, columns
        self._lay_out_band(int(np.isfinite(keys).sum()))

    def _lay_out_band(self, size: int) -> None:
        """Find each column's height, for a band of `size` unknowns, and the work of factorising."""
        starts, _, columns = self._cones
        inside = np.where(columns < size, columns, -1)
        reach = _by_block(np.maximum, inside, starts, -1).repeat(np.diff(starts))
        first, second = np.hstack([self._entries, [inside[self._split :], reach]])
        low, high = np.minimum(first, second), np.maximum(first, second)
        lasts, in_band = np.arange(size), (low >= 0) & (high < size)
        np.maximum.at(lasts, low[in_band], high[in_band])
        lasts = np.maximum.accumulate(lasts)
        widths, self._border = lasts - np.arange(size) + 1, len(self._places) - size
        signs = np.empty(len(self._places))
        signs[self._places] = np.where(self._kept < self._variables, 1.0, -1.0)
        self._band = routines.Band(
            size=size,
            starts=np.append(0, np.cumsum(widths + LANES)),
            firsts=np.searchsorted(lasts, np.arange(size)),
            border=-(-self._border // LANES) * LANES,
            signs=signs,
        )
        self.work = float(((widths + self._border) ** 2).sum()) + self._border**3
        # The border is stored whole. That wastes work on the durations of many phases.
        filled = np.count_nonzero((low >= 0) & (high >= size))
        self.has_sparse_border = (
            self._border > BANDED.wide_border and filled < size * self._border / BANDED.wide_border
        )
        own = np.arange(self._border)
        corner = self._band.starts[-1] + (size + own) * self._band.border + own
        self._diagonal = np.append(self._band.starts[:-1], corner)[self._places]

    def load(self, program: ConicProgram) -> bool:
        """Take the values of `program`. False if there is no native code."""
        names = "add_entries", "add_cones", "factorise", "forward", "backward"
        self._run: dict[str, Any] = {name: compiled(getattr(routines, name)) for name in names}
        if not all(self._run.values()):
            return False
        band, self._data = self._band, program.rows.data
        self._fixed = np.zeros(band.starts[-1] + len(self._places) * band.border)
        entries = np.append(program.hessian.data[self._lower_triangle], self._data[: self._split])
        self._run["add_entries"](band, self._fixed, *self._entries, entries, len(entries))
        self._fixed[self._diagonal] += _SHIFT * band.signs[self._places]
        self._matrix, self._inverses = np.empty_like(self._fixed), np.empty(band.size)
        return True

    def factorise(self, diagonal: Array, axes: Array, weights: Array) -> None:
        """With a `diagonal` for the bounds, and `routines.add_cones`' scaling of the other rows."""
        band, matrix, count = self._band, self._matrix, len(self._cones[0]) - 1
        matrix[:] = self._fixed
        moving = diagonal[self.moves]
        matrix[self._diagonal[: len(moving)]] += moving
        self._run["add_cones"](band, matrix, *self._cones, self._data, axes, weights, count)
        self._run["factorise"](band, matrix, self._inverses, np.empty(band.size))
        if self._border:
            border = matrix[band.starts[-1] :].reshape(-1, band.border)[:, : self._border]
            self._edge, corner = border[: band.size], border[band.size :]
            taken = self._edge.T @ (self._edge * self._inverses[:, None])
            self._corner = corner + np.triu(corner, 1).T - taken

    def solve(self, sides: Array) -> Array:
        """For the variables and then the equalities. It may raise `LinAlgError`."""
        size, given = self._band.size, (self._band, self._matrix, self._inverses)
        ordered = np.zeros(len(self._places) + LANES)
        ordered[self._places] = sides[self._kept]
        inner, outer = ordered[:size], ordered[size : size + self._border]
        self._run["forward"](*given, ordered)
        if self._border:
            outer[:] = np.linalg.solve(self._corner, outer - (inner * self._inverses) @ self._edge)
            inner -= self._edge @ outer
        self._run["backward"](*given, ordered)
        solution = np.zeros(len(sides))
        solution[self._kept] = ordered[self._places]
        return solution


def _order_keys(
    nodes: Indices, pairs: tuple[Indices, Indices], blocks: Indices, columns: Indices
) -> Array:
    """A sorting key for each variable and then each block of rows. It is infinite in the border.

    A variable's key is its node, unless a row or the Hessian ties it to a node beyond the next. A
    row's is half more than the first node that it touches, so a defect lies between its two nodes.

    Args:
        nodes: The node of each variable; -1 for one that has none.
        pairs: The rows and the columns of the entries of the Hessian's lower triangle.
        blocks: Where each block's entries begin in `columns`, which are those of the rows' matrix.
    """
    nodes = nodes.copy()
    latest = _by_block(np.maximum, nodes[columns], blocks, -1).repeat(np.diff(blocks))
    for own, other in (columns, latest), (pairs[1], nodes[pairs[0]]):
        nodes[own[nodes[own] < other - 1]] = -1
    keys = np.where(nodes < 0, np.inf, nodes)
    return np.append(keys, _by_block(np.minimum, keys[columns], blocks, np.inf) + 0.5)


def _by_block(reduction: np.ufunc, values: Any, starts: Indices, neutral: float) -> Any:
    """`reduction` over each block of `values`, which begin at `starts`; `neutral` if it is
    empty.
    """
    found = reduction.reduceat(np.append(values, neutral), starts)[:-1]
    return np.where(np.diff(starts) > 0, found, neutral)
