"""The tuning numbers of initial guesses."""

from dataclasses import dataclass


@dataclass(frozen=True)
class GuessSettings:
    # Guesses are made and compared on a grid of this many segments.
    segments: int = 16
    # A variable is moved off zero or off a bound by this share of its scale.
    nudge: float = 0.01
    # The powers of ten between which factors on a free variable's first value are tried.
    decades: tuple[float, float] = (-6.0, 9.1)
    # A free variable is changed only if the states' summed mismatch falls by this much.
    better_fit: float = 0.1
    # With phases, up to this many free variables are fitted one at a time.
    most_fitted: int = 8
    # The middle of a range is taken no further from zero than this multiple of a bound.
    widest: float = 100.0
    # If the straight guess's scaled defects sum to less than this, no other guess is made.
    nearly_feasible: float = 5.0
    # After a failure, a free span is multiplied by each of these in turn.
    span_factors: tuple[float, ...] = (3, 9, 27, 1 / 3, 81, 1 / 9, 729)
    # A free span is lengthened if a state must move this many times further than it can.
    far_too_short: float = 30.0
    # Lengthening ends when the needed move over the possible move is down to this.
    reachable: float = 0.3
    # The span is multiplied by the first of `span_factors` at most this many times.
    lengthenings: int = 25
    # The ends are joined by a spiral only if it makes at least this many turns.
    spiral_turns: float = 0.9
    # A spiral needs |x'' + ω² x|² / |x''|² to be below this at both ends.
    spiral_misfit: float = 0.25
    # Amplitudes that differ by more than this factor are joined linearly, not geometrically.
    spiral_ratio: float = 100.0
    # Gauss-Newton steps to find a last state that meets the end conditions.
    end_steps: int = 12
    # The most steps to make the phases' straight lines agree with the jumps between them.
    jump_steps: int = 12
    # Each phase has at least this many segments on the grid of the guesses.
    phase_segments: int = 8
    # A guess with another span is tried only if the span changes by more than this factor.
    least_change: float = 1.2


@dataclass(frozen=True)
class SimulationSettings:
    # The error allowed in each integration step, in scaled states.
    tolerance: float = 1e-5
    # A segment that needs more integration steps is taken to be stiff or singular.
    most_steps: int = 30
    # A guess for a finer grid is simulated on this many segments and interpolated.
    most_segments: int = 200
    # The segments of the long simulation in which shooting seeks the best end.
    shooting_segments: int = 64
    # With fixed ends, a simulation is dropped if a scale grows by this factor.
    runaway: float = 30.0
    # Constant controls are simulated at these shares of their ranges.
    levels: tuple[float, ...] = (0.01, 0.1, 0.99)
    # Simulations are ranked by cost / (spread of the costs) + this weight × scaled violation.
    violation_weight: float = 10.0
    # Shooting simulates these multiples of the guessed span.
    horizons: tuple[float, ...] = (3, 27)


@dataclass(frozen=True)
class RandomSettings:
    # The standard deviation of the change in the logarithm of a free variable without a range.
    free_spread: float = 0.7
    # A positive range whose ends have more than this ratio is covered in ratio, not in difference.
    wide_ratio: float = 100.0
    # The standard deviation of a hop, as a share of the variable's range.
    hop: float = 0.15
    # The number of cosines that are added to each control.
    waves: int = 4
    # The standard deviation of the first cosine's amplitude, as a share of the control's scale.
    control_spread: float = 1 / 3
    # The same standard deviation for an angle, in radians.
    angle_spread: float = 1.5
    # The probability that the states are simulated under the random controls.
    simulated: float = 0.3


@dataclass(frozen=True)
class FittedSettings:
    """The guess for a model that is fitted to data."""

    newton_steps: int = 12  # to find the states at which a row's term is least
    most_nodes: int = 200  # at the times of the data, on the grid of this guess
    matching_steps: int = 8  # of Gauss-Newton, that match the rates to the slopes of the data
    to_bound: float = 0.9  # the share of the way to a bound that such a step may go
    rounds: int = 5  # of the search over the free variables, at most
    violation: float = 0.1  # the largest scaled violation of a simulation that is taken
    least_gain: float = 1e-3  # of the cost: trials that differ by less are equally good


FITTED = FittedSettings()
GUESS = GuessSettings()
SIMULATION = SimulationSettings()
RANDOM = RandomSettings()
