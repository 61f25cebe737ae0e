"""The tuning numbers of grid refinement.

The "tolerance" is the relative error allowed in the objective and in each limit. A "round" is one
change of the grid and the solve that follows.
"""

from dataclasses import dataclass


@dataclass(frozen=True)
class AdaptationSettings:
    """When the grid is refined, and how often."""

    # The tolerance, if the user gives none.
    accuracy: float = 1e-3
    # A solution that breaks a limit by more than this share of its size is never `converged`.
    unacceptable: float = 1e-2
    # Refinement that the user did not ask for stops at this many segments,
    most_segments: int = 2000
    # or at this many variables, although a large model may still double its grid.
    most_variables: int = 80_000
    # The limit on segments for a QUBO back end, whose sampler calls grow with the grid.
    most_sampled_segments: int = 200
    # The QUBO back ends on which grids are refined without being asked.
    local_samplers: tuple[str, ...] = ("qup", "neal", "tabu", "lattice")
    # The segments of an automatic first grid, shared among all phases.
    first_segments: int = 100
    # The fewest segments that a phase with controls has on that first grid.
    least_in_phase: int = 8
    # A phase without controls gets this many segments divided by the number of phases,
    coasting_segments: int = 32
    # but at least this many.
    least_in_coast: int = 2
    # The most rounds of refinement.
    rounds: int = 40
    # Up to this round, a solve may be repeated because the two integrators disagree.
    feature_rounds: int = 3
    # After this many rounds nodes are only added, so that refinement cannot cycle.
    free_rounds: int = 7
    # Errors are relative to the objective, or to this share of the cost's scale if that is more.
    least_objective: float = 1e-3
    # If the estimated error exceeds this share of the objective, the optimum is taken as zero.
    mostly: float = 0.5
    # The limit on segments is raised to this many for each break point, if that is more.
    per_break: int = 4
    # The two integrators agree if their scaled states differ by no more than this.
    same_integration: float = 1e-6
    # A new grid that makes less of the gain of the doubled grid gives way to the doubled grid.
    least_share_of_gain: float = 0.05


@dataclass(frozen=True)
class RefinementSettings:
    """Where new nodes go."""

    # The next grid is designed for an error of this share of the tolerance.
    aim: float = 0.7
    # One round turns a segment into at least this many; below 1, segments merge.
    fewest_pieces: float = 0.3
    # One round cuts a segment into at most this many.
    most_pieces: float = 6.0
    # The segment across a switch is this times sqrt(tolerance) long, as a share of the span.
    switch_width: float = 0.1
    # The error at a switch is estimated as this share of the duality gap there.
    gap_share: float = 0.7
    # A grid with more than this share of the allowed segments is not refined past the limit.
    nearly_full: float = 0.9
    # An error that is concentrated within a segment gets nodes at these quantiles of itself.
    quantiles: tuple[float, ...] = (0.05, 0.25, 0.5, 0.75, 0.95)
    # An error is concentrated where its density exceeds this multiple of its segment's mean.
    concentrated: float = 10.0
    # A concentrated error below this share of the tolerance gets no nodes.
    narrow_share: float = 0.05
    # A node stays in place if the lengths of its two segments differ by more than this factor.
    cluster_ratio: float = 6.0


@dataclass(frozen=True)
class LimitSettings:
    """How a limit that is broken between nodes is mended."""

    # The next grid is designed for a violation of this share of the tolerance.
    aim: float = 0.4
    grading: float = 2.0  # the longest that a segment is beside one that was cut up, as a factor
    large: float = 0.02  # of a limit's size: a violation above it gets a node at its worst moment
    # Constraint rows between the nodes are dropped after this many failed solves with them.
    failures_with_rows: int = 2
    # The worst violation is expected to halve within this many rounds.
    patience: int = 2
    # A control chatters if it reverses at over this share of the nodes beside broken segments,
    chatter_share: float = 0.4
    # and at more than this many nodes.
    least_turns: int = 10
    # Passes of the moving average (1, 2, 1) / 4 that remove the chatter from a control.
    filter_passes: int = 8
    # The smoothing term may cost this share of the objective's allowed error.
    smoothing: float = 0.4
    # A violation in more than this many segments is treated as spread along the path.
    lone: int = 2
    # A node is on a limit if its slack is below this share of the limit's size.
    touching: float = 1e-5
    # A detour is made if the gradient predicts that it removes under this share of the violation.
    blind: float = 0.6
    # Each length that is tried for a detour is this factor longer than the one before.
    ladder: float = 1.25
    # This many lengths are tried on each side of 1, in SI units.
    rungs: int = 140
    # The most detours for one limit in one round; the deepest violations come first.
    most_detours: int = 12
    # The most corners of one limit that gain a node in one round; the deepest come first.
    most_corners: int = 12
    # The step of the differences that tell a corner from a curve, as a share of the segment.
    corner_step: float = 1e-3
    # A smaller change of a limit's gradient, as a share of the largest component, is no jump.
    least_jump: float = 1e-3
    # A variable's scale is reset if it is below this share of its scale at the initial guess.
    idle: float = 1e-4
    # The segments of the initial guess from which those scales are taken.
    guess_segments: int = 16
    # No node is added within this share of the span of another node.
    closest_nodes: float = 1e-9


