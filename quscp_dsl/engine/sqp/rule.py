"""The default method: trust-region SQP on an l1 merit function, with second-order corrections."""

from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np

from quscp_dsl.core.arrays import Array
from quscp_dsl.core.layout import DEFECT, INTEGRAL
from quscp_dsl.core.sparsity import transposed_times
from quscp_dsl.core.status import Status, Stop, StopRule
from quscp_dsl.core.subproblem import Solution, Subproblem
from quscp_dsl.engine.optimality import FEASIBLE, active_set, lagrangian_gradient, stationarity
from quscp_dsl.engine.rule import Verdict
from quscp_dsl.engine.sqp.convexification import Convexifier, QuadraticModel
from quscp_dsl.engine.sqp.line_search import LineSearch, Proposal, Trial
from quscp_dsl.engine.sqp.restoration import NEAR_ENOUGH, proximity_metric, restored
from quscp_dsl.engine.tolerances import Tolerances
from quscp_dsl.transcription.derivatives import Derivatives, Linearisation
from quscp_dsl.transcription.problem import Evaluation

_POOR, _GOOD, _TIMID = 0.25, 0.7, 1.3  # ratios of actual to predicted gain
_LEAST_DAMPING = 1e-9
_FAR = 0.03  # a violation
_TINY_STEP = 1e-5
_LEAST_RADIUS = 1e-11
_LARGEST_PENALTY = 1e7
_DEFECT_PREMIUM = 10.0  # when something must give, let it be the user's constraints
_RESTORATIONS = 3
_FAILURES = 8  # of the back end, in a row
_MET = 1e-7  # a linearised row's violation that is only the solver's rounding


@dataclass
class RuleState:
    radius: float = 1.0
    damping: float = 0.3  # of the square of the step, in the model
    penalty: float = 10.0  # the price of a violation in an elastic subproblem
    weight: float = 0.0  # the price in the merit function otherwise
    elastic: bool = False  # rows may be violated, since they cannot all be met
    newton: bool = False  # keep the Hessian's negative curvature where it does no harm
    last_step: float = 1.0
    idle: int = 0
    restorations: int = 0
    failures: int = 0


