"""The default method: trust-region SQP on an l1 merit function, with second-order corrections.

At the iterate y, with multipliers λ and a convex approximation B of the Hessian of the Lagrangian,
the subproblem for the step d is

    minimise  ∇f·d + ½ dᵀ B d   subject to   c(y) + J d in the cones,  |d| <= radius,  bounds.

The step is judged by the merit function f(y) + weight · Σ violations of c(y), as in Nocedal and
Wright, Numerical Optimization, 2nd edition, algorithm 18.3; `judge` lists the steps. If the
linearised constraints are inconsistent, feasibility restoration moves the iterate. If that fails
too, the constraints become elastic: their violations join the subproblem's cost, which is
Fletcher's Sl1QP (section 18.5 of the same book).
"""

from dataclasses import asdict, dataclass, replace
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
    PENALTY,
    RESTORATION,
    STOPPING,
    TRUST_REGION,
)
from quscp_dsl.engine.sqp.state import RuleState
from quscp_dsl.engine.sqp.step_limits import step_limits
from quscp_dsl.engine.sqp.stopping import reason_to_stop
from quscp_dsl.engine.stages.tolerances import Tolerances
from quscp_dsl.transcription.derivatives import Derivatives, Linearisation
from quscp_dsl.transcription.problem import Evaluation


@dataclass(frozen=True)
class _Attempt:
    """A step that the line search has tried."""

    proposal: Proposal
    trial: Trial
    moved_to: Linearisation | None  # the next iterate; None if the step is rejected
    merit_weight: float  # of a violation, unless the constraints are elastic
    least_gain: float  # of merit, that counts as progress
    is_within_noise: bool  # the predicted gain is too small to tell from the merit's rounding


