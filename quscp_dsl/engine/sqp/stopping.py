"""When the default method ends a stage.

A feasible iterate has converged at the stage's stationarity tolerance, or at a looser, acceptable
one once steps have stopped gaining. An infeasible iterate that no elastic step improves, at the
largest penalty, is a local minimum of the violation.
"""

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
    is_stuck = state.idle >= tolerances.idle_iterations or state.radius < TRUST_REGION.least_radius
    allowed_violation = tolerances.violation
    if is_stuck or state.idle:
        allowed_violation = max(allowed_violation, FEASIBLE)
    if violation <= allowed_violation:
        if stationarity <= tolerances.stationarity:
            return Stop(Status.CONVERGED, StopRule.STATIONARY)
        if stationarity <= _acceptable_stationarity(state, tolerances, multipliers, is_stuck):
            return Stop(Status.CONVERGED, StopRule.NEARLY_STATIONARY)
    elif is_stuck and state.elastic and state.penalty >= PENALTY.largest:
        return Stop(Status.INFEASIBLE, StopRule.LEAST_VIOLATION)
    if state.failures >= TRUST_REGION.failures:
        return Stop(Status.FAILED, StopRule.SUBPROBLEM_FAILED, failure)
    return Stop(Status.STALLED, StopRule.NO_PROGRESS) if is_stuck else None


def _acceptable_stationarity(
    state: RuleState, tolerances: Tolerances, multipliers: Array, is_stuck: bool
) -> float:
    """The stationarity that is enough when no more can be had; 0 while steps make progress."""
    is_idle = is_stuck or state.idle >= STOPPING.idle_iterations
    is_slow = is_idle or state.acceptable >= STOPPING.acceptable_iterations
    acceptable = tolerances.acceptable_stationarity if is_slow else 0.0
    acceptable = max(acceptable, tolerances.when_slow * state.is_slow)
    # An optimum may have no finite multipliers, as where a square root ends at zero. The estimates
    # then grow while the steps shrink, so stationarity is judged relative to the largest estimate.
    largest = float(np.abs(multipliers).max())
    if largest > STOPPING.large_multiplier and state.last_step < STOPPING.tiny_step:
        return max(acceptable, min(STOPPING.degenerate_share * largest, STOPPING.degenerate_limit))
    return acceptable