class SqpRule:
    def __init__(
        self,
        derivatives: Derivatives,
        multipliers: Array,
        tolerances: Tolerances,
        warm: bool,
        extrapolates: bool = True,
    ) -> None:
        """`warm` says that the point and multipliers are those of a nearby optimum."""
        self._derivatives, self._tolerances = derivatives, tolerances
        self._extrapolates = extrapolates
        self._problem = problem = derivatives.problem
        self._layout, self._cones = problem.layout, problem.cones
        self._convexifier = Convexifier(derivatives)
        self.multipliers = multipliers
        self.undefined: Evaluation | None = None
        self._state = RuleState()
        if warm:
            penalty = np.clip(2 * np.abs(multipliers).max(), RuleState.penalty, _LARGEST_PENALTY)
            self._state = RuleState(damping=1e-3, penalty=float(penalty), newton=True)
        self._failure = ""
        self._limited = self._layout.kinds != INTEGRAL
        self._metric = proximity_metric(problem)
        self._premiums = np.where(self._layout.row_kinds == DEFECT, _DEFECT_PREMIUM, 1.0)
        of_integral = np.arange(problem.order.path_start) % self._layout.defects
        self._always_met = np.flatnonzero(of_integral >= problem.program.states)
        self._model: QuadraticModel

    def snapshot(self) -> dict[str, Any]:
        return asdict(self._state)

    def restore(self, snapshot: dict[str, Any]) -> None:
        values = {name: type(value)(snapshot[name]) for name, value in asdict(RuleState()).items()}
        if not all(0 <= value < np.inf for value in values.values()):
            raise ValueError("a number of the step rule is out of range")
        self._state = RuleState(**values)

    def stop(self, at: Linearisation) -> Stop | None:
        state, tolerances, violation = self._state, self._tolerances, at.evaluation.violation
        gap = stationarity(at, self.multipliers, self._layout, self._cones)
        stuck = state.idle >= tolerances.idle_iterations or state.radius < _LEAST_RADIUS
        if violation <= max(tolerances.violation, FEASIBLE * (stuck or state.idle > 0)):
            if gap <= tolerances.stationarity:
                return Stop(Status.CONVERGED, StopRule.STATIONARY)
            if gap <= self._acceptable_stationarity(stuck):
                return Stop(Status.CONVERGED, StopRule.NEARLY_STATIONARY)
        elif stuck and state.elastic and state.penalty >= _LARGEST_PENALTY:
            return Stop(Status.INFEASIBLE, StopRule.LEAST_VIOLATION)
        if state.failures >= _FAILURES:
            return Stop(Status.FAILED, StopRule.SUBPROBLEM_FAILED, self._failure)
        return Stop(Status.STALLED, StopRule.NO_PROGRESS) if stuck else None

    def _acceptable_stationarity(self, stuck: bool) -> float:
        """What is enough when no more can be had; 0 while steps still make progress."""
        state = self._state
        usual = self._tolerances.acceptable_stationarity * (stuck or state.idle >= 3)
        # Where a root ends at zero there is no finite multiplier, only ever larger ones.
        largest = float(np.abs(self.multipliers).max())
        degenerate = largest > 1e3 and state.last_step < _TINY_STEP
        return max(usual, min(1e-6 * largest, 1e-2) * degenerate)

    def subproblem(self, at: Linearisation) -> Subproblem:
        state, layout, point = self._state, self._layout, at.evaluation.point
        slope = lagrangian_gradient(at, self.multipliers)
        active = active_set(point, at.evaluation.rows, self.multipliers, slope, layout, self._cones)
        damping = self._metric * max(state.damping, _LEAST_DAMPING)
        newton = state.newton and not state.elastic
        self._model = self._convexifier.model(at, self.multipliers, active, damping, newton)
        penalties = self._premiums * (state.penalty if state.elastic else np.inf)
        penalties[self._always_met] = np.inf
        reach = np.where(self._limited, state.radius, np.inf)
        least, most = self._problem.step_limits(point)
        return Subproblem(
            self._model.hessian,
            at.gradient + self._model.shift,
            self._model.rows,
            at.evaluation.rows,
            self._cones,
            penalties,
            np.maximum(least, -reach),
            np.minimum(most, reach),
            layout,
            point,
            self.multipliers,
        )

    def judge(self, at: Linearisation, subproblem: Subproblem, solution: Solution) -> Verdict:
        state, here, step = self._state, at.evaluation, solution.step
        if solution.status != "solved":
            return self._unsolved(at, solution)
        state.failures = 0
        multipliers = self._model.own_multipliers(solution.multipliers, step, at.rows, self._cones)
        dearest = np.abs(multipliers / self._premiums).max()
        if not state.elastic and dearest > 100 * state.penalty and here.violation > NEAR_ENOUGH:
            return self._out_of_reach(at)  # the rows can barely be met, at any cost
        change = subproblem.rows @ step
        left_over = self._cones.violations(here.rows + change)
        proposal = self._proposal(at, subproblem, solution, multipliers, change, left_over)
        prices = self._prices(here, proposal, multipliers)
        search = LineSearch(self._problem, at, proposal, prices, self._tolerances.violation / 100)
        size = float(np.abs(step[self._limited]).max())
        trial = search.run(state.radius / (size + 1e-300) if self._extrapolates else 1.0)
        if self._is_lost(here, trial):
            return self._out_of_reach(at)
        moved_to = self._derivatives.linearise(trial.evaluation) if trial.is_accepted else None
        if moved_to is not None and not moved_to.is_finite:
            moved_to, trial = None, replace(trial, gain=0.0, ratio=0.0)
        self.undefined = search.undefined
        is_noise = search.predicted() <= search.noise
        if moved_to is not None or is_noise or not self.multipliers.any():
            self.multipliers = multipliers
        least_gain = self._tolerances.least_gain + search.noise + 1e-6 * (prices @ here.violations)
        state.idle = state.idle + 1 if trial.gain <= least_gain else 0
        if not is_noise:
            self._adapt(trial, size)
        if state.elastic:
            self._steer(here, left_over)
        return Verdict(moved_to, size * trial.share, state.radius, trial.ratio)

    def _is_lost(self, here: Evaluation, trial: Trial) -> bool:
        """Far from feasible, a step that the model misjudged brought the rows no nearer."""
        misjudged = trial.share < 1.0 or trial.ratio < _GOOD
        no_nearer = not trial.evaluation.violation < 0.7 * here.violation
        state = self._state
        return misjudged and no_nearer and here.violation > _FAR and not state.restorations

    def _proposal(
        self,
        at: Linearisation,
        subproblem: Subproblem,
        solution: Solution,
        multipliers: Array,
        change: Array,
        left_over: Array,
    ) -> Proposal:
        here, step, cones = at.evaluation, solution.step, self._cones
        forces = (
            subproblem.gradient
            + subproblem.hessian @ step
            - transposed_times(subproblem.rows, solution.multipliers)
        )
        active = active_set(
            here.point + step, here.rows + change, multipliers, forces, self._layout, cones
        )
        met = left_over <= _MET
        if self._state.elastic:
            active = replace(active, rows=active.rows & met, rims=active.rims & met[cones.heads])
        slope = float(at.gradient @ step)
        return Proposal(step, change, slope, self._model.curvature(step), active, bool(met.all()))

    def _prices(self, here: Evaluation, proposal: Proposal, multipliers: Array) -> Array:
        """Of each row's violation: above its multiplier, and enough to make the step a descent."""
        state = self._state
        if state.elastic:
            return state.penalty * self._premiums
        needed = 1.5 * np.abs(multipliers).max() + 1e-3
        if (total := here.violations.sum()) > 1e-9:
            rise = proposal.slope + max(proposal.curvature, 0.0) / 2
            needed = np.clip(rise / (0.7 * total), needed, 100 * needed)
        state.weight = float(
            max(needed, min(state.weight, 0.2 * state.weight + 4 * needed) / 2 + needed / 2)
        )
        return np.full(len(multipliers), state.weight)

    def _adapt(self, trial: Trial, size: float) -> None:
        state = self._state
        whole = trial.share >= 1.0 and trial.ratio >= _POOR
        state.last_step = size if trial.is_accepted else state.last_step
        inside = size < 0.9 * state.radius
        state.newton = whole and (inside or trial.ratio > _TIMID)
        if whole and trial.ratio >= _GOOD:
            state.radius = max(state.radius, 2.5 * size)
            state.damping = max(state.damping / 10, _LEAST_DAMPING)
        elif whole:
            state.damping /= 2
        else:
            kept = max(trial.share, 0.3) * (0.5 if trial.ratio < _POOR else 1.0)
            state.radius = size * (kept if trial.is_accepted else 0.1)

    def _steer(self, here: Evaluation, left_over: Array) -> None:
        """Leave elastic mode when no row needs it; raise the price when violations hardly fall."""
        state = self._state
        before, after = self._premiums @ here.violations, self._premiums @ left_over
        slow = before - after < 0.1 * before * min(1.0, state.radius)
        if left_over.max() <= max(1e-9, 1e-6 * here.violation):
            state.elastic, state.weight = False, 0.0
        elif slow and state.penalty < _LARGEST_PENALTY:
            state.penalty, state.idle = 10 * state.penalty, 0

    def _unsolved(self, at: Linearisation, solution: Solution) -> Verdict:
        state = self._state
        state.failures += 1
        self._failure = solution.message
        if solution.status == "failed" and self._model.augmentation is not None:
            state.newton = False
        elif state.elastic:
            state.radius /= 3
            state.damping = max(10 * state.damping, 1e-3)
        else:
            return self._out_of_reach(at)
        return Verdict(None, 0.0, state.radius, None)

    def _out_of_reach(self, at: Linearisation) -> Verdict:
        """The rows cannot all be met in one step: come nearer to them, or else let them give."""
        state, nearer = self._state, at
        if state.restorations < _RESTORATIONS and at.evaluation.violation > 10 * NEAR_ENOUGH:
            state.restorations += 1
            nearer = restored(self._derivatives, at)
        state.elastic = nearer is at or nearer.evaluation.violation > 10 * NEAR_ENOUGH
        if nearer is at:
            return Verdict(None, 0.0, state.radius, None)
        state.radius = max(state.radius, 0.3)
        if state.elastic:  # a low price would give away what was just gained
            state.penalty = max(state.penalty, 1e3)
        moved = float(np.abs(nearer.evaluation.point - at.evaluation.point).max())
        return Verdict(nearer, moved, state.radius, None)
