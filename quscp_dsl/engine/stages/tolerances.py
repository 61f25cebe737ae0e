"""How well each kind of stage must be solved."""

from dataclasses import dataclass, replace

from quscp_dsl.engine.stages.stage import Stage


@dataclass(frozen=True)
class Tolerances:
    """Where a stage ends, in scaled variables and rows."""

    # A feasible iterate has converged if `optimality.stationarity` is below this.
    stationarity: float = 1e-6
    # This looser stationarity is accepted once steps make no more progress.
    acceptable_stationarity: float = 1e-4
    # An iterate is feasible if no scaled row is violated by more than this.
    violation: float = 1e-9
    # The stage ends after this many iterations in a row without progress.
    idle_iterations: int = 5
    # A fall in the cost counts as progress if it exceeds this share of the cost's scale.
    least_gain: float = 1e-10
    # The error allowed in each integration step, in scaled states.
    integration: float = 1e-10
    # A stationarity below this is enough once an iteration has failed to lower it markedly.
    when_slow: float = 0.0


# An automatic grid is good to 0.1% only, so a slow approach to its optimum is not followed.
AUTOMATIC_GRID = Tolerances(when_slow=1e-4)
# A sampler's last digits cost many calls and change nothing that matters.
SAMPLED = Tolerances(1e-4, 1e-3, idle_iterations=6)
RELAXED = Tolerances(1e-4, 1e-2, violation=1e-7)
COARSE = Tolerances(1e-2, 1e-1, 1e-4, idle_iterations=3, least_gain=1e-6, integration=1e-7)
_SLOW_AT_JUMPS = 1e-3  # `when_slow`, where a stage has it and the gradients of rows may jump


def tolerances_of(
    stage: Stage, final: Tolerances, relaxed: Tolerances, has_jumping_rows: bool = False
) -> Tolerances:
    """The tolerances for `stage`. `has_jumping_rows` says that some rows' gradients may jump."""
    if stage.coarse:
        return COARSE
    if stage.relaxed:
        return relaxed
    if stage.on_nonsmooth is not None or has_jumping_rows:
        # Where a gradient jumps, as at a corner between nodes, no point need be quite stationary.
        is_looser = has_jumping_rows and final.when_slow > 0
        when_slow = max(final.when_slow, _SLOW_AT_JUMPS) if is_looser else final.when_slow
        return replace(final, acceptable_stationarity=1e-2, least_gain=1e-8, when_slow=when_slow)
    return final