class SqpRule:
    """The `StepRule` of the default method, for one stage."""

    def __init__(
        self, derivatives: Derivatives, multipliers: Array, tolerances: Tolerances, warm: bool
    ) -> None:
        """`warm` says that the point and multipliers are those of a nearby optimum."""
        self._derivatives, self._tolerances = derivatives, tolerances
        self._problem = problem = derivatives.problem
        self._layout, self._cones = problem.layout, problem.cones
        self._convexifier = Convexifier(derivatives)
        self.multipliers = multipliers
        self.undefined: Evaluation | None = None
        self._state = RuleState.near_an_optimum(multipliers) if warm else RuleState(at_guess=True)
        self._failure = ""  # the back end's message about the last subproblem that it left unsolved
        self._in_trust_region = self._layout.kinds != INTEGRAL  # running integrals only follow
        self._metric = proximity_metric(problem)
        self._row_factors = np.where(self._layout.row_kinds == DEFECT, PENALTY.defect_factor, 1.0)
        # The defects of running integrals can always be met, so they are never elastic.
        place_in_node = np.arange(problem.order.path_start) % self._layout.defects
        self._never_elastic = np.flatnonzero(place_in_node >= problem.program.states)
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
        fall = gap / state.stationarity if state.stationarity else 0.0
        state.is_slow = STOPPING.marked_fall < fall < 1 / STOPPING.marked_fall
        state.stationarity = gap if np.isfinite(gap) else 0.0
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
        penalties[self._never_elastic] = np.inf
        radii = np.where(self._in_trust_region, state.radius, np.inf)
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
        """Accept or reject the subproblem's step, and prepare the next iteration.

        1. Read the step and the new multipliers from the subproblem's solution.
        2. Choose the merit function's weight, and search along the step.
        3. If the linearised constraints proved inconsistent or misleading, restore feasibility.
        4. Otherwise update the multipliers, the curvature, the trust radius and the penalty.
        """
        if solution.status != Outcome.SOLVED:
            return self._after_unsolved(linearisation, solution)
        state, here = self._state, linearisation.evaluation
        state.failures = 0
        proposal = self._proposal(linearisation, subproblem, solution)
        if self._is_nearly_inconsistent(here, proposal):
            return self._restore_or_relax(linearisation)
        attempt = self._search(linearisation, proposal)
        if self._was_misled(here, attempt.trial):
            state.weight = attempt.merit_weight
            return self._restore_or_relax(linearisation)
        attempt = self._with_next_iterate(attempt)
        if self._is_back_ends_fault(attempt):
            state.update_radius(attempt.trial, proposal.size)
        else:
            self._learn_from(linearisation, attempt)
        state.note_progress(attempt.trial.gain > attempt.least_gain, attempt.moved_to is not None)
        if state.elastic:
            state.update_penalty(here, proposal.violations, self._row_factors)
        trial = attempt.trial
        return Verdict(attempt.moved_to, proposal.size * trial.share, state.radius, trial.ratio)

    def _proposal(
        self, linearisation: Linearisation, subproblem: Subproblem, solution: Solution
    ) -> Proposal:
        """The subproblem's step, with the constraints that are active at its end."""
        here, step, cones = linearisation.evaluation, solution.step, self._cones
        multipliers = self._model.own_multipliers(solution.multipliers, step, linearisation.rows)
        change = subproblem.rows @ step
        violations = cones.violations(here.rows + change)
        slope_after = (
            subproblem.gradient
            + subproblem.hessian @ step
            - transposed_times(subproblem.rows, solution.multipliers)
        )
        active = active_set(
            here.point + step, here.rows + change, multipliers, slope_after, self._layout, cones
        )
        met = violations <= PENALTY.met
        if self._state.elastic:
            active = replace(
                active, rows=active.rows & met, on_boundary=active.on_boundary & met[cones.heads]
            )
        return Proposal(
            step=step,
            size=float(np.abs(step[self._in_trust_region]).max()),
            multipliers=multipliers,
            change=change,
            violations=violations,
            slope=float(linearisation.gradient @ step),
            curvature=self._model.curvature(step),
            active=active,
            meets_rows=bool(met.all()),
        )

    def _is_nearly_inconsistent(self, here: Evaluation, proposal: Proposal) -> bool:
        """Huge multipliers mean that the linearised constraints can only just be met."""
        state, largest = self._state, np.abs(proposal.multipliers / self._row_factors).max()
        return bool(
            not state.elastic
            and largest > PENALTY.multiplier_limit * state.penalty
            and here.violation > RESTORATION.near_enough
        )

    def _search(self, linearisation: Linearisation, proposal: Proposal) -> _Attempt:
        """The line search, on a merit function for which the step is a descent direction."""
        state, here = self._state, linearisation.evaluation
        if state.elastic:
            weight, weights = state.weight, state.penalty * self._row_factors
        else:
            weight = state.merit_weight(here, proposal)
            weights = np.full(len(here.rows), weight)
        negligible = self._tolerances.violation / 100
        search = LineSearch(self._derivatives, linearisation, proposal, weights, negligible)
        trial = search.run()
        if self._convexifier.secant is None:  # beside a corner, a longer step only lands past it
            trial = search.extended(trial)
        self.undefined = search.undefined
        least_gain = self._tolerances.least_gain + search.noise
        least_gain += PENALTY.negligible_share * (weights @ here.violations)
        is_within_noise = search.predicted() <= STOPPING.noise_margin * search.noise
        return _Attempt(proposal, trial, None, weight, least_gain, is_within_noise)

    def _was_misled(self, here: Evaluation, trial: Trial) -> bool:
        """Far from feasible, did a poorly predicted step leave the violation about as large?"""
        is_misjudged = trial.share < 1.0 or trial.ratio < TRUST_REGION.good_ratio
        is_no_nearer = not trial.evaluation.violation < RESTORATION.nearer * here.violation
        is_far = here.violation > RESTORATION.far
        return is_misjudged and is_no_nearer and is_far and not self._state.restorations

    def _with_next_iterate(self, attempt: _Attempt) -> _Attempt:
        """Linearise at an accepted trial point. One with no finite derivatives is rejected."""
        if not attempt.trial.is_accepted:
            return attempt
        moved_to = self._derivatives.linearise(attempt.trial.evaluation)
        if moved_to.is_finite:
            return replace(attempt, moved_to=moved_to)
        return replace(attempt, trial=replace(attempt.trial, gain=0.0, ratio=0.0))

    def _is_back_ends_fault(self, attempt: _Attempt) -> bool:
        """Was a rejected step no minimiser of the subproblem, so that it teaches nothing?

        The signs are absurd multipliers, or a long step that predicted no gain.
        """
        proposal, most = attempt.proposal, 1 + np.abs(self.multipliers).max()
        is_absurd = np.abs(proposal.multipliers).max() > STOPPING.absurd_growth * most
        is_pointless = attempt.is_within_noise and proposal.size > STOPPING.small_step
        return attempt.moved_to is None and bool(is_absurd or is_pointless)

    def _learn_from(self, here: Linearisation, attempt: _Attempt) -> None:
        """Update the merit's weight, the multipliers, the secant term and the trust radius."""
        self._state.weight = attempt.merit_weight
        if attempt.moved_to is not None or attempt.is_within_noise or not self.multipliers.any():
            self.multipliers = attempt.proposal.multipliers
        if not attempt.is_within_noise:
            self._update_secant(here, attempt)
            self._state.update_radius(attempt.trial, attempt.proposal.size)

    def _update_secant(self, here: Linearisation, attempt: _Attempt) -> None:
        """Add the curvature of corners that lie inside segments, once a short step goes badly."""
        blocks, trial, proposal = self._convexifier.secant, attempt.trial, attempt.proposal
        lacks_curvature = trial.is_poor and proposal.size < CONVEXIFICATION.short_step
        if trial.evaluation.is_finite and (blocks is not None or lacks_curvature):
            there = attempt.moved_to or self._derivatives.linearise(trial.evaluation)
            self._convexifier.secant = updated_secant(
                blocks, self._derivatives, here, there, proposal.multipliers
            )

    def _after_unsolved(self, linearisation: Linearisation, solution: Solution) -> Verdict:
        """Make the next subproblem easier than the one that the back end could not solve."""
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
        """Reduce the violation by restoration; if some remains, make the constraints elastic."""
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
        state.elastic = nearer is linearisation or failed
        if nearer is linearisation:
            return Verdict(None, 0.0, state.radius, None, failed)
        state.radius = max(state.radius, TRUST_REGION.restored_radius)
        if state.elastic:
            state.penalty = max(state.penalty, PENALTY.after_restoration)
        moved = float(np.abs(nearer.evaluation.point - linearisation.evaluation.point).max())
        return Verdict(nearer, moved, state.radius, None, failed)
