"""The tuning numbers of initial guesses."""

from dataclasses import dataclass


@dataclass(frozen=True)
class GuessSettings:
    segments: int = 16  # of the grid on which guesses are made and compared
    nudge: float = 0.01  # of a variable's scale: how far it is moved off zero or a bound
    decades: tuple[float, float] = (-6.0, 9.1)  # by which a free's first value may be wrong
    better_fit: float = 0.1  # in states explained: the least gain for which a free is changed
    most_fitted: int = 8  # frees of a model with phases that are fitted one by one
    widest: float = 100.0  # times a bound: how far from it the middle of a range may be
    nearly_feasible: float = 5.0  # a sum of scaled defects, below which no other guess is made
    span_factors: tuple[float, ...] = (3, 9, 27, 1 / 3, 81, 1 / 9, 729)  # tried after a failure
    far_too_short: float = 30.0  # a span is, if a state must move so many times as far as it can
    reachable: float = 0.3  # it is then lengthened until that factor is this,
    lengthenings: int = 25  # by the first of `span_factors` at most so many times
    spiral_turns: float = 0.9  # the fewest for which ends are joined by a spiral
    spiral_misfit: float = 0.25  # the largest squared share of x'' that is not oscillation
    spiral_ratio: float = 100.0  # between the ends' amplitudes; beyond it they are joined linearly
    end_steps: int = 12  # of Gauss-Newton, to find a point that meets the end conditions
    jump_steps: int = 12  # to make straight lines agree with the jumps between them
    phase_segments: int = 8  # the least for each phase
    least_change: float = 1.2  # of the span, for a guess to count as another


@dataclass(frozen=True)
class SimulationSettings:
    tolerance: float = 1e-5  # of each step, in scaled states
    most_steps: int = 30  # for a segment; more mean stiffness or a singularity
    most_segments: int = 200  # a finer grid takes its guess from one of these
    shooting_segments: int = 64  # of a long simulation, in which the best end is sought
    runaway: float = 30.0  # scales; a simulation that goes further is no guess at fixed ends
    levels: tuple[float, ...] = (0.01, 0.1, 0.99)  # constant controls, as shares of their ranges
    violation_weight: float = 10.0  # against the scaled cost, in choosing among them
    horizons: tuple[float, ...] = (3, 27)  # times the span: simulated to find where to end


@dataclass(frozen=True)
class RandomSettings:
    free_spread: float = 0.7  # of the logarithm of each free
    waves: int = 4  # cosines in each control
    control_spread: float = 1 / 3  # of its scale
    angle_spread: float = 1.5  # radians
    simulated: float = 0.3  # the chance that the states are simulated


@dataclass(frozen=True)
class FittedSettings:
    """The guess for a model that is fitted to data."""

    newton_steps: int = 12  # to find the states at which a row's term is least
    rounds: int = 5  # of the search over the free variables, at most
    violation: float = 0.1  # the largest scaled violation of a simulation that is taken
    least_gain: float = 1e-3  # of the cost: trials that differ by less are equally good


FITTED = FittedSettings()
GUESS = GuessSettings()
SIMULATION = SimulationSettings()
RANDOM = RandomSettings()
