"""Trying a step: shares of it, each with second-order corrections, against the merit function."""

from dataclasses import dataclass, replace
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
    """A subproblem's step, and what its model expects of it."""

    step: Array  # (n,)
    change: Array  # (m,) of the rows
    slope: float  # of the cost, along the step
    curvature: float
    active: ActiveSet
    meets_rows: bool  # the model is feasible at the step's end


@dataclass(frozen=True)
class Trial:
    """Where a share of a step led."""

    evaluation: Evaluation
    share: float
    gain: float  # in merit
    ratio: float  # of the gain to the predicted one

    @property
    def is_accepted(self) -> bool:
        return self.ratio >= LINE_SEARCH.accepted_ratio

    @property
    def is_poor(self) -> bool:
        """It was cut short, or gained far less than predicted."""
        return not (self.share >= 1.0 and self.ratio >= TRUST_REGION.poor_ratio)


class LineSearch:
    """The merit is `cost + weights · violations`. A `negligible` violation is not removed."""

    def __init__(
        self,
        derivatives: Derivatives,
        linearisation: Linearisation,
        proposal: Proposal,
        weights: Array,
        negligible: float,
    ) -> None:
        self._derivatives, self._problem = derivatives, derivatives.problem
        self._linearisation, self._proposal = linearisation, proposal
        self._weights, self._negligible = weights, negligible
        self._start = self._merit(linearisation.evaluation)
        rounding = LINE_SEARCH.row_noise + 1e-16 * np.abs(linearisation.evaluation.point).max()
        self.noise = LINE_SEARCH.merit_noise * (1 + abs(self._start)) + rounding * weights.sum()
        self.undefined: Evaluation | None = None

    def predicted(self, share: float = 1.0) -> float:
        proposal = self._proposal
        removed = self._weights @ (
            self._linearisation.evaluation.violations - self._expected_violations(share)
        )
        return float(removed - share * proposal.slope - share**2 * proposal.curvature / 2)

    def run(self, longest: float, allowed_violation: float) -> Trial:
        """The first share that is accepted, or else the last that was tried.

        A step that gains far more than predicted is doubled, up to the share `longest`.
        """
        most = max(
            allowed_violation,
            LINE_SEARCH.violation_growth * self._linearisation.evaluation.violation,
        )
        for share in LINE_SEARCH.shares:
            predicted = max(self.predicted(share), 0.0)
            reached = self._corrected(share, predicted)
            gain = self._start - self._merit(reached) if reached.violation <= most else -np.inf
            trial = Trial(reached, share, gain, (gain + self.noise) / (predicted + self.noise))
            if trial.is_accepted or predicted <= self.noise:
                break
        while (
            trial.share >= 1
            and trial.ratio > LINE_SEARCH.doubling_ratio
            and 2 * trial.share <= longest
        ):
            reached = self._corrected(2 * trial.share, trial.gain)
            gain = self._start - self._merit(reached)
            if not (
                gain > LINE_SEARCH.doubling_gain * trial.gain + self.noise
                and reached.violation <= most
            ):
                break
            trial = replace(trial, evaluation=reached, share=2 * trial.share, gain=gain)
        return trial

    def _merit(self, at: Evaluation) -> float:
        return float(at.cost + self._weights @ at.violations) if at.is_finite else np.inf

    def _expected_violations(self, share: float) -> Array:
        here, proposal = self._linearisation.evaluation, self._proposal
        linear = self._problem.cones.violations(here.rows + share * proposal.change)
        return np.minimum(linear, (1 - share) * here.violations) if proposal.meets_rows else linear

    @cached_property
    def _corrector(self) -> Corrector:
        rows = self._linearisation.evaluation.rows + self._proposal.change
        return Corrector(self._derivatives, self._linearisation, self._proposal.active, rows)

    def _corrected(self, share: float, predicted: float) -> Evaluation:
        problem, here, proposal = self._problem, self._linearisation.evaluation, self._proposal
        budget, expected = step_budget(here), self._expected_violations(min(share, 1.0))
        target = here.rows + min(share, 1.0) * proposal.change
        point = here.point + share * proposal.step
        best = problem.evaluate(np.clip(point, problem.layout.lower, problem.layout.upper), budget)
        if not best.is_finite:
            self.undefined = best
            return best
        if proposal.meets_rows:  # aim at the rows themselves, not at the solver's rounding of them
            shortfall = problem.cones.violations(target) - expected
            equalities = np.arange(len(target)) < problem.cones.equalities
            target = target + shortfall * np.where(equalities, -np.sign(target), 1.0)
        is_last = proposal.meets_rows and abs(proposal.slope) * share < LINE_SEARCH.final_slope
        for _ in range(LINE_SEARCH.corrections):
            finishing = is_last and self._negligible < best.violation < LINE_SEARCH.final_violation
            if (
                self._weights @ (best.violations - expected)
                < LINE_SEARCH.corrected_share * predicted
                and not finishing
            ):
                break
            trial = problem.evaluate(
                self._corrector.corrected(best.point, best.rows, target), budget
            )
            if not self._merit(trial) < self._merit(best):
                break
            best = trial
        if proposal.meets_rows and predicted > self.noise and here.violation < RESTORATION.far:
            loss = last = self._weights @ (best.violations - expected)
            if loss > LINE_SEARCH.projected_share * predicted:
                for trial in projections(self._derivatives, best, proposal.active, target, budget):
                    best = min(best, trial, key=self._merit)
                    loss = self._weights @ (trial.violations - expected)
                    if (
                        loss < LINE_SEARCH.corrected_share * predicted
                        or loss > LINE_SEARCH.projection_rate * last
                    ):
                        break
                    last = loss
        return best
