"""The tuning numbers that every method shares."""

from dataclasses import dataclass


@dataclass(frozen=True)
class ContinuationSettings:
    """The guesses and the stages that lead from each."""

    standard_guesses: int = 3  # tried unasked, until one converges
    coarsest_segments: int = 20
    coarsest_in_phase: int = 5  # the least of those that each phase has
    grid_ratio: int = 6  # between one coarse grid and the next
    nodes_per_step: int = 2  # of the integrator: the least that a coarse grid has
    dear_steps: int = 6  # of the integrator, in the hardest segment of the coarsest grid
    coarse_iterations: int = 80  # on one coarse grid, at most
    usable: float = 1e-2  # the violation of an unfinished coarse solution that is still built on
    loose_slack: float = 0.05  # the mean excess of a slack control at which relaxation is dropped
    crawl_radius: float = 5e-3  # a trust radius this small suggests a corner as near as that
    crawl_steps: int = 4  # in a row with such a radius, before corners are looked for
    corner_searches: int = 4  # from one start
    on_bound: float = 1e-4  # radians from a bound, at which an angle rests on it


@dataclass(frozen=True)
class RescalingSettings:
    """When a stage is scaled again."""

    most: int = 25  # rescalings of one stage
    stale_factor: float = 20.0  # by which a scale is off when the stage is scaled again
    interval: int = 10  # iterations between checks
    nearly_feasible: float = 1e-2  # the violation below which an iterate shows its scales
    cost_floor: float = 1e-3  # of the cost's last scale: the least for its next
    rounding: float = 1e-6  # of the cost's scale: a gain this small is not worth a lost verdict
    last_digits: float = 1e-11  # of the cost itself: nor is this, which no step can be judged by
    vanished: float = 1e-10  # of its first scale and of its unit, at which a variable is zero
    runaway: float = 1e14  # times its first scale, at which a variable is unbounded


@dataclass(frozen=True)
class OptimalitySettings:
    """How stationarity is measured, and which constraints count as active."""

    ordinary_multiplier: float = 100.0  # larger ones loosen the stationarity asked of the states
    slack_per_multiplier: float = 1e-4  # for each node: the slack below which a row is active
    largest_active_slack: float = 1e-3


OPTIMALITY = OptimalitySettings()
CONTINUATION = ContinuationSettings()
RESCALING = RescalingSettings()
