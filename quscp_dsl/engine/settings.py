"""The tuning numbers that every method shares."""

from dataclasses import dataclass


@dataclass(frozen=True)
class ContinuationSettings:
    """The guesses, and the stages that lead from each."""

    standard_guesses: int = 3  # tried unasked, until one converges
    coarsest_segments: int = 20  # of the first coarse grid
    coarsest_in_phase: int = 5  # the fewest segments that each phase has on that grid
    grid_ratio: int = 6  # of the segments of one coarse grid to those of the one before
    nodes_per_step: int = 2  # a coarse grid has at least so many nodes for each integration step
    many_turns: float = 10.0  # from so many revolutions, no coarse grid is solved first
    # For these revolutions, and linearly between them, a slow approach ends at this stationarity.
    slow_turns: tuple[float, ...] = (2.0, 10.0, 25.0, 150.0)
    slow_stationarity: tuple[float, ...] = (2e-3, 1e-2, 1e-2, 6e-2)
    dear_steps: int = 6  # with more integration steps in a segment, the last grid starts loosely
    dear_step_count: int = 500  # and so it does with more in all segments together
    coarse_iterations: int = 80  # on one coarse grid, at most
    unasked_iterations: int = 25  # on a finer grid of hybrid, qpu or dimod, without --tolerance
    usable: float = 1e-2  # an unfinished coarse solution with less violation is still built on
    loose_slack: float = 0.05  # a slack control so far above its term, scaled, fails the relaxation
    crawl_radius: float = 5e-3  # a trust radius this small suggests a corner as near as that
    crawl_steps: int = 4  # iterations in a row with such a radius, before corners are looked for
    corner_searches: int = 4  # from one start, at most
    on_bound: float = 1e-4  # an angle within so many radians of a bound rests on it


@dataclass(frozen=True)
class RescalingSettings:
    """When a stage is scaled again."""

    most: int = 25  # rescalings of one stage
    stale_factor: float = 20.0  # a scale that is off by this factor is stale
    interval: int = 10  # iterations between checks for stale scales
    nearly_feasible: float = 1e-2  # only an iterate with less violation shows the true scales
    cost_floor: float = 1e-3  # one rescaling lowers the cost's scale to no less than this share
    checks: int = 4  # of one stage's optimum in stricter scales, at most
    worthwhile: float = 1e-3  # a gain of this share of the cost itself must not be left
    zero_cost: float = 1e-12  # a cost below this share of its natural scale counts as zero
    # A rescaled stage that fails gives way to the optimum before it, unless it gained
    rounding: float = 1e-6  # this share of the cost's scale
    last_digits: float = 1e-11  # plus this share of the cost.
    vanished: float = 1e-10  # a variable below this share of its first scale and its unit is zero
    runaway: float = 1e14  # a variable above this multiple of its first scale is unbounded
    least_usual: float = 1e-4  # where that scale counts as at least this share of its unit


@dataclass(frozen=True)
class OptimalitySettings:
    """How stationarity is measured, and which constraints count as active."""

    ordinary_multiplier: float = 100.0  # larger ones loosen the stationarity asked of the states
    # A row is active if its slack is below this, times the nodes, times its multiplier,
    slack_per_multiplier: float = 1e-4
    largest_active_slack: float = 1e-3  # and below this.


@dataclass(frozen=True)
class ChallengeSettings:
    """How an optimum is challenged by moving its free variables."""

    violation: float = 1e-5  # a trial with a smaller scaled violation counts as feasible
    repeatable: float = 1e-3  # if the optimum's own simulation violates more, none is trusted
    gain: float = 3e-4  # two costs differ if by more than this share of the optimum's,
    noise: float = 1e-9  # plus this share of the changes that the trials make
    ridge: float = 0.01  # of a rival's excess cost: the least height of the ridge before it
    joint: int = 2  # of the random trials, that become rivals
    spread: int = 5  # starts over the room of a time
    closed: float = 1e-6  # a phase that lasts less than this share of the span has no length
    opening: float = 0.1  # the share of the span that a rival gives such a phase
    rounds: int = 6  # challenges, at most, each after a gain from the one before
    most_rivals: int = 6  # that are solved from, in one round
    rival_iterations: int = 40  # of each

    flat_share: float = 0.25  # of a finite room: a variable with no effect over it is undetermined
    flat_factor: float = 100.0  # in an infinite room: no effect up to so many times its size
    difference: float = 1e-3  # of a variable's scale: the step for the residuals' derivatives
    dependent: float = 1e-4  # a smaller singular value of those, normalised, suggests dependence
    confirming_step: float = 0.03  # of the variables' scales: the step that confirms it
    cancelled: float = 0.01  # if the cost rises by less than this share of each one's own effect
    takes_part: float = 0.05  # the least component of a dependent variable in the null vector


@dataclass(frozen=True)
class SearchSettings:
    """How many starts are screened, and which of them go on."""

    unasked: int = 6  # itineraries that are screened without --starts, at most
    promising: float = 0.5  # and only those whose merit is within this of the best one's
    starts_per_effort: int = 8  # so many starts add one epoch to the survey,
    most_effort: float = 6.0  # up to so many epochs
    hop_share: float = 0.25  # of the starts, that are hops about the best
    hop_rounds: int = 2
    least_for_dropping: int = 8  # starts in a round, below which each is screened to the end
    first_iterations: int = 15  # of a screen, after which the poorer starts are dropped
    kept_share: float = 0.5  # of the unfinished starts, that go on
    iterations: int = 80  # of a whole screen
    near: float = 1e-2  # a screen with less violation is judged by its cost
    alike: float = 0.03  # of their scales: two screens whose frees differ by less,
    same_cost: float = 3e-3  # and whose costs differ by less than this, found one optimum
    retries: int = 3  # of a finalist that stalls while nearly feasible
    finalists: int = 8  # optima that are solved to the end, at most
    itinerary_finalists: int = 3  # or so many itineraries,
    close: float = 0.01  # if their rough costs are within this share of the best one's


SEARCH = SearchSettings()
CHALLENGE = ChallengeSettings()
OPTIMALITY = OptimalitySettings()
CONTINUATION = ContinuationSettings()
RESCALING = RescalingSettings()
