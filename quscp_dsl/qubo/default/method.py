"""What the default method does with a subproblem, whoever picks the steps."""

from dataclasses import asdict
from typing import Any

import numpy as np

from quscp_dsl.qubo.default.descent import Chooser, Descent, Memory
from quscp_dsl.qubo.default.elastic import Hardened, least_violation
from quscp_dsl.qubo.default.region import Region
from quscp_dsl.qubo.default.restoration import nearest_feasible
from quscp_dsl.qubo.default.settings import Settings
from quscp_dsl.subproblem import Solution, Subproblem


class DefaultMethod:
    """Restores feasibility classically, then lets the chooser lower the cost."""

    exact = False

    def __init__(self, chooser: Chooser, seed: int, settings: Settings) -> None:
        self._chooser, self._seed, self._settings = chooser, seed, settings
        self._memory = Memory()

    def solve(self, subproblem: Subproblem) -> Solution:
        if np.isfinite(subproblem.penalties).any():
            return self._solve_elastic(subproblem)
        return self._solve_hard(subproblem)

    def snapshot(self) -> dict[str, Any]:
        return {"memory": asdict(self._memory)}

    def restore(self, snapshot: dict[str, Any]) -> None:
        self._memory = Memory(**snapshot["memory"])

    def _solve_hard(self, subproblem: Subproblem) -> Solution:
        region = Region(subproblem)
        origin = np.zeros(region.dimension)
        start = nearest_feasible(region, origin, origin) if region.equalities.consistent else None
        if start is None:
            nothing = np.zeros(len(subproblem.gradient)), np.zeros(len(subproblem.offsets))
            return Solution("infeasible", *nothing, "no step satisfies the linearised constraints")
        descent = Descent(subproblem, region, start, self._memory, self._settings)
        descent.run(self._chooser, self._seed, 2e-5 * region.span)
        return descent.solution()

    def _solve_elastic(self, subproblem: Subproblem) -> Solution:
        restored = least_violation(subproblem)
        if restored.status != "solved":
            return restored
        hardened = Hardened(subproblem, restored.step)
        lowered = self._solve_hard(hardened.subproblem)
        return hardened.elastic_solution(lowered) if lowered.status == "solved" else restored
