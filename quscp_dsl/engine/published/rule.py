"""The step rule of `--method published`: sequential linear programming in an l1 trust region.

"The paper" is the publication that this method reproduces; the README introduces it. Each
subproblem minimises the linearised cost plus penalties on the violated rows, with weight κ on the
dynamics' defects (the "virtual controls") and θ on other constraints, within an l1 radius R. With

    r = actual fall of the penalised cost / predicted fall

a step is rejected if r < `reject_ratio`, R shrinks if r < `shrink_ratio`, and R grows if r >=
`grow_ratio`. The run stops when the improvement, the step or R is small. The paper's Problem 1 is
this subproblem on a convex solver; Problems 2 and 3 are its squared-penalty forms for samplers.
"""

import math
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse

from quscp_dsl.core.arrays import Array
from quscp_dsl.core.errors import OptionError
from quscp_dsl.core.layout import DEFECT, INTEGRAL, STATE
from quscp_dsl.core.status import Status, Stop, StopRule
from quscp_dsl.core.subproblem import L1Ball, Outcome, Solution, Subproblem
from quscp_dsl.core.trust_box import find_trust_box
from quscp_dsl.engine.optimality import FEASIBLE, stationarity
from quscp_dsl.engine.rule import Verdict
from quscp_dsl.options import Options
from quscp_dsl.options.general import CONVEX_BACKENDS
from quscp_dsl.transcription.derivatives import Derivatives, Linearisation
from quscp_dsl.transcription.problem import Evaluation
from quscp_dsl.transcription.scaling.scales import later_variable_scales, scales_around

# The largest stationarity of a converged run. It is looser than the default method's, because
# linear subproblems converge slowly.
STATIONARY = 1e-2
_FIRST_COST_WEIGHT, _LEAST_COST_WEIGHT = 16.0, 1e-3
_IN_USE = 1e-6  # a row with a larger scaled violation relies on its virtual control
_MOST_FAILURES = 8
_LARGEST_RADIUS = 1e15


