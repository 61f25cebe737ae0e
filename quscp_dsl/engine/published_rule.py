"""The paper's outer loop: Problem 1, the ratio test, the radius rule and the stopping rules."""

import math
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
from scipy import sparse

from quscp_dsl.engine.optimality import FEASIBLE, stationarity
from quscp_dsl.engine.rule import Stop, Verdict
from quscp_dsl.errors import OptionError
from quscp_dsl.options import Options
from quscp_dsl.subproblem import L1Ball, Solution, Subproblem
from quscp_dsl.transcription.derivatives import Derivatives, Linearisation
from quscp_dsl.transcription.layout import DEFECT, INTEGRAL, STATE, Array
from quscp_dsl.transcription.problem import Evaluation

STATIONARY = 1e-2  # of a converged run; looser than the default method's, which has curvature
_MOST_FAILURES = 8
_LARGEST_RADIUS = 1e15


@dataclass
class RuleState:
    radius: float  # the paper's R
    improvement: float | None = None  # of the scaled cost, by the last accepted step
    step: float | None = None  # the l1 length of the last step that was proposed
    failures: int = 0


class PublishedRule:
    def __init__(self, derivatives: Derivatives, multipliers: Array, options: Options) -> None:
        if not options.reject_ratio <= options.shrink_ratio <= options.grow_ratio:
            raise OptionError(
                "options reject_ratio, shrink_ratio and grow_ratio must be in rising order, not "
                f"{options.reject_ratio:g}, {options.shrink_ratio:g} and {options.grow_ratio:g}"
            )
        self._derivatives, self._options = derivatives, options
        self._problem = problem = derivatives.problem
        self._layout = layout = problem.layout
        self.multipliers = multipliers
        self.undefined: Evaluation | None = None
        self.state = RuleState(options.first_radius)
        self._failure = ""
        self._weights = np.where(layout.kinds == STATE, 1.0, options.control_weight)
        by_node = self._weights[: problem.node_count].reshape(len(problem.mesh), -1)
        by_node[:, problem.program.flowing :][:, list(problem.program.angles)] *= (
            options.angle_weight
        )
        prices = np.where(
            layout.row_kinds == DEFECT, options.defect_price, options.constraint_price
        )
        self._prices = prices / options.cost_weight
        # Running integrals only follow the other variables: no trust region, no virtual control.
        self._weights[layout.kinds == INTEGRAL] = 0.0
        self._penalties = self._prices.copy()
        in_segment = np.arange(problem.order.path_start) % layout.defects
        self._penalties[np.flatnonzero(in_segment >= problem.program.states)] = np.inf

    def snapshot(self) -> dict[str, Any]:
        return asdict(self.state)

    def restore(self, snapshot: dict[str, Any]) -> None:
        self.state = RuleState(**snapshot)

    def stop(self, at: Linearisation) -> Stop | None:
        if self.state.failures >= _MOST_FAILURES:
            return Stop("failed", "subproblem_failed", self._failure)
        fired = self._fired(at.at)
        if fired is None:
            return None
        optimal = at.at.violation <= FEASIBLE and self._gap(at, self.multipliers) <= STATIONARY
        return Stop("converged" if optimal else "stalled", *fired)

    def _gap(self, at: Linearisation, multipliers: Array) -> float:
        return stationarity(at, multipliers, self._layout, self._problem.cones)

    def _fired(self, at: Evaluation) -> tuple[str, str] | None:
        """The name of the paper's stopping rule that holds, and a sentence on it."""
        state, options = self.state, self._options
        settled = state.improvement is not None and state.improvement <= options.stop_improvement
        if settled and at.violation <= options.stop_violation:
            return "small_improvement", "The paper's success rule holds: the cost stopped improving"
        if state.step is not None and state.step <= options.stop_step:
            return "small_step", f"The step fell below the paper's limit of {options.stop_step:g}"
        if state.radius <= options.stop_radius:
            limit = f"the paper's limit of {options.stop_radius:g}"
            return "small_radius", f"The trust radius fell below {limit}"
        return None

    def subproblem(self, at: Linearisation) -> Subproblem:
        layout, point = self._layout, at.at.point
        return Subproblem(
            sparse.csc_array((len(point), len(point))),
            at.gradient,
            at.rows,
            at.at.rows,
            self._problem.cones,
            self._penalties,
            layout.lower - point,
            layout.upper - point,
            layout,
            point,
            self.multipliers,
            L1Ball(self._weights, self.state.radius),
        )

    def judge(self, at: Linearisation, subproblem: Subproblem, solution: Solution) -> Verdict:
        state, options, here = self.state, self._options, at.at
        if solution.status != "solved":
            state.failures, self._failure = state.failures + 1, solution.message
            state.radius /= options.radius_shrink
            return Verdict(None, 0.0, state.radius, None)
        state.failures = 0
        trial = self._problem.evaluate(here.point + solution.step, 50 + 10 * len(here.flight.steps))
        self.undefined = None if trial.is_finite else trial
        ratio = self._ratio(at, solution.step, trial)
        moved_to = self._derivatives.linearise(trial) if ratio >= options.reject_ratio else None
        if moved_to is not None and not moved_to.is_finite:
            moved_to = None
        if moved_to is None or ratio < options.shrink_ratio:
            state.radius /= options.radius_shrink
        elif ratio >= options.grow_ratio:
            state.radius = min(state.radius * options.radius_growth, _LARGEST_RADIUS)
        if moved_to is not None:
            state.improvement = abs(here.cost - trial.cost)
        # They only judge stationarity, and a tiny trust region spoils the subproblem's own.
        candidates = solution.multipliers, self.multipliers
        self.multipliers = min(candidates, key=lambda each: self._gap(moved_to or at, each))
        sizes = np.abs(solution.step[self._weights > 0])
        state.step = float(sizes.sum())
        return Verdict(moved_to, float(sizes.max()), state.radius, ratio)

    def _ratio(self, at: Linearisation, step: Array, trial: Evaluation) -> float:
        """The paper's r: how much of the predicted fall of the penalised cost came true."""
        here = at.at
        left = self._problem.cones.violations(here.rows + at.rows @ step)
        predicted = self._prices @ (here.violations - left) - at.gradient @ step
        if not (trial.is_finite and predicted > 0):  # a sampler's step may promise nothing
            return -math.inf
        actual = self._prices @ (here.violations - trial.violations) + here.cost - trial.cost
        return float(actual / predicted)