@dataclass(frozen=True)
class SwitchSettings:
    """How a control's switches are found."""

    # A switch changes a control by more than this share of its range, within three segments.
    jump: float = 0.3
    # The slopes on both sides of a switch must be below this share of its steepest slope.
    calm: float = 0.2
    # A change over a segment longer than this share of the span is a ramp, not a switch.
    longest: float = 0.06
    # A control whose range is below this share of its scale has no switches.
    least_range: float = 0.05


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
    # The share of the subproblem's step that is taken. The whole step often ends where the
    # linearised problem is only just feasible, and the true one is not.
    to_boundary: float = 0.9
    largest_radius: float = 0.8
    least_length: float = 0.1  # of the span: a shorter stretch may grow as if it had this length
    poor_ratio: float = 0.25  # a step that gains less than this share of its prediction
    radius_factor: float = 3.0  # divides the radius by this, and any other step multiplies it
    least_radius: float = 0.01  # below this radius, stretching ends
    reach: float = 2.0  # scales, that the other variables may move in the subproblem
    damping: float = 1e-6  # the weight of the step's mean square in the subproblem
    least_gain: float = 0.5  # accuracies: a smaller gain is not worth another solve
    steps: int = 12  # solves, at most, in one round of refinement
    penalty: float = 1e3  # the weight of a scaled violation, where a solve has failed
    iterations: int = 40  # of a solve on a stretched grid, which is dropped if it needs more
    feasibility_steps: int = 3  # solves, at most, to make such a one feasible
    retimings: int = 5  # the same, where nodes are held on corners
    passing_step: float = 0.03  # of the span: a node this near a break point is moved as far past
    corner_passing: float = 0.003  # or only this far, if the node is held on a corner,
    caught: float = 0.05  # if it has at least this share of the path limits' multipliers
    same: float = 3.0  # accuracies: a vain move is not tried again from a cost this near
    most: int = 10  # rounds of refinement that stretch the grid


@dataclass(frozen=True)
class RegriddingSettings:
    """When a grid follows its break points."""

    # The most grids that one stage may use.
    most: int = 400
    # The solver is interrupted for a new grid when a segment has grown by this factor.
    distorted: float = 4.0
    # A converged solve is repeated on a new grid if a segment has grown by this factor.
    uneven: float = 1.5
    # Two break points are pressed together if they are within this share of the span,
    pressed: float = 1e-5
    # and the scaled multiplier of the row that keeps their order is above this.
    least_price: float = 1e-7
    # Break points are swapped into one order this often, before the solver is left to converge.
    swaps: int = 1
    # The last grid's cost may be worse than an earlier one by this share of the cost's scale.
    same_cost: float = 1e-3


@dataclass(frozen=True)
class GapSettings:
    """How the duality gap, which estimates the objective's error, is computed."""

    # The integrand is sampled at least this many times in a segment of average length.
    samples: int = 4
    # A limit is active if its scaled slack is below this.
    active: float = 1e-4
    # Costates are interpolated linearly where segment length × fastest rate exceeds this.
    stiff: float = 4.0
    # A quadratic penalty of this multiple of the Hamiltonian's size holds each active limit.
    stiffening: float = 1e4
    # These shares of the Newton step are candidates for the Hamiltonian's minimum.
    step_shares: tuple[float, ...] = (1.0, 0.3, 0.05)
    # The factor on the gain from violations, for a multiplier at a touch being spread too wide.
    violation_weight: float = 1.5
    # A candidate pays the multiplier's price for a scaled violation up to this, and double beyond.
    slip: float = 1e-3
    # A candidate that adds more than this scaled violation is dropped.
    largest_slip: float = 0.03


ADAPTATION = AdaptationSettings()
REFINEMENT = RefinementSettings()
LIMITS = LimitSettings()
SWITCHES = SwitchSettings()
OSCILLATION = OscillationSettings()
STRETCHING = StretchingSettings()
REGRIDDING = RegriddingSettings()
GAP = GapSettings()
