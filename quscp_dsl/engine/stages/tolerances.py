"""How well each kind of stage must be solved."""

from dataclasses import dataclass, replace

from quscp_dsl.engine.stages.stage import Stage


@dataclass(frozen=True)
class Tolerances:
    """Where a stage ends, in scaled variables and rows."""

    stationarity: float = 1e-6
    acceptable_stationarity: float = 1e-4  # enough once no step makes progress
    violation: float = 1e-9
    idle_iterations: int = 5  # in a row without progress, before the stage is given up
    least_gain: float = 1e-10  # of the cost's scale, that counts as progress
    integration: float = 1e-10  # the error of each integration step, in scaled states


# A sampler's last digits cost many calls and change nothing that matters.
SAMPLED = Tolerances(1e-4, 1e-3, idle_iterations=6)
RELAXED = Tolerances(1e-4, 1e-2, violation=1e-7)
COARSE = Tolerances(1e-2, 1e-1, 1e-4, idle_iterations=3, least_gain=1e-6, integration=1e-7)


def tolerances_of(
    stage: Stage, final: Tolerances, relaxed: Tolerances, has_jumping_rows: bool = False
) -> Tolerances:
    """Those for this kind of stage. `has_jumping_rows` says that some rows' gradients may jump."""
    if stage.coarse:
        return COARSE
    if stage.relaxed:
        return relaxed
    if stage.on_nonsmooth is not None or has_jumping_rows:
        # Where a gradient jumps, as at a corner between nodes, no point need be quite stationary.
        return replace(final, acceptable_stationarity=1e-2, least_gain=1e-8)
    return final
