"""A backtracking line search on the l1 merit function, with second-order corrections.

The merit is `cost + weights · violations`. A share of the step is accepted if the merit falls by
enough of what the subproblem predicted. A good step along a curved constraint can raise the merit
(the Maratos effect), so each trial point is first moved back towards the active constraints:
Nocedal and Wright, Numerical Optimization, 2nd edition, sections 15.5 and 15.6.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from quscp_dsl.core.arrays import Array
from quscp_dsl.engine.optimality import ActiveSet
from quscp_dsl.engine.sqp.correction import Corrector, projections
from quscp_dsl.engine.sqp.restoration import step_budget
from quscp_dsl.engine.sqp.settings import LINE_SEARCH, RESTORATION, TRUST_REGION
from quscp_dsl.transcription.derivatives import Derivatives, Linearisation
from quscp_dsl.transcription.problem import Evaluation


@dataclass(frozen=True)
class Proposal:
    """A subproblem's step, and what the subproblem predicts at its end."""

    step: Array  # (n,)
    size: float  # the step's largest component that the trust region limits
    multipliers: Array  # (m,)
    change: Array  # (m,) of the linearised rows
    violations: Array  # (m,) of the linearised rows
    slope: float  # the cost's gradient times the step
    curvature: float  # stepᵀ B step
    active: ActiveSet
    meets_rows: bool  # `violations` are only the back end's rounding


@dataclass(frozen=True)
class Trial:
    """Where a share of a step led."""

    evaluation: Evaluation
    share: float
    gain: float  # the fall of the merit
    ratio: float  # of the gain to the predicted one

    @property
    def is_accepted(self) -> bool:
        return self.ratio >= LINE_SEARCH.accepted_ratio

    @property
    def is_poor(self) -> bool:
        """The step was cut short, or gained far less than predicted."""
        return not (self.share >= 1.0 and self.ratio >= TRUST_REGION.poor_ratio)


