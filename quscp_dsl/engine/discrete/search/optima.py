"""The local optima of the relaxed problem that are known.

One of them is no bound on the schedules. So the relaxed problem is solved again from schedules that
may lie in other basins, and each optimum below the best schedule's cost gets a search of its own.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from quscp_dsl.core.arrays import Array
from quscp_dsl.core.subproblem import Backend
from quscp_dsl.engine.discrete.pinning import pinned_state, solve_pinned
from quscp_dsl.engine.discrete.settings import SEARCH, START
from quscp_dsl.engine.stages.tolerances import Tolerances
from quscp_dsl.transcription.problem import Evaluation, Problem

_TOLERANCES = Tolerances(1e-5, 1e-3, idle_iterations=3)


@dataclass
class RelaxedOptimum:
    """A solution of the relaxed problem, in the scales of the search."""

    at: Evaluation
    multipliers: Array
    is_searched: bool = False

    @property
    def is_feasible(self) -> bool:
        return self.at.violation <= SEARCH.usable


class RelaxedOptima:
    """`first` is where the first relaxed solve ended, which may be an infeasible point.

    Attributes:
        known: The distinct ones. Those that are feasible come first, by their cost.
        current: The one about which the search builds its models.
    """

    def __init__(self, problem: Problem, first: RelaxedOptimum) -> None:
        self._problem, self.known, self.current = problem, [first], first

    @property
    def lowest(self) -> RelaxedOptimum:
        return self.known[0]

    def add(self, found: RelaxedOptimum) -> bool:
        """Keep a feasible solution whose cost differs from the known ones. Returns whether so."""
        costs = np.array([it.at.cost for it in self.known if it.is_feasible])
        is_known = np.abs(costs - found.at.cost) <= START.same_optimum * (np.abs(costs) + 1e-3)
        if is_known.any() or not found.is_feasible:
            return False
        self.known = sorted([*self.known, found], key=lambda it: (not it.is_feasible, it.at.cost))
        return True

    def solved_from(self, point: Array, backend: Backend) -> RelaxedOptimum | None:
        """The optimum that a solve from `point` reaches, if it is a new one."""
        problem, layout = self._problem, self._problem.layout
        inside, none_pinned = point.clip(layout.lower, layout.upper), np.zeros(len(point), bool)
        state = pinned_state(problem, inside, none_pinned, self.current.multipliers, _TOLERANCES)
        solve_pinned(state, backend, START.relaxed_iterations)
        found = RelaxedOptimum(state.evaluation, state.rule.multipliers)
        # A solve that was cut short may only be on its way to a known optimum.
        is_lowest = not self.lowest.is_feasible or found.at.cost < self.lowest.at.cost
        return found if (state.converged or is_lowest) and self.add(found) else None

    def following(self, to_beat: float) -> RelaxedOptimum | None:
        """The lowest that has had no search, unless it is above `to_beat` or enough have."""
        if sum(it.is_searched for it in self.known) >= START.searched_optima:
            return None
        waiting = (it for it in self.known if it.is_feasible and not it.is_searched)
        return next((it for it in waiting if it.at.cost < to_beat), None)

    def snapshot(self) -> dict[str, Any]:
        known = [
            [it.at.point.tolist(), it.multipliers.tolist(), it.is_searched] for it in self.known
        ]
        return {"known": known, "current": [it is self.current for it in self.known].index(True)}

    def restore(self, saved: dict[str, Any]) -> None:
        """Raises `KeyError`, `TypeError`, `IndexError` or `ValueError` if it does not fit."""
        problem = self._problem
        self.known = [
            RelaxedOptimum(
                problem.evaluate(np.array(point, dtype=float).reshape(problem.scale.shape)),
                np.array(multipliers, dtype=float).reshape(problem.row_scale.shape),
                bool(is_searched),
            )
            for point, multipliers, is_searched in saved["known"]
        ]
        self.current = self.known[saved["current"]]
