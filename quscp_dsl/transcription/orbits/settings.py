"""The tuning numbers of orbital guesses. Lengths, speeds and times are in units where μ = 1."""

from dataclasses import dataclass


@dataclass(frozen=True)
class ShapeSettings:
    """The shape of a thrust leg."""

    survey_passes: int = 4  # of the iteration, for an estimate
    guess_passes: int = 30  # for a guess
    sharpening_passes: int = 12  # the first so many gather the thrust where it is most effective
    survey_nodes: int = 12  # in each revolution, for an estimate
    guess_nodes: int = 60  # for a guess
    most_survey_nodes: int = 240  # in one phase
    relaxation: float = 0.7  # the share of the change of the path that a pass makes
    least_weight: float = 0.02  # of the mean acceleration: keeps a coast arc able to thrust again
    anomaly_tolerance: float = 1e-3  # radians, in Kepler's equation
    most_eccentric: float = 0.9  # a path is no more eccentric than this, unless one of its ends is
    slowest: float = 0.2  # the least mean motion, as a share of that of the slower end
    most_growth: float = 2.0  # the logarithm of the largest mass ratio that raises the limit


@dataclass(frozen=True)
class SurveySettings:
    """The search over dates, excess velocities and revolutions by differential evolution."""

    window: float = 0.5  # of the shortest period: the width of one slice of the start dates
    most_slices: int = 60
    islands: tuple[int, int] = (2, 12)  # one for each window in any time's range, within these
    best_slices: int = 3  # that the epochs after the first search again
    members_per_gene: float = 2.0  # of an island,
    members: tuple[int, int] = (12, 24)  # within these limits
    generations_per_gene: int = 6  # where thrust legs make the estimate rough and dear
    ballistic_generations_per_gene: int = 25  # where Lambert arcs make it exact and cheap
    most_kept: int = 400  # of the best candidates, among which the distinct ones are sought
    patience: int = 30  # generations without a gain, after which the survey ends
    least_gain: float = 1e-4  # of merit, that counts as a gain
    weights: tuple[float, float] = (0.4, 0.9)  # the range of the factor on a difference
    crossover: float = 0.9  # the chance that a gene comes from the mutant
    violation_weight: float = 5.0  # against the cost over its interquartile range
    first_penalty: float = (
        0.03  # the share of that weight at first, so that barriers can be crossed
    )
    exploring: float = 0.6  # the share of the generations over which the weight rises
    excess_weight: float = 0.2  # of the share of a leg's Δv that exceeds the engine's limit
    free_speed: float = 0.45  # of the circular speed: the range of a velocity that nothing limits
    open_range: float = 5.0  # periods: the range of a time that has no limit on one side
    logarithmic: float = 30.0  # a positive range with this ratio of its ends is searched in ratio
    mending_steps: int = 2  # of Gauss-Newton, on the end conditions
    alike: float = 0.3  # of a period: itineraries whose dates differ by less may be the same
    hop: float = 0.5  # of a period: how far each date is searched, either way, in a hop


@dataclass(frozen=True)
class ThrusterSettings:
    """How the controls that give an acceleration are found."""

    samples: int = 24  # random controls, of which the strongest stands for full thrust
    reach: float = 2.0  # times its scale: the size of those, before they are brought within limits
    steps: int = 16  # of Gauss-Newton, on the limits or on an acceleration
    runs: int = 25  # of successive nodes, whose angles each start from the last run's
    idle: float = 0.01  # of the peak acceleration: the least that a guess asks for


@dataclass(frozen=True)
class RevolutionSettings:
    """The grids of a trajectory of several revolutions."""

    misfit: float = 0.05  # the largest share of the acceleration that is not central gravity
    nearer: float = 0.15  # of the distance: where that is tested again
    off_circular: float = 4.0  # the largest logarithm of (speed / circular speed)² on an orbit
    drift: float = 0.02  # the most that an element may change, relatively, in a radian of coasting
    segments: int = 24  # of the first grid, in each revolution under thrust
    coarse_segments: int = 8  # of a coarse grid
    coast_segments: int = 4  # of either, in a revolution without thrust
    most_segments: int = 10_000  # of a first grid


@dataclass(frozen=True)
class AveragingSettings:
    """The optimal control of a spiral's elements, averaged over each revolution."""

    least_turns: float = 3.0  # with fewer, averaging says too little
    longitudes: int = 36  # in the average over one revolution
    steps: int = 10  # of Runge-Kutta, over the whole span
    # The stages of the solve. Each has a number of sample controls, and a sharpness: a sample's
    # weight falls by the factor e for each 1 / sharpness of the Hamiltonian's range.
    stages: tuple[tuple[int, float], ...] = ((150, 15.0), (500, 100.0), (3000, 2000.0))
    inner_share: float = 0.1  # of the samples, that lie inside the limits and not on them
    most_effects: int = 8  # independent effects of the controls, such as three forces and a flow
    difference: float = 5e-3  # of a scale: wide enough to step over the edge of a shadow
    octaves: tuple[int, int] = (-8, 9)  # the powers of 2 on the first span or price that are tried
    evaluations: int = 25  # of the end conditions in one stage, at most
    tolerance: float = 2e-4  # of the scaled end conditions
    least_fall: float = 0.98  # a stage ends with a step that leaves this share of the squares
    transversality: float = 0.3  # the weight of its residuals, against the end rows
    shared_scale: float = 0.05  # of the largest: the least scale of an element without a unit
    usable: float = 0.05  # a solution that misses them by more is no guess


AVERAGING = AveragingSettings()
SHAPE = ShapeSettings()
SURVEY = SurveySettings()
THRUSTER = ThrusterSettings()
REVOLUTIONS = RevolutionSettings()
