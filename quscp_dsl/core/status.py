"""How a solve can end. Each member equals the string that a result file holds for it."""

from dataclasses import dataclass
from enum import StrEnum


class Status(StrEnum):
    CONVERGED = "converged"
    INFEASIBLE = "infeasible"
    UNBOUNDED = "unbounded"
    STALLED = "stalled"
    LIMIT = "limit"
    INTERRUPTED = "interrupted"
    FAILED = "failed"


class StopRule(StrEnum):
    """The test that ended a run. A limit is named after its option."""

    STATIONARY = "stationary"
    NEARLY_STATIONARY = "nearly_stationary"
    LEAST_VIOLATION = "least_violation"
    RUNAWAY = "runaway"
    SEARCH_ENDED = "search_ended"
    NO_PROGRESS = "no_progress"
    NOT_VERIFIED = "not_verified"
    MAX_ITERATIONS = "max_iterations"
    MAX_CALLS = "max_calls"
    TIME_LIMIT = "time_limit"
    INTERRUPTED = "interrupted"
    CHECKPOINT = "checkpoint"
    UNDEFINED = "undefined"
    SUBPROBLEM_FAILED = "subproblem_failed"
    SOLVER_UNAVAILABLE = "solver_unavailable"
    # The paper's three rules.
    SMALL_IMPROVEMENT = "small_improvement"
    SMALL_STEP = "small_step"
    SMALL_RADIUS = "small_radius"
    # Ends a stage so that it can be scaled again; no result has it.
    RESCALE = "rescale"


@dataclass(frozen=True)
class Stop:
    """`converged` stands only if verification agrees. `detail` is a sentence for the user."""

    status: Status
    rule: StopRule
    detail: str = ""
