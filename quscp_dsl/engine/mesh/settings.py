"""The tuning numbers of grid refinement."""

from dataclasses import dataclass


@dataclass(frozen=True)
class AdaptationSettings:
    """When the grid is refined, and how often."""

    accuracy: float = 1e-3  # of the objective and of every limit, where no tolerance is given
    unacceptable: float = 1e-2  # of its size: a limit that is broken by more is never `converged`
    most_segments: int = 2000  # of a grid that was refined unasked
    most_variables: int = 80_000  # the same for a large model, which still may double its grid
    most_sampled_segments: int = 200  # the same on a QUBO back end, where calls grow with it
    local_samplers: tuple[str, ...] = ("qup", "neal", "tabu", "lattice")  # these are refined too
    first_segments: int = 100  # of all phases together, on an automatic grid
    least_in_phase: int = 8  # of those
    coasting_segments: int = 32  # over the number of phases: those of one that has no control
    least_in_coast: int = 2  # of those
    rounds: int = 40
    feature_rounds: int = 3  # in which a solve may be repeated because the integrators disagree
    free_rounds: int = 7  # after these a grid only gains nodes, so that it cannot go in circles
    least_objective: float = 1e-3  # of the cost's scale: the least that its error is a share of
    mostly: float = 0.5  # of the objective: with such an error, its optimum is taken to be zero
    per_break: int = 4  # segments that are allowed for each break point, if that is more
    same_integration: float = 1e-6  # in scaled states, between the solver and the verifier


@dataclass(frozen=True)
class RefinementSettings:
    """Where new nodes go."""

    aim: float = 0.7  # of the tolerance, for the next grid's error
    fewest_pieces: float = 0.3  # that a segment becomes in one round
    most_pieces: float = 6.0
    switch_width: float = 0.1  # times the root of the tolerance: the segment across a switch
    gap_share: float = 0.7  # of the duality gap at a switch, which is typically the error there
    nearly_full: float = 0.9  # of the most segments allowed: such a grid is not refined again
    quantiles: tuple[float, ...] = (0.05, 0.25, 0.5, 0.75, 0.95)  # of a narrow error: its nodes
    concentrated: float = 10.0  # times a segment's mean: an error so dense gets its own nodes
    narrow_share: float = 0.05  # of the tolerance: the least such error that is worth them
    cluster_ratio: float = 6.0  # of neighbouring segments, at which the node between them stays


@dataclass(frozen=True)
class LimitSettings:
    """How a limit that is broken between nodes is mended."""

    aim: float = 0.4  # of the tolerance, for the next grid's violation
    grading: float = 2.0  # the longest that a segment is beside one that was cut up, as a factor
    large: float = 0.02  # of a limit's size: a violation above it gets a node at its worst moment
    failures_with_rows: int = 2  # of solves with rows between the nodes, before those are dropped
    patience: int = 2  # rounds within which the worst violation should halve
    chatter_share: float = 0.4  # of the nodes beside broken segments: a chattering control turns at
    least_turns: int = 10  # more than this share, and at more than so many
    filter_passes: int = 8  # of a moving average, that remove the chatter from a control
    smoothing: float = 0.4  # of the objective's tolerance: the cost of the slopes that remain
    lone: int = 2  # segments with a violation, up to which each is taken on its own
    touching: float = 1e-5  # of a limit's size: the slack below which a node is on the limit
    blind: float = 0.6  # of the violation: the least that the gradient must promise along a detour
    ladder: float = 1.25  # the ratio of the lengths that are tried for a detour
    rungs: int = 140  # so many above and below 1 in SI
    most_detours: int = 12  # for one limit in one round, the deepest first
    idle: float = 1e-4  # of a variable's scale at the guess: a scale below it is noise
    guess_segments: int = 16  # on which those are found
    closest_nodes: float = 1e-9  # of the span: no node is added so near another


@dataclass(frozen=True)
class SwitchSettings:
    """How a control's switches are found."""

    jump: float = 0.3  # of the control's range, within two segments
    calm: float = 0.2  # of the jump's slope: the most that the segments either side may have
    longest: float = 0.06  # of the span; over a longer segment, a change is a ramp
    least_range: float = 0.05  # of its scale: a control that moves less has no switches


