"""Second-order corrections, which remove the error of linearising the constraints.

After a step, the active rows c differ from the values `target` that the subproblem predicted. A
correction is the shortest move d, in the norm Σ d² / mobility, with J d = target - c on those rows.
The cost plays no part. `Corrector` reuses one Jacobian J; `projections` renews J each time.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from quscp_dsl.core.arrays import Array
from quscp_dsl.core.layout import CONTROL, FREE
from quscp_dsl.engine.optimality import ActiveSet
from quscp_dsl.engine.sqp.planes import Planes, least_squares
from quscp_dsl.engine.sqp.settings import LINE_SEARCH
from quscp_dsl.transcription.derivatives import Derivatives, Linearisation
from quscp_dsl.transcription.problem import Evaluation


class Corrector:
    """One factorisation of the active rows' Jacobian, which serves for several corrections."""

    def __init__(
        self,
        derivatives: Derivatives,
        linearisation: Linearisation,
        active: ActiveSet,
        rows: Array,
        state_mobility: float = 1.0,
    ) -> None:
        """Cones are linearised at the values `rows`. States move more freely by this factor."""
        problem = derivatives.problem
        self._layout, self._cones = problem.layout, problem.cones
        self._on_boundary = active.on_boundary
        self._planes = Planes.at(rows, problem.cones, active.rows, active.on_boundary)
        kinds = problem.layout.kinds
        mobility = np.where(kinds == CONTROL, 1.0, state_mobility)
        mobility[kinds == FREE] = 1.0 / len(problem.mesh)
        self._solve = least_squares(derivatives).solver(
            linearisation.rows,
            self._planes,
            mobility * ~active.variables,
            LINE_SEARCH.correction_softness,
        )

    def corrected(self, point: Array, rows: Array, target: Array) -> Array:
        """`point`, whose rows have the values `rows`, moved so that the active rows near `target`.

        For a cone on its boundary, only the slack `head - |tail|` is matched.
        """
        errors, cones = self._planes.of(rows - target), self._cones
        if self._on_boundary.any():
            slacks = [each[cones.heads] - cones.tail_norms(each) for each in (rows, target)]
            errors[len(rows) :] = (slacks[0] - slacks[1]) * self._on_boundary
        return (point + self._solve(errors)).clip(self._layout.lower, self._layout.upper)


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
            derivatives, linearisation, active, trial.rows, LINE_SEARCH.state_mobility
        )
        trial = problem.evaluate(corrector.corrected(trial.point, trial.rows, target), budget)
        if not trial.is_finite:
            return
        yield trial
