"""How well each kind of stage must be solved."""

from dataclasses import dataclass, replace

from quscp_dsl.engine import inexact
from quscp_dsl.engine.stage import Stage


@dataclass(frozen=True)
class Tolerances:
    stationarity: float = 1e-6
    acceptable_stationarity: float = 1e-4  # enough once no step makes progress
    violation: float = 1e-9
    idle_iterations: int = 5  # in a row without progress, before the stage is given up
    least_gain: float = 1e-10  # of the cost's scale, that counts as progress
    may_extrapolate: bool = True  # never beyond a sampler's step, which must stay the sampler's


def tolerances_of(stage: Stage, exact_backend: bool) -> Tolerances:
    targets = Tolerances()
    if not exact_backend:
        targets = Tolerances(
            inexact.STATIONARITY,
            inexact.ACCEPTABLE_STATIONARITY,
            idle_iterations=inexact.IDLE_ITERATIONS,
            may_extrapolate=False,
        )
    if stage.rough:
        return Tolerances(1e-2, 1e-1, violation=1e-4, idle_iterations=3, least_gain=1e-6)
    if stage.relaxed and exact_backend:
        return Tolerances(1e-4, 1e-2, violation=1e-7)
    if stage.on_nonsmooth is not None:
        # The relaxed problem was stationary. Between nodes, this one's gradient may still jump.
        return replace(targets, acceptable_stationarity=1e-2, least_gain=1e-8)
    return targets
