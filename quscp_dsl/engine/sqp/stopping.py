"""When the default method ends a stage."""

import numpy as np

from quscp_dsl.core.arrays import Array
from quscp_dsl.core.status import Status, Stop, StopRule
from quscp_dsl.engine.optimality import FEASIBLE
from quscp_dsl.engine.sqp.settings import PENALTY, STOPPING, TRUST_REGION
from quscp_dsl.engine.sqp.state import RuleState
from quscp_dsl.engine.stages.tolerances import Tolerances


def reason_to_stop(
    state: RuleState,
    tolerances: Tolerances,
    violation: float,
    stationarity: float,
    multipliers: Array,
    failure: str,
) -> Stop | None:
    """`failure` is the back end's message about the last subproblem that it could not solve."""
    stuck = state.idle >= tolerances.idle_iterations or state.radius < TRUST_REGION.least_radius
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


def _acceptable(state: RuleState, tolerances: Tolerances, multipliers: Array, stuck: bool) -> float:
    """The stationarity that is enough when no more can be had; 0 while steps make progress."""
    is_idle = stuck or state.idle >= STOPPING.idle_iterations
    is_slow = is_idle or state.acceptable >= STOPPING.acceptable_iterations
    # Where a root ends at zero there is no finite multiplier, only ever larger ones.
    largest = float(np.abs(multipliers).max())
    is_degenerate = largest > STOPPING.large_multiplier and state.last_step < STOPPING.tiny_step
    degenerate = min(STOPPING.degenerate_share * largest, STOPPING.degenerate_limit)
    return max(tolerances.acceptable_stationarity * is_slow, degenerate * is_degenerate)
