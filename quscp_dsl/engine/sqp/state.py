"""What the default method carries from one iteration to the next, and how each step changes it."""

from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from quscp_dsl.core.arrays import Array
from quscp_dsl.engine.sqp.line_search import Proposal, Trial
from quscp_dsl.engine.sqp.settings import PENALTY, TRUST_REGION
from quscp_dsl.transcription.problem import Evaluation


@dataclass
class RuleState:
    """Plain numbers, so that a snapshot can hold them."""

    radius: float = TRUST_REGION.first_radius
    damping: float = TRUST_REGION.first_damping
    penalty: float = PENALTY.first  # the weight of a violation in an elastic subproblem
    weight: float = 0.0  # its weight in the merit function otherwise
    elastic: bool = False  # rows may be violated, since they cannot all be met
    newton: bool = False  # keep the Hessian's negative curvature where it does no harm
    last_step: float = 1.0
    at_guess: bool = False  # no step has left the guess yet
    idle: int = 0  # iterations in a row that gained nothing
    acceptable: int = 0  # iterations in a row that ended at the acceptable stationarity
    retreats: int = 0  # returns to the last feasible iterate
    restorations: int = 0
    failures: int = 0  # of the back end, in a row

    @classmethod
    def near_an_optimum(cls, multipliers: Array) -> "RuleState":
        penalty = np.clip(2 * np.abs(multipliers).max(), PENALTY.first, PENALTY.largest)
        return cls(damping=TRUST_REGION.warm_damping, penalty=float(penalty), newton=True)

    @classmethod
    def restored(cls, snapshot: dict[str, Any]) -> "RuleState":
        """A field that the snapshot lacks has its default."""
        defaults = asdict(cls())
        values = {name: type(defaults[name])(value) for name, value in snapshot.items()}
        if not all(0 <= value < np.inf for value in values.values()):
            raise ValueError("a number of the step rule is out of range")
        return cls(**values)

    def update_weight(self, here: Evaluation, proposal: Proposal, multipliers: Array) -> None:
        """Keep the merit's weight above the multipliers, and enough to make the step a descent."""
        needed = PENALTY.margin * np.abs(multipliers).max() + PENALTY.least
        if (total := here.violations.sum()) > PENALTY.negligible:
            rise = proposal.slope + max(proposal.curvature, 0.0) / 2
            for_descent = rise / (PENALTY.descent_share * total)
            needed = np.clip(for_descent, needed, PENALTY.descent_limit * needed)
        kept = min(self.weight, PENALTY.memory * self.weight + PENALTY.headroom * needed)
        self.weight = float(max(needed, kept / 2 + needed / 2))

    def update_radius(self, trial: Trial, size: float) -> None:
        self.last_step = size if trial.is_accepted else self.last_step
        if not trial.is_poor and trial.ratio >= TRUST_REGION.good_ratio:
            self.radius = max(self.radius, TRUST_REGION.growth * size)
            lighter = self.damping / TRUST_REGION.damping_factor
            self.damping = max(lighter, TRUST_REGION.least_damping)
        elif not trial.is_poor:
            self.damping /= 2
        else:
            kept = max(trial.share, TRUST_REGION.shortened)
            kept *= TRUST_REGION.poor if trial.ratio < TRUST_REGION.poor_ratio else 1.0
            self.radius = size * (kept if trial.is_accepted else TRUST_REGION.rejected)

    def update_penalty(self, here: Evaluation, left_over: Array, row_factors: Array) -> None:
        """Leave elastic mode when no row needs it; raise the weight when violations hardly fall."""
        before, after = row_factors @ here.violations, row_factors @ left_over
        slow = before - after < PENALTY.least_fall * before * min(1.0, self.radius)
        if left_over.max() <= max(PENALTY.negligible, PENALTY.negligible_share * here.violation):
            self.elastic, self.weight = False, 0.0
        elif slow and self.penalty < PENALTY.largest:
            self.penalty, self.idle = PENALTY.growth * self.penalty, 0
