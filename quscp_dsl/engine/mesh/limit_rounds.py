"""The rounds of refinement that mend limits which are broken between the nodes.

A round adds nodes where a limit is broken, and rows between the nodes where those help
(`broken_limits`). Such rows ask for more than the limits do, so a solve with them may fail. It is
then repeated on a grid twice as fine, where they ask for less. After that, the limits are imposed
at the nodes alone, where a failure is the model's own.
"""

from dataclasses import replace
from typing import NamedTuple, Protocol

import numpy as np

from quscp_dsl.core.arrays import Array
from quscp_dsl.engine.mesh.broken_limits import (
    mesh_for_limits,
    rows_between_nodes,
    smoothing_weights,
)
from quscp_dsl.engine.mesh.budget import SegmentBudget
from quscp_dsl.engine.mesh.detours import start_for_limits
from quscp_dsl.engine.mesh.inspection import Inspection
from quscp_dsl.engine.mesh.refinement import bisected
from quscp_dsl.engine.mesh.settings import LIMITS
from quscp_dsl.engine.mesh.stretching import Stretcher
from quscp_dsl.engine.stages.state import SolverState
from quscp_dsl.engine.stages.warm_start import WarmStart
from quscp_dsl.transcription.between_nodes.extended_path import BetweenNodes

REFINED = "refined grid"  # the name of such a solve in the log


class SolveOn(Protocol):
    """Solves on a grid from a start. `label` names the solve in the log."""

    def __call__(
        self, mesh: Array, start: WarmStart, label: str, most_iterations: float = np.inf
    ) -> SolverState: ...


class _Breach(NamedTuple):
    """The limit that one round found most broken."""

    share: float  # of its size
    segments: int  # in which it is broken by over half as much


class LimitRounds:
    """Remembers how the earlier rounds went."""

    def __init__(
        self, solve_on: SolveOn, stretcher: Stretcher | None, budget: SegmentBudget
    ) -> None:
        self._solve_on, self._stretcher, self._budget = solve_on, stretcher, budget
        self._failures_with_rows = 0  # of solves that had rows between the nodes
        self._breaches: list[_Breach] = []  # of the latest rounds in a row that found one

    def forget_breaches(self) -> None:
        """Call when a round finds that the limits hold."""
        self._breaches.clear()

    def next_solve(self, look: Inspection) -> SolverState | None:
        """One round's solve, which may have failed; None if nothing is left to try."""
        worst = look.violations.shares[look.violations.shares.max(axis=1).argmax()]
        self._breaches.append(_Breach(worst.max(), int(np.sum(worst > worst.max() / 2))))
        if len(self._breaches) > 1:
            if worst.max() < self._breaches[-2].share / 2:  # so more nodes do help
                self._budget.allow_affordable(look.state.problem)
            elif smoothed := self._smoothed(look):
                self.forget_breaches()
                return smoothed
        if self._is_hopeless():
            return None
        before = look.state.warm_start.between
        if self._may_add_rows:
            between = rows_between_nodes(look)
            mesh = self._mesh_for(look, between)
            if mesh is look.mesh and between == before:
                return None
            while self._may_add_rows and self._budget.admits(mesh):
                state = self._solved(look, between, mesh)
                if state.converged or not between:
                    return state
                self._failures_with_rows += 1
                mesh = bisected(mesh)
        between = BetweenNodes(smoothing=before.smoothing)
        mesh = self._mesh_for(look, between)
        return None if mesh is look.mesh else self._solved(look, between, mesh)

    @property
    def _may_add_rows(self) -> bool:
        return self._failures_with_rows < LIMITS.failures_with_rows

    def _mesh_for(self, look: Inspection, between: BetweenNodes) -> Array:
        """The grid with more nodes at the broken limits, or as it is if that would be too large."""
        mesh = mesh_for_limits(look, between)
        return mesh if self._budget.admits(mesh) else look.mesh

    def _solved(self, look: Inspection, between: BetweenNodes, mesh: Array) -> SolverState:
        state = self._solve_on(mesh, start_for_limits(look, between, mesh), REFINED)
        if state.converged or not self._stretcher:
            return state
        return self._stretcher.made_feasible(state, look.tolerance * look.objective_size)

    def _smoothed(self, look: Inspection) -> SolverState | None:
        """The solve with a cost on the controls' slopes, if they chatter and no rows can help."""
        before = look.state.warm_start.between
        weights = () if before.smoothing else smoothing_weights(look)
        if not weights or rows_between_nodes(look) != before:
            return None
        start = replace(look.state.warm_start, between=replace(before, smoothing=weights))
        return self._solve_on(look.mesh, start, REFINED)

    def _is_hopeless(self) -> bool:
        """Have several rounds in a row failed to halve the worst violation?

        That is allowed while the broken segments become fewer, as where there are many narrow
        features. If they become more, the controls chatter, and would on any grid.
        """
        if len(self._breaches) <= LIMITS.patience:
            return False
        earlier, now = self._breaches[-1 - LIMITS.patience], self._breaches[-1]
        has_spread = now.segments > 2 * earlier.segments
        has_stayed = now.segments >= earlier.segments and not self._may_add_rows
        return now.share > earlier.share / 2 and (has_spread or has_stayed)
