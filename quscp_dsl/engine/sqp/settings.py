"""The tuning numbers of the default method. Sizes are in scaled variables and rows."""

from dataclasses import dataclass


@dataclass(frozen=True)
class TrustRegionSettings:
    """A ratio is a step's actual gain over its predicted one."""

    first_radius: float = 1.0
    least_radius: float = 1e-11  # below it the stage is stuck
    restored_radius: float = 0.3  # the least after a restoration
    poor_ratio: float = 0.25
    good_ratio: float = 0.7

    growth: float = 2.5  # the next radius, over a good step
    shortened: float = 0.3  # the same at least, after a step that was cut back
    poor: float = 0.5  # and this much less if its ratio was poor
    rejected: float = 0.1  # the same after a rejected step
    unsolved: float = 3.0  # divides the radius when an elastic subproblem fails

    shortening: float = 0.5  # of the span, in one step

    largest_fall: float = 0.7  # of a state whose range is above zero, in one step
    first_damping: float = 0.3  # of the square of the step, in the model
    warm_damping: float = 1e-3  # the same near an optimum, and the least after a failure
    least_damping: float = 1e-9
    damping_factor: float = 10.0  # divides it after a good step
    failures: int = 8  # of the back end in a row, that end the run


@dataclass(frozen=True)
class PenaltySettings:
    """The weights of violations in the merit function and in elastic subproblems."""

    first: float = 10.0
    after_restoration: float = 1e3  # a low weight would give away what was just gained
    largest: float = 1e7
    growth: float = 10.0
    defect_factor: float = 10.0  # when something must give, let it be the user's constraints
    multiplier_limit: float = 100.0  # times the weight: rows this dear are treated as infeasible
    margin: float = 1.5  # the merit's weight, over the largest multiplier
    least: float = 1e-3  # is added to that
    descent_share: float = 0.7  # of the violation's weight, that may pay for a rise in cost
    descent_limit: float = 100.0  # the most by which that raises the weight
    memory: float = 0.2  # the share of an old weight that is kept
    headroom: float = 4.0  # times the needed weight, that is kept besides
    least_fall: float = 0.1  # of the violation, in an elastic step, or the weight rises
    met: float = 1e-7  # a linearised row's violation that is only the solver's rounding
    negligible: float = 1e-9  # a violation
    negligible_share: float = 1e-6  # of the violation: a change this small is none


@dataclass(frozen=True)
class StoppingSettings:
    """When a stage has gained all that it can."""

    idle_iterations: int = 3  # after which the acceptable stationarity is enough
    acceptable_iterations: int = 8  # in a row at that stationarity, after which it is enough too
    while_gaining: float = 1e-3  # the loosest stationarity that is accepted in that way
    noise_margin: float = 10.0  # times the merit's rounding: a smaller gain cannot be judged
    small_step: float = 1e-3  # below it the old multipliers are kept if they fit better
    absurd_growth: float = 1e5  # of the multipliers, in one step that is rejected
    tiny_step: float = 1e-5
    large_multiplier: float = 1e3  # with a tiny step, the sign that no finite multiplier exists
    degenerate_share: float = 1e-6  # of the largest multiplier: the stationarity accepted then
    degenerate_limit: float = 1e-2  # and at most this


@dataclass(frozen=True)
class LineSearchSettings:
    """How a step is tried and corrected."""

    shares: tuple[float, ...] = (1.0, 0.5, 0.2)  # to try before solving another subproblem
    accepted_ratio: float = 0.02
    doubling_ratio: float = 1.6  # 2 means that the model's curvature was all that held a step back
    doubling_gain: float = 1.2  # the factor by which a doubled step must gain more
    corrections: int = 4  # second-order corrections of one trial point
    corrected_share: float = 0.1  # of the predicted gain: a smaller loss to violations is left
    correction_softness: float = 1e-11  # lets redundant rows be met in the least-squares sense
    projections: int = 6  # corrections on fresh Jacobians, if those were not enough
    projected_share: float = 0.7  # of the predicted gain: the loss that calls for them
    projection_rate: float = 0.8  # of the loss: one that leaves more is the last
    state_mobility: float = 100.0  # in them, against a control's
    allowed_violation: float = 0.3  # a step may always end with this much
    violation_growth: float = 2.0  # or with this many times as much as before
    final_violation: float = 1e-4  # near the end, a smaller violation is removed by corrections
    final_slope: float = 1e-3  # the change of cost below which the end is near
    merit_noise: float = 1e-12  # relative
    row_noise: float = 1e-14
    spare_steps: int = 30  # of the integrator, that a trial point may always take
    step_growth: int = 5  # and this many for each that the iterate took


@dataclass(frozen=True)
class RestorationSettings:
    """When restoration begins and ends, and how it steps."""

    far: float = 0.03  # the violation above which a misjudged step calls for restoration
    nearer: float = 0.7  # of the violation: a step that leaves more has come no nearer
    most: int = 3  # restorations on one stage
    retreats: int = 4  # returns to the last feasible iterate, on one stage
    retreat_factor: float = 0.2  # on the radius and on the violation allowed, at each
    near_enough: float = 1e-4  # the violation at which restoration ends
    summed_share: float = 0.1  # of a state's defects, summed, that counts as a violation
    unnecessary: float = 1e-3  # and that at which it is not begun
    most_steps: int = 80
    most_work: int = 1000  # steps of the integrator
    constraint_weight: float = 10.0  # against the dynamics
    running_weight: float = 1e4  # of the defect of a running integral, against that of a state
    integral_weight: float = 1e-3  # of a running integral, in the length of a step
    to_boundary: float = 0.9  # the share of the way to a bound that a step may go
    shortening: float = 0.3  # of the span, in all: a short span shrinks every defect, and misleads
    accepted_ratio: float = 0.01
    # The damping's factor, for the first ratio that a step exceeds.
    damping_factors: tuple[tuple[float, float], ...] = ((0.7, 0.2), (0.3, 1.0), (0.0, 2.0))
    rejected_factor: float = 6.0  # and twice as much for each further rejection in a row
    corrected_ratio: float = 0.7  # below it a step gets a second-order correction

    least_share: float = 1e-4  # of its weight, that a weak control keeps
    active_set_rounds: int = 4  # solves of one step, each with the rows that the last broke
    neglected_share: float = 0.2  # of a step's gain, that other rows may take back
    guessed_weight: float = 1e3  # of a free that has a guess, in the length of a step
    largest_damping: float = 1e8
    long_window: int = 15  # steps
    promising: float = 0.5  # of the sum of squares, left after so many, for another restoration
    window: int = 5  # steps
    hopeless: float = 0.98  # of the sum of squares, left after so many


@dataclass(frozen=True)
class ConvexificationSettings:
    """How the Hessian is made convex."""

    large_costate: float = 10.0  # times the least costate, or 1
    sampled_blocks: int = 40  # enough to tell the size of the negative curvature
    negligible: float = 1e-3  # of the damping: so little curvature does not matter
    at_ends: float = 100.0  # an augmentation's weight, over the usual curvature of the whole span
    at_nodes: float = 100.0  # the same, over the usual curvature of one segment
    cone_share: float = 0.1  # of an active cone's curvature, that stays in the cone
    near_apex: float = 0.05  # nearer than this, the direction of a cone's tail is not settled
    at_apex: float = 1e-9  # and nearer than this it has none
    deepest_fall: float = 10.0  # of the cost-to-go by one control, in its usual sizes
    overflow: float = 1e30
    rounding: float = 1e-14  # of a block's largest entry: an eigenvalue that counts as zero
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
