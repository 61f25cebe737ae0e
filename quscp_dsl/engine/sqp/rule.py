"""The default method: trust-region SQP on an l1 merit function, with second-order corrections.

This is Fletcher's Sl1QP (Nocedal and Wright, chapter 18). Linearised rows are hard constraints
while they can be met. When they cannot, restoration moves the iterate, and failing that the rows
become elastic, with a penalty weight that rises until the violation falls.
"""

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
from quscp_dsl.engine.sqp.restoration import infeasibility, proximity_metric, restored
from quscp_dsl.engine.sqp.secant import updated_secant
from quscp_dsl.engine.sqp.settings import (
    CONVEXIFICATION,
    LINE_SEARCH,
    PENALTY,
    RESTORATION,
    STOPPING,
    TRUST_REGION,
)
from quscp_dsl.engine.sqp.step_limits import step_limits
from quscp_dsl.engine.stages.tolerances import Tolerances
from quscp_dsl.transcription.derivatives import Derivatives, Linearisation
from quscp_dsl.transcription.problem import Evaluation


@dataclass
class RuleState:
    radius: float = TRUST_REGION.first_radius
    damping: float = TRUST_REGION.first_damping
    penalty: float = PENALTY.first  # the weight of a violation in an elastic subproblem
    weight: float = 0.0  # its weight in the merit function otherwise
    elastic: bool = False  # rows may be violated, since they cannot all be met
    newton: bool = False  # keep the Hessian's negative curvature where it does no harm
    last_step: float = 1.0
    at_guess: bool = False  # no step has left the guess yet
    idle: int = 0
    acceptable: int = 0  # iterations in a row that ended at the acceptable stationarity
    retreats: int = 0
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
        self._state = RuleState(at_guess=True)
        if warm:
            penalty = np.clip(2 * np.abs(multipliers).max(), RuleState.penalty, PENALTY.largest)
            self._state = RuleState(
                damping=TRUST_REGION.warm_damping, penalty=float(penalty), newton=True
            )
        self._failure = ""
        self._feasible: tuple[Linearisation, Array, float] | None = None
        self._limited = self._layout.kinds != INTEGRAL
        self._metric = proximity_metric(problem)
        self._row_factors = np.where(self._layout.row_kinds == DEFECT, PENALTY.defect_factor, 1.0)
        of_integral = np.arange(problem.order.path_start) % self._layout.defects
        self._always_met = np.flatnonzero(of_integral >= problem.program.states)
        self._model: QuadraticModel

    def snapshot(self) -> dict[str, Any]:
        return asdict(self._state)

    def restore(self, snapshot: dict[str, Any]) -> None:
        defaults = asdict(RuleState())
        values = {name: type(defaults[name])(value) for name, value in snapshot.items()}
        if not all(0 <= value < np.inf for value in values.values()):
            raise ValueError("a number of the step rule is out of range")
        self._state = RuleState(**values)

    def stop(self, linearisation: Linearisation) -> Stop | None:
        state, tolerances, violation = (
            self._state,
            self._tolerances,
            linearisation.evaluation.violation,
        )
        gap = stationarity(linearisation, self.multipliers, self._layout, self._cones)
        stuck = state.idle >= tolerances.idle_iterations or state.radius < TRUST_REGION.least_radius
        state.acceptable = state.acceptable + 1 if gap <= tolerances.acceptable_stationarity else 0
        if violation <= max(tolerances.violation, FEASIBLE * (stuck or state.idle > 0)):
            if gap <= tolerances.stationarity:
                return Stop(Status.CONVERGED, StopRule.STATIONARY)
            if gap <= self._acceptable_stationarity(stuck):
                return Stop(Status.CONVERGED, StopRule.NEARLY_STATIONARY)
        elif stuck and state.elastic and state.penalty >= PENALTY.largest:
            return Stop(Status.INFEASIBLE, StopRule.LEAST_VIOLATION)
        if state.failures >= TRUST_REGION.failures:
            return Stop(Status.FAILED, StopRule.SUBPROBLEM_FAILED, self._failure)
        return Stop(Status.STALLED, StopRule.NO_PROGRESS) if stuck else None

    def _acceptable_stationarity(self, stuck: bool) -> float:
        """What is enough when no more can be had; 0 while steps still make progress."""
        state = self._state
        usual = self._tolerances.acceptable_stationarity * (
            stuck
            or state.idle >= STOPPING.idle_iterations
            or state.acceptable >= STOPPING.acceptable_iterations
        )
        # Where a root ends at zero there is no finite multiplier, only ever larger ones.
        largest = float(np.abs(self.multipliers).max())
        degenerate = largest > STOPPING.large_multiplier and state.last_step < STOPPING.tiny_step
        return max(
            usual, min(STOPPING.degenerate_share * largest, STOPPING.degenerate_limit) * degenerate
        )

    def subproblem(self, linearisation: Linearisation) -> Subproblem:
        state, layout, point = self._state, self._layout, linearisation.evaluation.point
        slope = lagrangian_gradient(linearisation, self.multipliers)
        active = active_set(
            point, linearisation.evaluation.rows, self.multipliers, slope, layout, self._cones
        )
        damping = self._metric * max(state.damping, TRUST_REGION.least_damping)
        newton = state.newton and not state.elastic
        self._model = self._convexifier.model(
            linearisation, self.multipliers, active, damping, newton
        )
        penalties = self._row_factors * (state.penalty if state.elastic else np.inf)
        penalties[self._always_met] = np.inf
        radii = np.where(self._limited, state.radius, np.inf)
        least, most = step_limits(self._problem, point)
        return Subproblem(
            self._model.hessian,
            linearisation.gradient + self._model.shift,
            self._model.rows,
            linearisation.evaluation.rows,
            self._cones,
            penalties,
            np.maximum(least, -radii),
            np.minimum(most, radii),
            layout,
            point,
            self.multipliers,
        )

    def judge(
        self, linearisation: Linearisation, subproblem: Subproblem, solution: Solution
    ) -> Verdict:
        state, here, step = self._state, linearisation.evaluation, solution.step
        if solution.status != "solved":
            return self._unsolved(linearisation, solution)
        state.failures = 0
        multipliers = self._model.own_multipliers(
            solution.multipliers, step, linearisation.rows, self._cones
        )
        largest = np.abs(multipliers / self._row_factors).max()
        if (
            not state.elastic
            and largest > PENALTY.multiplier_limit * state.penalty
            and here.violation > RESTORATION.near_enough
        ):
            return self._restore_or_relax(linearisation)  # the rows can barely be met, at any cost
        change = subproblem.rows @ step
        left_over = self._cones.violations(here.rows + change)
        proposal = self._proposal(
            linearisation, subproblem, solution, multipliers, change, left_over
        )
        weights = self._merit_weights(here, proposal, multipliers)
        search = LineSearch(
            self._derivatives, linearisation, proposal, weights, self._tolerances.violation / 100
        )
        size = float(np.abs(step[self._limited]).max())
        longest = state.radius / (size + 1e-300) if self._extrapolates else 1.0
        trial = search.run(
            longest,
            LINE_SEARCH.allowed_violation * RESTORATION.retreat_factor ** (2 * state.retreats),
        )
        if here.violation <= RESTORATION.near_enough:
            self._feasible = linearisation, self.multipliers, size
        if self._needs_restoration(here, trial):
            return self._restore_or_relax(linearisation)
        moved_to = self._derivatives.linearise(trial.evaluation) if trial.is_accepted else None
        if moved_to is not None and not moved_to.is_finite:
            moved_to, trial = None, replace(trial, gain=0.0, ratio=0.0)

        self.undefined = search.undefined
        state.at_guess &= moved_to is None
        is_noise = search.predicted() <= STOPPING.noise_margin * search.noise
        if moved_to is not None or is_noise or not self.multipliers.any():
            self.multipliers = self._better(moved_to or linearisation, multipliers, size)
        least_gain = (
            self._tolerances.least_gain
            + search.noise
            + PENALTY.negligible_share * (weights @ here.violations)
        )
        state.idle = state.idle + 1 if trial.gain <= least_gain else 0
        if not is_noise:
            self._learn_curvature(linearisation, moved_to, trial, size, multipliers)
            self._update_radius(trial, size)
        # Newton's model can be too ill-conditioned for the back end, so the other gets a turn.
        state.newton = not (state.idle and state.newton)
        if state.elastic:
            self._update_penalty(here, left_over)
        return Verdict(moved_to, size * trial.share, state.radius, trial.ratio)

    def _better(self, linearisation: Linearisation, multipliers: Array, size: float) -> Array:
        """After a tiny step, the subproblem's multipliers may be less accurate than the old."""
        if size > STOPPING.small_step or self._state.elastic:
            return multipliers
        return min(
            multipliers,
            self.multipliers,
            key=lambda each: stationarity(linearisation, each, self._layout, self._cones),
        )

    def _learn_curvature(
        self,
        here: Linearisation,
        moved_to: Linearisation | None,
        trial: Trial,
        size: float,
        multipliers: Array,
    ) -> None:
        blocks = self._convexifier.secant
        poor = trial.share < 1.0 or trial.ratio < TRUST_REGION.poor_ratio
        if trial.evaluation.is_finite and (
            blocks is not None or (poor and size < CONVEXIFICATION.short_step)
        ):
            there = moved_to or self._derivatives.linearise(trial.evaluation)
            self._convexifier.secant = updated_secant(
                blocks, self._derivatives, here, there, multipliers
            )

    def _needs_restoration(self, here: Evaluation, trial: Trial) -> bool:
        """Far from feasible, a step that the model misjudged brought the rows no nearer."""
        misjudged = trial.share < 1.0 or trial.ratio < TRUST_REGION.good_ratio
        no_nearer = not trial.evaluation.violation < RESTORATION.nearer * here.violation
        state = self._state
        return (
            misjudged and no_nearer and here.violation > RESTORATION.far and not state.restorations
        )

    def _proposal(
        self,
        linearisation: Linearisation,
        subproblem: Subproblem,
        solution: Solution,
        multipliers: Array,
        change: Array,
        left_over: Array,
    ) -> Proposal:
        here, step, cones = linearisation.evaluation, solution.step, self._cones
        slope_after = (
            subproblem.gradient
            + subproblem.hessian @ step
            - transposed_times(subproblem.rows, solution.multipliers)
        )
        active = active_set(
            here.point + step, here.rows + change, multipliers, slope_after, self._layout, cones
        )
        met = left_over <= PENALTY.met
        if self._state.elastic:
            active = replace(
                active, rows=active.rows & met, on_boundary=active.on_boundary & met[cones.heads]
            )
        slope = float(linearisation.gradient @ step)
        return Proposal(step, change, slope, self._model.curvature(step), active, bool(met.all()))

    def _merit_weights(self, here: Evaluation, proposal: Proposal, multipliers: Array) -> Array:
        """For each row's violation: above its multiplier, and enough to make the step a descent."""
        state = self._state
        if state.elastic:
            return state.penalty * self._row_factors
        needed = PENALTY.margin * np.abs(multipliers).max() + PENALTY.least
        if (total := here.violations.sum()) > PENALTY.negligible:
            rise = proposal.slope + max(proposal.curvature, 0.0) / 2
            needed = np.clip(
                rise / (PENALTY.descent_share * total), needed, PENALTY.descent_limit * needed
            )
        kept = min(state.weight, PENALTY.memory * state.weight + PENALTY.headroom * needed)
        state.weight = float(max(needed, kept / 2 + needed / 2))
        return np.full(len(multipliers), state.weight)

    def _update_radius(self, trial: Trial, size: float) -> None:
        state = self._state
        whole = trial.share >= 1.0 and trial.ratio >= TRUST_REGION.poor_ratio
        state.last_step = size if trial.is_accepted else state.last_step

        if whole and trial.ratio >= TRUST_REGION.good_ratio:
            state.radius = max(state.radius, TRUST_REGION.growth * size)
            state.damping = max(
                state.damping / TRUST_REGION.damping_factor, TRUST_REGION.least_damping
            )
        elif whole:
            state.damping /= 2
        else:
            kept = max(trial.share, TRUST_REGION.shortened) * (
                TRUST_REGION.poor if trial.ratio < TRUST_REGION.poor_ratio else 1.0
            )
            state.radius = size * (kept if trial.is_accepted else TRUST_REGION.rejected)

    def _update_penalty(self, here: Evaluation, left_over: Array) -> None:
        """Leave elastic mode when no row needs it; raise the weight when violations hardly fall."""
        state = self._state
        before, after = self._row_factors @ here.violations, self._row_factors @ left_over
        slow = before - after < PENALTY.least_fall * before * min(1.0, state.radius)
        if left_over.max() <= max(PENALTY.negligible, PENALTY.negligible_share * here.violation):
            state.elastic, state.weight = False, 0.0
        elif slow and state.penalty < PENALTY.largest:
            state.penalty, state.idle = PENALTY.growth * state.penalty, 0

    def _unsolved(self, linearisation: Linearisation, solution: Solution) -> Verdict:
        state = self._state
        state.failures += 1
        self._failure = solution.message
        if solution.status == "failed" and self._model.augmentation is not None:
            state.newton = False
        elif state.elastic:
            state.radius /= TRUST_REGION.unsolved
            state.damping = max(
                TRUST_REGION.damping_factor * state.damping, TRUST_REGION.warm_damping
            )
        else:
            return self._restore_or_relax(linearisation)
        return Verdict(None, 0.0, state.radius, None)

    def _restore_or_relax(self, linearisation: Linearisation) -> Verdict:
        """The rows cannot all be met in one step: come nearer to them, or else let them give."""
        state, nearer = self._state, linearisation
        is_stuck = False
        while (
            not is_stuck
            and state.restorations < RESTORATION.most
            and infeasibility(self._problem, nearer.evaluation) > RESTORATION.unnecessary
        ):
            state.restorations += 1
            nearer, is_stuck = restored(self._derivatives, nearer, state.at_guess)
        failed = infeasibility(self._problem, nearer.evaluation) > RESTORATION.unnecessary
        if failed and self._feasible and state.retreats < RESTORATION.retreats:
            nearer, self.multipliers, size = self._feasible
            state.retreats, state.restorations = state.retreats + 1, 0
            state.radius, state.elastic = RESTORATION.retreat_factor * size, False
            return Verdict(nearer, size, state.radius, None)
        state.elastic = nearer is linearisation or failed
        if nearer is linearisation:
            return Verdict(None, 0.0, state.radius, None, failed)
        state.radius = max(state.radius, TRUST_REGION.restored_radius)
        if state.elastic:
            state.penalty = max(state.penalty, PENALTY.after_restoration)
        moved = float(np.abs(nearer.evaluation.point - linearisation.evaluation.point).max())
        return Verdict(nearer, moved, state.radius, None, failed)
