"""The default method: trust-region SQP on an l1 merit function, with second-order corrections.

This is Fletcher's Sl1QP (Nocedal and Wright, chapter 18). Linearised rows are hard constraints
while they can be met. When they cannot, restoration moves the iterate, and failing that the rows
become elastic, with a penalty weight that rises until the violation falls.
"""

from dataclasses import asdict, replace
from typing import Any

import numpy as np

from quscp_dsl.core.arrays import Array
from quscp_dsl.core.layout import DEFECT, INTEGRAL
from quscp_dsl.core.sparsity import transposed_times
from quscp_dsl.core.status import Stop
from quscp_dsl.core.subproblem import Outcome, Solution, Subproblem
from quscp_dsl.engine.optimality import active_set, lagrangian_gradient, stationarity
from quscp_dsl.engine.rule import Verdict
from quscp_dsl.engine.sqp.convexification.model import Convexifier, QuadraticModel
from quscp_dsl.engine.sqp.convexification.secant import updated_secant
from quscp_dsl.engine.sqp.line_search import LineSearch, Proposal, Trial
from quscp_dsl.engine.sqp.restoration import infeasibility, proximity_metric, restored
from quscp_dsl.engine.sqp.settings import (
    CONVEXIFICATION,
    LINE_SEARCH,
    PENALTY,
    RESTORATION,
    STOPPING,
    TRUST_REGION,
)
from quscp_dsl.engine.sqp.state import RuleState
from quscp_dsl.engine.sqp.step_limits import step_limits
from quscp_dsl.engine.sqp.stopping import BestAcceptable, is_stuck, reason_to_stop
from quscp_dsl.engine.stages.tolerances import Tolerances
from quscp_dsl.transcription.derivatives import Derivatives, Linearisation
from quscp_dsl.transcription.problem import Evaluation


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
        self._state = RuleState.near_an_optimum(multipliers) if warm else RuleState(at_guess=True)
        self._failure = ""
        self._feasible: tuple[Linearisation, Array, float] | None = None
        self._acceptable = BestAcceptable(tolerances)
        self._limited = self._layout.kinds != INTEGRAL
        self._metric = proximity_metric(problem)
        self._row_factors = np.where(self._layout.row_kinds == DEFECT, PENALTY.defect_factor, 1.0)
        of_integral = np.arange(problem.order.path_start) % self._layout.defects
        self._always_met = np.flatnonzero(of_integral >= problem.program.states)
        self._model: QuadraticModel

    def snapshot(self) -> dict[str, Any]:
        return asdict(self._state)

    def restore(self, snapshot: dict[str, Any]) -> None:
        self._state = RuleState.restored(snapshot)

    def stop(self, linearisation: Linearisation) -> Stop | None:
        state, violation = self._state, linearisation.evaluation.violation
        gap = stationarity(linearisation, self.multipliers, self._layout, self._cones)
        is_acceptable = gap <= min(self._tolerances.acceptable_stationarity, STOPPING.while_gaining)
        state.acceptable = state.acceptable + 1 if is_acceptable else 0
        self._acceptable.offer(linearisation, self.multipliers, gap)
        return reason_to_stop(
            state, self._tolerances, violation, gap, self.multipliers, self._failure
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
        if solution.status != Outcome.SOLVED:
            return self._unsolved(linearisation, solution)
        state.failures = 0
        multipliers = self._model.own_multipliers(solution.multipliers, step, linearisation.rows)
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
        weights, earlier_weight = state.penalty * self._row_factors, state.weight
        if not state.elastic:
            state.update_weight(here, proposal, multipliers)
            weights = np.full(len(multipliers), state.weight)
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
        is_wild = moved_to is None and self._is_wild(multipliers, size, is_noise)
        if is_wild:
            is_noise, state.weight = False, earlier_weight
        if moved_to is not None or is_noise or not self.multipliers.any():
            self.multipliers = self._better(moved_to or linearisation, multipliers, size)
        least_gain = (
            self._tolerances.least_gain
            + search.noise
            + PENALTY.negligible_share * (weights @ here.violations)
        )
        state.idle = state.idle + 1 if trial.gain <= least_gain else 0
        if not (is_noise or is_wild):
            self._learn_curvature(linearisation, moved_to, trial, size, multipliers)
        if not is_noise:
            state.update_radius(trial, size)
        # Newton's model can be too ill-conditioned for the back end, so the other gets a turn.
        state.newton = not (state.idle and state.newton)
        if state.elastic:
            state.update_penalty(here, left_over, self._row_factors)
        if is_stuck(state, self._tolerances):
            last = moved_to or linearisation
            gap = stationarity(last, self.multipliers, self._layout, self._cones)
            if earlier := self._acceptable.instead_of(last, gap):
                moved_to, self.multipliers = earlier
        return Verdict(moved_to, size * trial.share, state.radius, trial.ratio)

    def _is_wild(self, multipliers: Array, size: float, is_noise: bool) -> bool:
        """Was a rejected step a fault of the back end, from which nothing is to be learnt?

        It was if it is long and yet promised nothing, or if its multipliers are absurd.
        """
        most = STOPPING.absurd_growth * (1 + np.abs(self.multipliers).max())
        return bool(np.abs(multipliers).max() > most or (is_noise and size > STOPPING.small_step))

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

        if trial.evaluation.is_finite and (
            blocks is not None or (trial.is_poor and size < CONVEXIFICATION.short_step)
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

    def _unsolved(self, linearisation: Linearisation, solution: Solution) -> Verdict:
        state = self._state
        state.failures += 1
        self._failure = solution.message
        if solution.status == Outcome.FAILED and self._model.newton is not None:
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
        is_blocked = False
        while (
            not is_blocked
            and state.restorations < RESTORATION.most
            and infeasibility(self._problem, nearer.evaluation) > RESTORATION.unnecessary
        ):
            state.restorations += 1
            nearer, is_blocked = restored(self._derivatives, nearer, state.at_guess)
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
