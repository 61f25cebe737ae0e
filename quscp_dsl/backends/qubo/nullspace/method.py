"""What the default method does with a subproblem, whoever picks the steps.

1. Classical code that does not see the cost finds a step that meets the rows (`restoration`). If
   some rows are soft, it finds one of little violation, and the rows are made hard there
   (`elastic`).
2. From that step, `inner_loop` lowers the cost by moves that a `Chooser` picks from a grid.

The moves lie in the null space of the equalities, so a QUBO needs no penalty terms.
"""

from typing import Any

import numpy as np

from quscp_dsl.backends.qubo.nullspace.blocks import Chooser
from quscp_dsl.backends.qubo.nullspace.elastic import ActivePiece, least_violation
from quscp_dsl.backends.qubo.nullspace.inner_loop import InnerLoop, Memory
from quscp_dsl.backends.qubo.nullspace.region import Region
from quscp_dsl.backends.qubo.nullspace.restoration import nearest_feasible
from quscp_dsl.backends.qubo.nullspace.settings import Settings
from quscp_dsl.core.arrays import Array
from quscp_dsl.core.subproblem import Outcome, Solution, Subproblem


class DefaultMethod:
    """Restores feasibility classically, then lets the chooser lower the cost."""

    exact = False

    def __init__(self, chooser: Chooser, seed: int, settings: Settings) -> None:
        self._chooser, self._seed, self._settings = chooser, seed, settings
        self._memory = Memory()

    def solve(self, subproblem: Subproblem) -> Solution:
        try:
            if np.isfinite(subproblem.penalties).any():
                return self._solve_elastic(subproblem)
            return self._solve_hard(subproblem)
        except np.linalg.LinAlgError as fault:
            return Solution(
                Outcome.FAILED, *_nothing(subproblem), f"a factorisation failed: {fault}"
            )

    def snapshot(self) -> dict[str, Any]:
        memory = self._memory
        saved = {"zoom": memory.zoom, "reach": memory.step_length, "sweeps": memory.sweeps}
        return {"memory": saved}

    def restore(self, snapshot: dict[str, Any]) -> None:
        saved = snapshot["memory"]
        memory = Memory(float(saved["zoom"]), float(saved["reach"]), int(saved["sweeps"]))
        if not (0 < memory.zoom < 100 and memory.step_length > 0 and memory.sweeps >= 0):
            raise ValueError("the grid's saved state is out of range")
        self._memory = memory

    def _solve_hard(self, subproblem: Subproblem) -> Solution:
        region = Region(subproblem)
        origin = np.zeros(region.size)
        start = nearest_feasible(region, origin, origin) if region.equalities.consistent else None
        if start is None:
            return Solution(
                Outcome.INFEASIBLE, *_nothing(subproblem), "no step meets the linearised rows"
            )
        loop = InnerLoop(subproblem, region, start, self._memory, self._settings)
        loop.run(self._chooser, self._seed)
        return loop.solution()

    def _solve_elastic(self, subproblem: Subproblem) -> Solution:
        restored = least_violation(subproblem)
        if restored.status != Outcome.SOLVED:
            return restored
        piece = ActivePiece(subproblem, restored.step)
        lowered = self._solve_hard(piece.subproblem)
        return piece.elastic_solution(lowered) if lowered.status == Outcome.SOLVED else restored


def _nothing(subproblem: Subproblem) -> tuple[Array, Array]:
    """A zero step and zero multipliers, for a subproblem that was not solved."""
    return np.zeros(len(subproblem.gradient)), np.zeros(len(subproblem.offsets))