class LineSearch:
    """The search along one step.

    Attributes:
        noise: The rounding error of the merit.
        undefined: The last trial point at which the model was not finite, if any.
    """

    def __init__(
        self,
        derivatives: Derivatives,
        linearisation: Linearisation,
        proposal: Proposal,
        weights: Array,
        negligible: float,
    ) -> None:
        """A violation below `negligible` is not worth a correction."""
        self._derivatives, self._problem = derivatives, derivatives.problem
        self._linearisation, self._here = linearisation, linearisation.evaluation
        self._proposal, self._weights, self._negligible = proposal, weights, negligible
        self._start, self._budget = self._merit(self._here), step_budget(self._here)
        rounding = LINE_SEARCH.row_noise + 1e-16 * np.abs(self._here.point).max()
        self.noise = LINE_SEARCH.merit_noise * (1 + abs(self._start)) + rounding * weights.sum()
        self.undefined: Evaluation | None = None

    def predicted(self, share: float = 1.0) -> float:
        """The fall of the merit that the subproblem predicts for this share of the step."""
        proposal = self._proposal
        removed = self._weights @ (self._here.violations - self._expected_violations(share))
        return float(removed - share * proposal.slope - share**2 * proposal.curvature / 2)

    def run(self) -> Trial:
        """The first share that is accepted, or else the last that was tried."""
        most_violation = max(
            LINE_SEARCH.allowed_violation, LINE_SEARCH.violation_growth * self._here.violation
        )
        for share in LINE_SEARCH.shares:
            predicted = max(self.predicted(share), 0.0)
            reached = self._trial_point(share, predicted)
            is_allowed = reached.violation <= most_violation
            gain = self._start - self._merit(reached) if is_allowed else -np.inf
            trial = Trial(reached, share, gain, (gain + self.noise) / (predicted + self.noise))
            if trial.is_accepted or predicted <= self.noise:
                break
        return trial

    def extended(self, trial: Trial) -> Trial:
        """Ever longer steps while they gain, if the whole one gained far more than predicted.

        Where the Lagrangian is flat or concave along the constraints, a convex model has too much
        curvature. Its steps then stay short, and gain about twice what it predicts.
        """
        proposal, is_near = self._proposal, self._here.violation < LINE_SEARCH.final_violation
        is_timid = trial.share == 1.0 and trial.ratio > LINE_SEARCH.timid_ratio
        is_real = trial.gain > LINE_SEARCH.least_extended_gain + self.noise
        while is_timid and is_real and is_near and proposal.meets_rows:
            share = LINE_SEARCH.extension * trial.share
            if share * proposal.size > LINE_SEARCH.longest_extended:
                break
            reached = self._trial_point(share, -share * proposal.slope)
            gain = self._start - self._merit(reached)
            if not (gain > trial.gain and reached.violation < LINE_SEARCH.final_violation):
                break
            trial = Trial(reached, share, gain, trial.ratio)
        return trial

    def _merit(self, at: Evaluation) -> float:
        return float(at.cost + self._weights @ at.violations) if at.is_finite else np.inf

    def _expected_violations(self, share: float) -> Array:
        """Those of the linearised rows. If the whole step meets them, they fall at least evenly."""
        here, proposal = self._here, self._proposal
        linear = self._problem.cones.violations(here.rows + share * proposal.change)
        left = max(1 - share, 0.0) * here.violations
        return np.minimum(linear, left) if proposal.meets_rows else linear

    def _trial_point(self, share: float, predicted: float) -> Evaluation:
        """The point at this share of the step, corrected if the rows' curvature spoils its gain."""
        problem, here, proposal = self._problem, self._here, self._proposal
        point = np.clip(
            here.point + share * proposal.step, problem.layout.lower, problem.layout.upper
        )
        reached = problem.evaluate(point, self._budget)
        if not reached.is_finite:
            self.undefined = reached
            return reached
        expected, target = self._expected_violations(share), here.rows + share * proposal.change
        if proposal.meets_rows:  # aim at the constraints, not at the back end's rounding of them
            shortfall = problem.cones.violations(target) - expected
            equalities = np.arange(len(target)) < problem.cones.equalities
            target = target + shortfall * np.where(equalities, -np.sign(target), 1.0)
        is_last = proposal.meets_rows and abs(proposal.slope) * share < LINE_SEARCH.final_slope
        reached = self._corrected(reached, target, expected, predicted, is_last)
        if proposal.meets_rows and predicted > self.noise and here.violation < RESTORATION.far:
            return self._projected(reached, target, expected, predicted)
        return reached

    def _loss(self, at: Evaluation, expected: Array) -> float:
        """The merit that is lost to violations beyond those that the subproblem expected."""
        return float(self._weights @ (at.violations - expected))

    @cached_property
    def _corrector(self) -> Corrector:
        rows = self._here.rows + self._proposal.change
        return Corrector(self._derivatives, self._linearisation, self._proposal.active, rows)

    def _corrected(
        self, best: Evaluation, target: Array, expected: Array, predicted: float, is_last: bool
    ) -> Evaluation:
        """Corrections towards the rows' values `target`, all on the iterate's own Jacobian.

        If the step `is_last` of the stage, they go on to remove small violations too, which saves
        another subproblem.
        """
        for _ in range(LINE_SEARCH.corrections):
            finishes = is_last and self._negligible < best.violation < LINE_SEARCH.final_violation
            is_small = self._loss(best, expected) < LINE_SEARCH.corrected_share * predicted
            if is_small and not finishes:
                break
            point = self._corrector.corrected(best.point, best.rows, target)
            trial = self._problem.evaluate(point, self._budget)
            if not self._merit(trial) < self._merit(best):
                break
            best = trial
        return best

    def _projected(
        self, best: Evaluation, target: Array, expected: Array, predicted: float
    ) -> Evaluation:
        """Corrections on fresh Jacobians, if violations still cost most of the predicted gain."""
        last = self._loss(best, expected)
        if not last > LINE_SEARCH.projected_share * predicted:
            return best
        active = self._proposal.active
        for trial in projections(self._derivatives, best, active, target, self._budget):
            best, loss = min(best, trial, key=self._merit), self._loss(trial, expected)
            is_small = loss < LINE_SEARCH.corrected_share * predicted
            if is_small or loss > LINE_SEARCH.projection_rate * last:
                break
            last = loss
        return best