@dataclass(frozen=True)
class OscillationSettings:
    """How the model's cycles are counted. A sweep is a move from one extreme to the other."""

    samples: int = 8192  # over the whole span
    least_samples: int = 12  # in each segment
    resolved: float = 3.5  # sweeps in one segment that need no cut; a cubic makes up to 3
    per_sweep: float = 3.0  # segments for each sweep, where a segment is cut
    most_per_sweep: float = 50.0  # segments for each sweep, that refinement may go on to


@dataclass(frozen=True)
class StretchingSettings:
    """When and how the grid is stretched. The "accuracy" is the objective's allowed error."""

    least_price: float = 1e-8  # a row with a smaller scaled multiplier holds no node
    difference: float = 1e-4  # of the shorter segment beside a node: its shift for a derivative
    suspicious: float = 2.0  # accuracies: a smaller first-order gain calls for no subproblem
    least_slope: float = 1.0  # accuracies for each span: a node with a smaller slope is no knot
    most_knots: int = 200
    neighbours: int = 2  # of a run of such nodes, at most so many apart, only the ends are knots
    leap: float = 0.05  # of a limit's size: a stretch that breaks one by more is rejected
    first_radius: float = 0.5  # the share by which a stretch between knots may change in one step
    poor_ratio: float = 0.25  # a step that gains less than this share of its prediction
    radius_factor: float = 3.0  # divides the radius by this, and any other step multiplies it
    least_radius: float = 0.01  # below this radius, stretching ends
    reach: float = 2.0  # scales, that the other variables may move in the subproblem
    damping: float = 1e-6  # the weight of the step's mean square in the subproblem
    least_gain: float = 0.5  # accuracies: a smaller gain is not worth another solve
    steps: int = 12  # solves, at most, in one round of refinement
    penalty: float = 1e3  # the weight of a scaled violation, where a solve has failed
    feasibility_steps: int = 3  # solves, at most, to make such a one feasible
    passing_step: float = 0.03  # of the span: a node this near a break point is moved as far past
    caught: float = 0.05  # if it has at least this share of the path limits' multipliers
    most: int = 10  # rounds of refinement that stretch the grid


@dataclass(frozen=True)
class RegriddingSettings:
    """When a grid follows its break points."""

    most: int = 400  # grids for one stage
    distorted: float = 4.0  # a segment's growth, as a factor, at which the solver is interrupted
    uneven: float = 1.5  # the same, at which a converged solve is repeated
    pressed: float = 1e-5  # of the span: two break points so near are pressed together
    least_price: float = 1e-7  # if the scaled multiplier that parts them is above this
    swaps: int = 1  # into the same order, before the solver is left to converge
    same_cost: float = 1e-3  # of the cost's scale: by so much, the last grid's answer may be worse


@dataclass(frozen=True)
class GapSettings:
    """Of the duality gap, which estimates the objective's error."""

    samples: int = 4  # in a segment, at least
    active: float = 1e-4  # the scaled slack below which a limit is active
    stiff: float = 4.0  # segment × fastest rate, above which costates are taken as linear
    stiffening: float = 1e4  # of the Hamiltonian's size: the weight that holds an active limit
    step_shares: tuple[float, ...] = (1.0, 0.3, 0.05)  # of the Newton step, as candidates
    violation_weight: float = 1.5  # a multiplier at a touch is spread too wide by about this
    slip: float = 1e-3  # a candidate's scaled violation that is paid at the multiplier's price
    largest_slip: float = 0.03  # beyond it a candidate is dropped; up to it, it pays double


ADAPTATION = AdaptationSettings()
REFINEMENT = RefinementSettings()
LIMITS = LimitSettings()
SWITCHES = SwitchSettings()
OSCILLATION = OscillationSettings()
STRETCHING = StretchingSettings()
REGRIDDING = RegriddingSettings()
GAP = GapSettings()