@dataclass
class RuleState:
    radius: float  # the paper's R
    cost_weight: float
    improvement: float | None = None  # of the scaled cost, by the last accepted step
    step: float | None = None  # the l1 length of the last step that was proposed
    # Some row is still violated and its multiplier reached its penalty: the penalty is too low.
    underpriced: bool = False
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
        self.state = RuleState(options.first_radius, options.cost_weight or _FIRST_COST_WEIGHT)
        self._failure = ""
        self._weights = np.where(layout.kinds == STATE, 1.0, options.control_weight)
        self._is_problem_1 = options.backend in CONVEX_BACKENDS
        # Weight the angles, or the whole l1 radius would be spent on turning one of them.
        if self._is_problem_1:
            by_node = problem.index.at_nodes(self._weights)
            angles = problem.program.flowing + np.array(problem.program.angle_controls, dtype=int)
            by_node[:, angles] *= options.angle_weight
        self._paper_penalties = np.where(
            layout.row_kinds == DEFECT, options.defect_price, options.constraint_price
        )
        # Running integrals only follow the other variables: no trust region, no virtual control.
        self._weights[layout.kinds == INTEGRAL] = 0.0
        in_segment = np.arange(problem.order.path_start) % layout.defects
        self._of_integrals = np.flatnonzero(in_segment >= problem.program.states)

    @property
    def _penalty_weights(self) -> Array:
        """(m,) κ and θ divided by the cost's weight, which is the same as weighting the cost."""
        return self._paper_penalties / self.state.cost_weight

    def snapshot(self) -> dict[str, Any]:
        return asdict(self.state)

    def restore(self, snapshot: dict[str, Any]) -> None:
        self.state = RuleState(**snapshot)

    def stop(self, at: Linearisation) -> Stop | None:
        if self.state.failures >= _MOST_FAILURES:
            return Stop(Status.FAILED, StopRule.SUBPROBLEM_FAILED, self._failure)
        fired = self._fired(at.evaluation)
        if fired is None:
            return None
        gap = self._gap(at, self.multipliers)
        optimal = at.evaluation.violation <= FEASIBLE and gap <= STATIONARY * self._cost_share(
            at.evaluation
        )
        return Stop(Status.CONVERGED if optimal else Status.STALLED, *fired)

    def _gap(self, at: Linearisation, multipliers: Array) -> float:
        """Stationarity without its allowance for large multipliers, which penalties inflate."""
        size = max(1.0, float(np.abs(multipliers).max()))
        shrunk = replace(at, gradient=at.gradient / size)
        return size * stationarity(shrunk, multipliers / size, self._layout, self._problem.cones)

    def _cost_share(self, at: Evaluation) -> float:
        """The cost's scale here over that at the guess, which may have been far too large."""
        problem = self._problem
        variables = later_variable_scales(problem.form, at.values, problem.scales.variables)
        fresh = scales_around(problem.form, at.values, problem.mesh, variables)
        return min(1.0, fresh.cost / problem.scales.cost)

    def _fired(self, at: Evaluation) -> tuple[StopRule, str] | None:
        """The name of the paper's stopping rule that holds, and a sentence on it."""
        state, options = self.state, self._options
        settled = state.improvement is not None and state.improvement <= options.stop_improvement
        if settled and at.violation <= options.stop_violation:
            return (
                StopRule.SMALL_IMPROVEMENT,
                "The paper's success rule holds: the cost stopped improving",
            )
        if state.step is not None and state.step <= options.stop_step:
            return (
                StopRule.SMALL_STEP,
                f"The step fell below the paper's limit of {options.stop_step:g}",
            )
        if state.radius <= options.stop_radius:
            limit = f"the paper's limit of {options.stop_radius:g}"
            return StopRule.SMALL_RADIUS, f"The trust radius fell below {limit}"
        return None

    def subproblem(self, at: Linearisation) -> Subproblem:
        layout, point = self._layout, at.evaluation.point
        penalties = self._penalty_weights
        penalties[self._of_integrals] = np.inf
        return Subproblem(
            sparse.csc_array((len(point), len(point))),
            at.gradient,
            at.rows,
            at.evaluation.rows,
            self._problem.cones,
            penalties,
            layout.lower - point,
            layout.upper - point,
            layout,
            point,
            self.multipliers,
            L1Ball(self._weights, self.state.radius),
        )

    def judge(self, at: Linearisation, subproblem: Subproblem, solution: Solution) -> Verdict:
        state, options, here = self.state, self._options, at.evaluation
        if solution.status != Outcome.SOLVED:
            state.failures, self._failure = state.failures + 1, solution.message
            state.radius /= options.radius_shrink
            self._check_cost_weight(here)
            return Verdict(None, 0.0, self.state.radius, None)
        state.failures = 0
        trial = self._problem.evaluate(
            here.point + solution.step, 50 + 10 * len(here.propagation.steps)
        )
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
        # Multipliers serve only to measure stationarity, and a tiny trust region spoils those of
        # the subproblem. So keep whichever set gives the smaller error.
        candidates = solution.multipliers, self.multipliers
        self.multipliers = min(candidates, key=lambda each: self._gap(moved_to or at, each))
        sizes = np.abs(solution.step[self._weights > 0])
        state.step = float(sizes.sum())
        reached = (moved_to or at).evaluation
        at_penalty = np.abs(solution.multipliers) >= 0.99 * self._penalty_weights
        state.underpriced = bool((at_penalty & (reached.violations > _IN_USE)).any())
        self._check_cost_weight(reached)
        return Verdict(moved_to, float(sizes.max()), self.state.radius, ratio)

    def _check_cost_weight(self, at: Evaluation) -> None:
        """Go on with a lighter objective if the run would end with virtual controls at work.

        κ is exact only above the multipliers, and they depend on a scaling that is ours to choose.
        """
        options, lighter = self._options, self.state.cost_weight / 10
        may_change = options.cost_weight is None and lighter >= _LEAST_COST_WEIGHT
        if may_change and self.state.underpriced and self._fired(at):
            self.state = RuleState(options.first_radius, lighter)

    def _ratio(self, at: Linearisation, step: Array, trial: Evaluation) -> float:
        """The paper's r: how much of the predicted fall of the penalised cost came true."""
        here = at.evaluation
        left = self._problem.cones.violations(here.rows + at.rows @ step)
        before, promised, after = self._penalties(at, [here.violations, left, trial.violations])
        predicted = before - promised - at.gradient @ step
        if not (trial.is_finite and predicted > 0):  # a sampler's step may promise nothing
            return -math.inf
        return float((before - after + here.cost - trial.cost) / predicted)

    def _penalties(self, at: Linearisation, violations: list[Array]) -> Array:
        """The penalty of each, in the norm that the back end minimises.

        That is l1 in Problem 1. In Problems 2 and 3 it is l2, with rows measured in their ranges.
        """
        if self._is_problem_1:
            return np.array(violations) @ self._penalty_weights
        linear_model = self._layout, self._problem.cones, at.rows, at.evaluation.rows
        box = find_trust_box(
            *linear_model, self._weights, self.state.radius, self._options.first_box
        )
        return box.violation_cost(np.array(violations), self._penalty_weights)
