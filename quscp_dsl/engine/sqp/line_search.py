"""Trying a step: shares of it, each with second-order corrections, against the merit function."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from quscp_dsl.core.arrays import Array
from quscp_dsl.engine.optimality import ActiveSet
from quscp_dsl.engine.sqp.correction import Corrector
from quscp_dsl.engine.sqp.restoration import step_budget
from quscp_dsl.transcription.derivatives import Linearisation
from quscp_dsl.transcription.problem import Evaluation, Problem

_SHARES = (1.0, 0.5, 0.2)  # to try before solving another subproblem
_ACCEPTED = 0.02  # of the predicted gain
_WORTH_DOUBLING = 1.6  # a ratio; 2 means that the model's curvature was all that held the step back
_CORRECTIONS = 4
_ALWAYS_ALLOWED = 0.3  # a violation; a step may not take it far beyond this, whatever it gains
_FINISHING = 1e-4  # when the step and violation are this small, the violation is removed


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
    evaluation: Evaluation
    share: float
    gain: float  # in merit
    ratio: float  # of the gain to the predicted one

    @property
    def is_accepted(self) -> bool:
        return self.ratio >= _ACCEPTED


class LineSearch:
    """The merit is `cost + prices · violations`. `negligible` is a violation not worth removing."""

    def __init__(
        self,
        problem: Problem,
        at: Linearisation,
        proposal: Proposal,
        prices: Array,
        negligible: float,
    ) -> None:
        self._problem, self._at, self._proposal = problem, at, proposal
        self._prices, self._negligible = prices, negligible
        self._start = self._merit(at.evaluation)
        rounding = 1e-14 + 1e-16 * np.abs(at.evaluation.point).max()
        self.noise = 1e-12 * (1 + abs(self._start)) + rounding * prices.sum()
        self.undefined: Evaluation | None = None

    def predicted(self, share: float = 1.0) -> float:
        proposal = self._proposal
        removed = self._prices @ (self._at.evaluation.violations - self._expected_violations(share))
        return float(removed - share * proposal.slope - share**2 * proposal.curvature / 2)

    def run(self, longest: float) -> Trial:
        """The first share that is accepted, or else the last that was tried.

        A step that gains far more than predicted is doubled, up to the share `longest`.
        """
        most = max(_ALWAYS_ALLOWED, 2 * self._at.evaluation.violation)
        for share in _SHARES:
            predicted = max(self.predicted(share), 0.0)
            reached = self._corrected(share, predicted)
            gain = self._start - self._merit(reached) if reached.violation <= most else -np.inf
            trial = Trial(reached, share, gain, (gain + self.noise) / (predicted + self.noise))
            if trial.is_accepted or predicted <= self.noise:
                break
        while trial.share >= 1 and trial.ratio > _WORTH_DOUBLING and 2 * trial.share <= longest:
            reached = self._corrected(2 * trial.share, trial.gain)
            gain = self._start - self._merit(reached)
            if not (gain > 1.2 * trial.gain + self.noise and reached.violation <= most):
                break
            trial = replace(trial, evaluation=reached, share=2 * trial.share, gain=gain)
        return trial

    def _merit(self, at: Evaluation) -> float:
        return float(at.cost + self._prices @ at.violations) if at.is_finite else np.inf

    def _expected_violations(self, share: float) -> Array:
        here, proposal = self._at.evaluation, self._proposal
        linear = self._problem.cones.violations(here.rows + share * proposal.change)
        return np.minimum(linear, (1 - share) * here.violations) if proposal.meets_rows else linear

    @cached_property
    def _corrector(self) -> Corrector:
        rows = self._at.evaluation.rows + self._proposal.change
        return Corrector(self._problem, self._at, self._proposal.active, rows)

    def _corrected(self, share: float, predicted: float) -> Evaluation:
        problem, here, proposal = self._problem, self._at.evaluation, self._proposal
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
        is_last = proposal.meets_rows and abs(proposal.slope) * share < _FINISHING * 10
        for _ in range(_CORRECTIONS):
            finishing = is_last and self._negligible < best.violation < _FINISHING
            if self._prices @ (best.violations - expected) < 0.1 * predicted and not finishing:
                break
            trial = problem.evaluate(
                self._corrector.corrected(best.point, best.rows, target), budget
            )
            if not self._merit(trial) < self._merit(best):
                break
            best = trial
        return best
