"""The tuning numbers of the default method.

Steps and radii are in scaled variables, and violations in scaled rows. A "ratio" is the actual fall
of the merit function over the fall that the subproblem predicted.
"""

from dataclasses import dataclass


@dataclass(frozen=True)
class TrustRegionSettings:
    """The box that limits a step, and the damping term that shortens it."""

    first_radius: float = 1.0
    least_radius: float = 1e-11  # below this radius, the stage is stuck
    restored_radius: float = 0.3  # the least radius after a restoration
    poor_ratio: float = 0.25  # below this ratio, the radius shrinks
    good_ratio: float = 0.7  # from this ratio, the radius grows and the damping falls

    # The next radius, as a multiple of the size of the last step:
    growth: float = 2.5  # at least, after a good step
    shortened: float = 0.3  # at least, after a step that the line search cut back
    poor: float = 0.5  # a further factor, if an accepted step had a poor ratio
    rejected: float = 0.1  # after a rejected step

    unsolved: float = 3.0  # divides the radius when the back end fails on an elastic subproblem
    failures: int = 8  # so many unsolved subproblems in a row end the run
    shortening: float = 0.5  # the share of a duration that one step may take off it
    largest_fall: float = 0.7  # the share that one step may take off a state with a positive range

    # The weight of the step's mean square in the subproblem's cost:
    first_damping: float = 0.3  # at a guess
    warm_damping: float = 1e-3  # at a warm start, and at least after an unsolved subproblem
    least_damping: float = 1e-9
    damping_factor: float = 10.0  # divides the damping after a good step


@dataclass(frozen=True)
class PenaltySettings:
    """The weights of violations, in elastic subproblems and in the merit function."""

    # The penalty of an elastic subproblem:
    first: float = 10.0
    after_restoration: float = 1e3  # at least; a lower one would give back what restoration gained
    largest: float = 1e7
    growth: float = 10.0  # multiplies the penalty when a step is slow
    least_fall: float = 0.1  # a step is slow if it removes less than this share of the violation
    defect_factor: float = 10.0  # for the dynamics, so that the user's constraints give way first
    multiplier_limit: float = 100.0  # a multiplier above this many penalties calls for restoration

    # The merit function's weight while the constraints are hard:
    margin: float = 1.5  # at least this multiple of the largest multiplier
    least: float = 1e-3  # plus this
    descent_share: float = 0.7  # the share of the removed violation that may pay for a higher cost
    descent_limit: float = 100.0  # the largest factor by which that descent condition raises it
    memory: float = 0.2  # an old weight is cut to this share of itself
    headroom: float = 4.0  # plus this multiple of the weight that is needed

    met: float = 1e-7  # a smaller violation of a linearised row is the back end's rounding
    negligible: float = 1e-9  # a smaller violation counts as none
    negligible_share: float = 1e-6  # a change in the violation by a smaller share counts as none


@dataclass(frozen=True)
class StoppingSettings:
    """When a stage has gained all that it can, and when a step teaches nothing."""

    # The acceptable stationarity is enough after so many iterations in a row
    idle_iterations: int = 3  # without a gain,
    acceptable_iterations: int = 8  # or within both that stationarity
    while_gaining: float = 1e-3  # and this one.

    # An iteration is slow if it leaves more than this share of the stationarity.
    marked_fall: float = 0.2

    noise_margin: float = 10.0  # a predicted gain below this multiple of the merit's noise is none
    # A rejected step is put down to the back end
    small_step: float = 1e-3  # if it is longer than this and predicted no gain,
    absurd_growth: float = 1e5  # or if its multipliers grew by this factor.

    # An optimum is taken to have no finite multipliers
    tiny_step: float = 1e-5  # if the last step was shorter than this,
    large_multiplier: float = 1e3  # and a multiplier is larger than this.
    degenerate_share: float = 1e-6  # This share of that multiplier is then stationary enough,
    degenerate_limit: float = 1e-2  # up to this stationarity.


