"""Corrections of a trial point: the shortest move that puts active rows where the model said.

They see the constraints only, never the cost.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np
import qdldl
from scipy import sparse

from quscp_dsl.core.arrays import Array
from quscp_dsl.core.layout import CONTROL, FREE
from quscp_dsl.engine.optimality import ActiveSet, active_planes
from quscp_dsl.engine.sqp.settings import LINE_SEARCH
from quscp_dsl.transcription.derivatives import Derivatives, Linearisation
from quscp_dsl.transcription.problem import Evaluation, Problem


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
    """One factorisation of the active rows' Jacobian, which serves for several corrections."""

    def __init__(
        self,
        problem: Problem,
        linearisation: Linearisation,
        active: ActiveSet,
        rows: Array,
        state_mobility: float = 1.0,
    ) -> None:
        """Cones are linearised at the values `rows`. States move more freely by this factor."""
        self._layout, self._cones = problem.layout, problem.cones
        self._on_boundary = active.on_boundary
        self._planes = active_planes(active, rows, problem.cones)
        kinds = problem.layout.kinds
        mobility = np.where(kinds == CONTROL, 1.0, state_mobility)
        mobility[kinds == FREE] = 1.0 / len(problem.mesh)
        self._solve = least_squares_solver(
            self._planes @ linearisation.rows,
            mobility * ~active.variables,
            LINE_SEARCH.correction_softness,
        )

    def corrected(self, point: Array, rows: Array, target: Array) -> Array:
        """`rows` are the values at `point`. A cone is to keep its slack at `target`."""
        errors, cones = self._planes @ (rows - target), self._cones
        if self._on_boundary.any():
            slacks = [each[cones.heads] - cones.tail_norms(each) for each in (rows, target)]
            errors[-self._on_boundary.sum() :] = (slacks[0] - slacks[1])[self._on_boundary]
        return np.clip(point + self._solve(errors), self._layout.lower, self._layout.upper)


def projections(
    derivatives: Derivatives, trial: Evaluation, active: ActiveSet, target: Array, budget: int
) -> Iterator[Evaluation]:
    """Newton's iterates from `trial` towards the rows' `target`, each on a fresh Jacobian.

    The states move far more freely than the controls, so this comes close to simulating the new
    controls. It follows a long step round a curved constraint, where one Jacobian cannot.
    """
    problem = derivatives.problem
    cones, layout, target = problem.cones, problem.layout, target.copy()
    is_inequality = np.arange(len(target)) < cones.linear
    for _ in range(LINE_SEARCH.projections):
        linearisation = derivatives.linearise(trial)
        if not linearisation.is_finite:
            return
        # An inequality that the step has crossed becomes active, at its limit.
        crossed = is_inequality & ~active.rows & (trial.rows < np.minimum(target, 0.0))
        target[crossed] = np.minimum(target[crossed], 0.0)
        on_bound = (trial.point <= layout.lower) | (trial.point >= layout.upper)
        active = replace(active, rows=active.rows | crossed, variables=active.variables | on_bound)
        corrector = Corrector(
            problem, linearisation, active, trial.rows, LINE_SEARCH.state_mobility
        )
        trial = problem.evaluate(corrector.corrected(trial.point, trial.rows, target), budget)
        if not trial.is_finite:
            return
        yield trial
