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
    SIMULATED = "simulated"  # nothing was optimised


class StopRule(StrEnum):
    """The test that ended a run. A limit is named after its option."""

    STATIONARY = "stationary"
    NEARLY_STATIONARY = "nearly_stationary"
    LEAST_VIOLATION = "least_violation"
    RUNAWAY = "runaway"
    SEARCH_ENDED = "search_ended"
    NO_PROGRESS = "no_progress"
    NOT_VERIFIED = "not_verified"
    BROKEN_LIMIT = "broken_limit"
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
    # These end a stage so that the engine can go on in another way. No result has them.
    RESCALE = "rescale"  # the iterate has outgrown its scales
    REGRID = "regrid"  # the grid no longer suits its break points
    AT_CORNERS = "at_corners"  # steps crawl beside the corner of a nonsmooth term
    RESTORATION_FAILED = "restoration_failed"  # and there are other guesses to try


@dataclass(frozen=True)
class Stop:
    """`converged` stands only if verification agrees. `detail` is a sentence for the user."""

    status: Status
    rule: StopRule
    detail: str = ""
