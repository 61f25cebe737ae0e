"""Second-order corrections: the shortest move that puts active rows where the model said."""

from collections.abc import Callable

import numpy as np
import qdldl
from scipy import sparse

from quscp_dsl.core.arrays import Array
from quscp_dsl.core.layout import FREE
from quscp_dsl.engine.optimality import ActiveSet, active_planes
from quscp_dsl.engine.sqp.settings import (
    LINE_SEARCH,
)
from quscp_dsl.transcription.derivatives import Linearisation
from quscp_dsl.transcription.problem import Problem


def least_squares_solver(
    normals: sparse.csr_array, mobility: Array, softness: float
) -> Callable[[Array], Array]:
    """From errors to the d that minimises `Σ d² / mobility + |normals @ d + errors|² / softness`.

    It factorises the saddle-point form, which stays sparse although a free is in every defect.
    """
    height, width = normals.shape
    root = np.sqrt(mobility)
    # In the upper triangle, column `width + i` is row i of the normals and then the diagonal.
    ends = normals.indptr[1:]
    entries = np.insert(normals.data * root[normals.indices], ends, -softness)
    rows = np.insert(normals.indices, ends, width + np.arange(height))
    starts = np.concatenate([np.arange(width + 1), width + ends + np.arange(1, height + 1)])
    upper = sparse.csc_array(
        (np.append(np.ones(width), entries), np.append(np.arange(width), rows), starts),
        shape=(width + height,) * 2,
    )
    try:
        solver = qdldl.Solver(upper, upper=True)
    except RuntimeError:  # a pivot cancelled to exactly zero
        return lambda errors: np.zeros(width)
    return lambda errors: solver.solve(np.append(np.zeros(width), -errors))[:width] * root


class Corrector:
    """It sees the constraints only, never the cost."""

    def __init__(
        self, problem: Problem, linearisation: Linearisation, active: ActiveSet, rows: Array
    ) -> None:
        """`rows` are the values that the model predicts, where cones are linearised."""
        self._layout, self._cones, self._on_boundary = (
            problem.layout,
            problem.cones,
            active.on_boundary,
        )
        self._planes = active_planes(active, rows, problem.cones)
        mobility = np.where(problem.layout.kinds == FREE, 1.0 / len(problem.mesh), 1.0)
        normals = self._planes @ linearisation.rows
        self._solve = least_squares_solver(
            normals, mobility * ~active.variables, LINE_SEARCH.correction_softness
        )

    def corrected(self, point: Array, rows: Array, target: Array) -> Array:
        """`rows` are the values at `point`. A cone is to keep its slack at `target`."""
        errors, cones = self._planes @ (rows - target), self._cones
        if self._on_boundary.any():
            slacks = [each[cones.heads] - cones.tail_norms(each) for each in (rows, target)]
            errors[-self._on_boundary.sum() :] = (slacks[0] - slacks[1])[self._on_boundary]
        return np.clip(point + self._solve(errors), self._layout.lower, self._layout.upper)
