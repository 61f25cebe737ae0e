"""When the default method ends a stage."""

import numpy as np

from quscp_dsl.core.arrays import Array
from quscp_dsl.core.status import Status, Stop, StopRule
from quscp_dsl.engine.optimality import FEASIBLE
from quscp_dsl.engine.sqp.settings import PENALTY, STOPPING, TRUST_REGION
from quscp_dsl.engine.sqp.state import RuleState
from quscp_dsl.engine.stages.tolerances import Tolerances
from quscp_dsl.transcription.derivatives import Linearisation


def reason_to_stop(
    state: RuleState,
    tolerances: Tolerances,
    violation: float,
    stationarity: float,
    multipliers: Array,
    failure: str,
) -> Stop | None:
    """`failure` is the back end's message about the last subproblem that it could not solve."""
    stuck = is_stuck(state, tolerances)
    if violation <= max(tolerances.violation, FEASIBLE * (stuck or state.idle > 0)):
        if stationarity <= tolerances.stationarity:
            return Stop(Status.CONVERGED, StopRule.STATIONARY)
        if stationarity <= _acceptable(state, tolerances, multipliers, stuck):
            return Stop(Status.CONVERGED, StopRule.NEARLY_STATIONARY)
    elif stuck and state.elastic and state.penalty >= PENALTY.largest:
        return Stop(Status.INFEASIBLE, StopRule.LEAST_VIOLATION)
    if state.failures >= TRUST_REGION.failures:
        return Stop(Status.FAILED, StopRule.SUBPROBLEM_FAILED, failure)
    return Stop(Status.STALLED, StopRule.NO_PROGRESS) if stuck else None


def is_stuck(state: RuleState, tolerances: Tolerances) -> bool:
    """Whether steps have stopped gaining for good."""
    return state.idle >= tolerances.idle_iterations or state.radius < TRUST_REGION.least_radius


def _acceptable(state: RuleState, tolerances: Tolerances, multipliers: Array, stuck: bool) -> float:
    """The stationarity that is enough when no more can be had; 0 while steps make progress."""
    is_idle = stuck or state.idle >= STOPPING.idle_iterations
    is_slow = is_idle or state.acceptable >= STOPPING.acceptable_iterations
    # Where a root ends at zero there is no finite multiplier, only ever larger ones.
    largest = float(np.abs(multipliers).max())
    is_degenerate = largest > STOPPING.large_multiplier and state.last_step < STOPPING.tiny_step
    degenerate = min(STOPPING.degenerate_share * largest, STOPPING.degenerate_limit)
    return max(tolerances.acceptable_stationarity * is_slow, degenerate * is_degenerate)


class BestAcceptable:
    """The most stationary of the acceptable iterates, to which a stage that is stuck returns.

    Beside a corner the gradient jumps, so the last iterate may not show how little is left to gain.
    """

    def __init__(self, tolerances: Tolerances) -> None:
        self._tolerances, self._gap = tolerances, tolerances.acceptable_stationarity
        self._best: tuple[Linearisation, Array] | None = None

    def offer(self, iterate: Linearisation, multipliers: Array, stationarity: float) -> None:
        """Keep this iterate if it is the best so far."""
        if stationarity <= self._gap and iterate.evaluation.violation <= self._tolerances.violation:
            self._gap, self._best = stationarity, (iterate, multipliers)

    def instead_of(
        self, last: Linearisation, stationarity: float
    ) -> tuple[Linearisation, Array] | None:
        """It and its multipliers, unless `last` will do or has gained more than seemed possible."""
        if self._best is None or stationarity <= self._tolerances.acceptable_stationarity:
            return None
        gained = self._best[0].evaluation.cost - last.evaluation.cost
        return self._best if gained <= self._gap else None