@dataclass(frozen=True)
class LineSearchSettings:
    """How a step is tried and corrected. The "loss" is the merit lost to unexpected violations."""

    shares: tuple[float, ...] = (1.0, 0.5, 0.2)  # of the step, tried in turn
    accepted_ratio: float = 0.02  # the least ratio of an accepted step
    allowed_violation: float = 0.3  # a trial point may always have this violation,
    violation_growth: float = 2.0  # or this multiple of the iterate's

    timid_ratio: float = 1.3  # a whole step with a higher ratio is tried longer,
    least_extended_gain: float = 1e-9  # if it gained this much,
    extension: float = 3.0  # by this factor each time,
    longest_extended: float = 1.0  # up to this size

    corrections: int = 4  # second-order corrections of one trial point, at most
    corrected_share: float = 0.1  # a loss below this share of the predicted gain is not corrected
    correction_softness: float = 1e-11  # lets redundant rows be met in the least-squares sense
    final_slope: float = 1e-3  # a step that changes the cost by less is likely to be the last,
    final_violation: float = 1e-4  # so corrections also remove its violations below this

    projections: int = 6  # corrections on fresh Jacobians, at most
    projected_share: float = 0.7  # a loss above this share of the predicted gain calls for them
    projection_rate: float = 0.8  # they end with one that leaves more than this share of the loss
    state_mobility: float = 100.0  # how much more freely they move a state than a control

    merit_noise: float = 1e-12  # the merit's relative rounding error
    row_noise: float = 1e-14  # each row's rounding error
    spare_steps: int = 30  # a trial point may take so many integration steps in a segment,
    step_growth: int = 5  # plus this multiple of the number that the iterate took


@dataclass(frozen=True)
class RestorationSettings:
    """When Levenberg-Marquardt restoration begins and ends, and how it steps."""

    far: float = 0.03  # above this violation, a poorly predicted step calls for restoration
    nearer: float = 0.7  # if it leaves more than this share of the violation
    unnecessary: float = 1e-3  # below this infeasibility, restoration is not begun
    near_enough: float = 1e-4  # below this infeasibility, restoration ends
    summed_share: float = 0.1  # this share of the sum of a state's defects counts as infeasibility
    most: int = 3  # restorations on one stage
    most_steps: int = 80  # in one restoration
    most_work: int = 1000  # integration steps of the hardest segments, in one restoration

    # Weights in the sum of squared violations, where a state's defect has 1:
    constraint_weight: float = 10.0  # of the model's constraints
    running_weight: float = 1e4  # of the defect of a running integral
    # Weights in the squared length of a step, where a state has 1:
    integral_weight: float = 1e-3  # of a running integral
    guessed_weight: float = 1e3  # of a free variable that the model guesses
    least_share: float = 1e-4  # the least, of a control that hardly moves the states

    to_boundary: float = 0.9  # the share of the way to a bound that a step may go
    shortening: float = 0.3  # the share of a duration that one restoration may take off it
    active_set_rounds: int = 4  # solves for one step, each with the rows that the last one broke
    neglected_share: float = 0.2  # unless those rows take back less than this share of its gain

    # Here a ratio is of the actual to the predicted fall in the sum of squares.
    accepted_ratio: float = 0.01  # the least of an accepted step
    corrected_ratio: float = 0.7  # below this ratio, a step gets a second-order correction
    # Pairs of a ratio and a factor on the damping; the first ratio that a step exceeds applies.
    damping_factors: tuple[tuple[float, float], ...] = ((0.7, 0.2), (0.3, 1.0), (0.0, 2.0))
    rejected_factor: float = 6.0  # on the damping after a rejection; it doubles with each in a row
    largest_damping: float = 1e8  # above this damping, restoration is stuck

    window: int = 5  # restoration is also stuck if so many steps
    hopeless: float = 0.98  # leave more than this share of the sum of squares
    long_window: int = 15  # one that ran out of steps is repeated if its last so many
    promising: float = 0.5  # left less than this share of the sum of squares


@dataclass(frozen=True)
class ConvexificationSettings:
    """How the Hessian is made convex."""

    most_carried: int = 16  # variables that the Riccati recursion may carry for the sake of one row
    sampled_blocks: int = 40  # of the segments', from which the negative curvature is estimated
    negligible: float = 1e-3  # of the damping: so little curvature does not matter
    at_ends: float = 100.0  # an augmentation's weight, over the usual curvature of the whole span
    at_nodes: float = 100.0  # the same, over the usual curvature of one segment
    cone_share: float = 0.1  # of an active cone's curvature, that stays in the cone
    near_apex: float = 0.05  # nearer than this, the direction of a cone's tail is not settled
    deepest_fall: float = 10.0  # times the usual curvature: the most negative diagonal entry of P
    largest_shift: float = 10.0  # of the gradient, over the largest entry of the convex Hessian
    largest_native: int = 28  # variables of a block or stage; with more, LAPACK is as quick
    short_step: float = 0.05  # a poor step as short as this shows that curvature is missing
    forgetting: float = 0.8  # the share of a secant block's old curvature that a step replaces
    least_cosine: float = 1e-3  # between a step and the gradient's change, for an update


TRUST_REGION = TrustRegionSettings()
PENALTY = PenaltySettings()
STOPPING = StoppingSettings()
LINE_SEARCH = LineSearchSettings()
RESTORATION = RestorationSettings()
CONVEXIFICATION = ConvexificationSettings()
