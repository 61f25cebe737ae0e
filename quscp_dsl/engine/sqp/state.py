"""What the default method carries from one iteration to the next, and how each step changes it."""

from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from quscp_dsl.core.arrays import Array
from quscp_dsl.engine.sqp.line_search import Proposal, Trial
from quscp_dsl.engine.sqp.settings import PENALTY, TRUST_REGION
from quscp_dsl.transcription.problem import Evaluation

_RETIRED = ("retreats",)  # fields of earlier releases' snapshots that have no meaning now


@dataclass
class RuleState:
    """Plain numbers, so that a snapshot can hold them."""

    radius: float = TRUST_REGION.first_radius  # of the box trust region, in scaled variables
    damping: float = TRUST_REGION.first_damping  # weighs the square of the step in the subproblem
    penalty: float = PENALTY.first  # the weight of a violation while the constraints are elastic
    weight: float = 0.0  # the weight of a violation in the merit function otherwise
    elastic: bool = False  # the subproblem's constraints may be violated, at the cost `penalty`
    newton: bool = False  # convexify so as to keep Newton's step, not by clipping eigenvalues
    last_step: float = 1.0  # the largest component of the last accepted step
    at_guess: bool = False  # no step has left the guess yet
    idle: int = 0  # iterations in a row that gained nothing
    acceptable: int = 0  # iterations in a row that ended at the acceptable stationarity
    is_slow: bool = False  # the last iteration did not lower the stationarity markedly
    stationarity: float = 0.0  # of the last iterate; 0 before the first
    restorations: int = 0  # so far, on this stage
    failures: int = 0  # subproblems in a row that the back end could not solve

    @classmethod
    def near_an_optimum(cls, multipliers: Array) -> "RuleState":
        """The state for a warm start: little damping, and Newton steps from the first."""
        penalty = np.clip(2 * np.abs(multipliers).max(), PENALTY.first, PENALTY.largest)
        return cls(damping=TRUST_REGION.warm_damping, penalty=float(penalty), newton=True)

    @classmethod
    def restored(cls, snapshot: dict[str, Any]) -> "RuleState":
        """A field that the snapshot lacks has its default."""
        defaults = asdict(cls())
        values = {
            name: type(defaults[name])(value)
            for name, value in snapshot.items()
            if name not in _RETIRED
        }
        if not all(0 <= value < np.inf for value in values.values()):
            raise ValueError("a number of the step rule is out of range")
        return cls(**values)

    def merit_weight(self, here: Evaluation, proposal: Proposal) -> float:
        """A weight above every multiplier, and large enough to make the step a descent direction.

        The second bound is Nocedal and Wright's (18.36). A weight that is larger than needed decays
        over a few iterations, since a heavy one rejects good steps along curved constraints.
        """
        needed = PENALTY.margin * np.abs(proposal.multipliers).max() + PENALTY.least
        if (total := here.violations.sum()) > PENALTY.negligible:
            rise = proposal.slope + max(proposal.curvature, 0.0) / 2
            for_descent = rise / (PENALTY.descent_share * total)
            needed = np.clip(for_descent, needed, PENALTY.descent_limit * needed)
        kept = min(self.weight, PENALTY.memory * self.weight + PENALTY.headroom * needed)
        return float(max(needed, kept / 2 + needed / 2))

    def update_radius(self, trial: Trial, size: float) -> None:
        """Set the radius and the damping by how well the gain of a step of `size` was predicted."""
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

    def note_progress(self, has_gained: bool, has_moved: bool) -> None:
        """Count idle iterations, and alternate the two convexifications while they last.

        The subproblem that keeps Newton's step can be too ill-conditioned for the back end.
        """
        self.at_guess &= not has_moved
        self.idle = 0 if has_gained else self.idle + 1
        self.newton = has_gained or not self.newton

    def update_penalty(self, here: Evaluation, predicted: Array, row_factors: Array) -> None:
        """After an elastic step that leaves the linearised violations `predicted`.

        The constraints become hard again once the step meets them. The penalty rises while the
        violation hardly falls.
        """
        before, after = row_factors @ here.violations, row_factors @ predicted
        is_slow = before - after < PENALTY.least_fall * before * min(1.0, self.radius)
        if predicted.max() <= max(PENALTY.negligible, PENALTY.negligible_share * here.violation):
            self.elastic, self.weight = False, 0.0
        elif is_slow and self.penalty < PENALTY.largest:
            self.penalty, self.idle = PENALTY.growth * self.penalty, 0
