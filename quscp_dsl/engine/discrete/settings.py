"""The tuning numbers of the search for a schedule.

Costs and violations are scaled. A pair of numbers is a range from which each call of the sampler
draws afresh, unless its sentence says otherwise. These terms recur:

- The *gap* is the best feasible schedule's cost less that of the relaxed solution.
- The *centre* is the schedule about which a call's QUBO is built, and its *height* is its cost
  above the relaxed solution's.
- The *model* is the quadratic in the decisions that the QUBO holds (`model.quadratic`).
- An *edit* is one legal change to the centre, which has a bit of its own (`encodings.edits`).
- A *limit* is any constraint of the problem other than its dynamics.
- A *sweep* decides an unstable system's schedule in one window of time after another.
"""

from dataclasses import dataclass


@dataclass(frozen=True)
class SearchSettings:
    """When the search ends, what each call is about, and which of its samples are tried."""

    # The most calls of the sampler, for each of --starts.
    most_calls: int = 60
    # This many calls in a row without a better schedule end the search; twice as many while none is
    # feasible.
    patience: int = 20
    # The same where the best schedule costs as little as a relaxed optimum that may be a local one.
    patience_if_level: int = 5
    # A gain below this share of the relaxed cost does not count as a better schedule.
    least_gain: float = 5e-7
    # For `least_gain`, a relaxed cost of smaller size counts as this large.
    least_cost: float = 1e-3
    # While no schedule is feasible, removing this share of the violation counts as a better
    # schedule.
    least_repair: float = 0.01
    # When a new centre is chosen, the pool's worst schedule counts as having had this many more
    # visits than its best.
    handicap: float = 0.24
    # A centre's height counts as at most this multiple of the gap, where penalties are sized by it.
    highest: float = 10.0
    # A sample earns a solve if its forecast cost is less than this share of the gap above the best.
    promising: float = 0.5
    # The share of the calls with edits whose model is drawn towards the active limits.
    aiming: float = 0.3
    # The share of those calls whose edits get a close forecast, once the centre is feasible.
    closely: float = 0.7
    # The probability that a cheaper schedule which breaks a limit becomes the next centre.
    overstep: float = 0.5
    # Where the schedule alone decides the cost, the model aims at a cost that is this share of the
    # gap above the relaxed one.
    aimed_costs: tuple[float, float] = (0.2, 0.8)
    # With continuous variables, the share of models that are expanded about the relaxed solution.
    about_relaxed: float = 0.5
    # A sweep from the best schedule begins within this first share of the span.
    latest_sweep: float = 0.67
    # The share of each window of a sweep that the next window does not change.
    kept: float = 0.5
    # The factor by which the rules' weights rise after a call with few legal samples.
    stiffer: float = 3.0
    # If the model understates costs by over this share of the gap, large changes are penalised
    # more.
    misjudged: float = 0.5
    # The factor by which that penalty falls after a call with a smaller error.
    bolder: float = 0.3
    # The number of a call's most promising samples on which the model's error is measured.
    judged: int = 5
    # A call has few legal samples if they are under this share of its reads.
    few_legal: float = 0.3
    # If under this share of the legal samples are new, the next model is perturbed more.
    few_new: float = 0.2
    # The least and the most size of that perturbation, in gaps.
    noises: tuple[float, float] = (0.02, 3.0)
    # The number of best schedules that are kept, as centres and as sources of edits.
    pool: int = 24
    # The most samples of one call for which the continuous variables are solved.
    solved: int = 3
    # The most solves of the local search that a convex back end makes after the sampler's.
    most_descents: int = 200
    # The most of those solves times the number of segments.
    descent_work: int = 3000
    # The most samples of one call that are simulated, where there are no continuous variables.
    simulated: int = 24
    # The share of its range by which a first relaxed solve keeps a discrete control off its bounds,
    # if that control multiplies a continuous one.
    interior: float = 0.02
    # The least number of guesses for that solve, which has many local optima.
    gated_starts: int = 2
    # The most doublings of the grid for --tolerance.
    refinements: int = 5
    # The most doublings without --tolerance, where no feasible schedule has been found.
    refinements_if_none: int = 2
    # The most segments that those doublings may lead to.
    most_refined: int = 2000
    # The largest violation of a relaxed solution from which a search is still begun.
    usable: float = 1e-6


@dataclass(frozen=True)
class WalkSettings:
    """The walk along tight limits, which follows the other calls."""

    # Its most calls, for each of --starts.
    most_calls: int = 300
    # This many calls in a row without a better schedule end it, with those made before it.
    patience: int = 120
    # It ends once the gap is below this share of the relaxed cost.
    least_gap: float = 0.01
    # The factor on the price of a broken limit, after a call with no better sample.
    rise: float = 1.6
    # The factor on all prices at a feasible schedule.
    fall: float = 0.6
    # The least price of a step of violation, in costs of a typical decision.
    least_weight: float = 0.2


@dataclass(frozen=True)
class StartSettings:
    """The first schedules, and the relaxed solutions that they come from."""

    # The most rows that the elimination of a node's continuous variables keeps.
    most_implied: int = 200
    # The constraints of each value are examined only for a control with at most this many values.
    most_values: int = 32
    # A value holds on the relaxed path if the violations at its node add up to less than this.
    holds: float = 1e-5
    # Every constant schedule is tried if there are at most this many.
    most_constants: int = 16
    # Otherwise this many are, from all variables at their least values to all at their greatest.
    spread_constants: int = 5
    # The number of constant schedules from which the relaxed problem is solved again.
    relaxed_starts: int = 4
    # The most iterations of each such solve.
    relaxed_iterations: int = 60
    # Two relaxed optima are the same if their costs differ by less than this share.
    same_optimum: float = 1e-3
    # The most relaxed optima that get a search of their own.
    searched_optima: int = 3
    # The relaxed problem is solved for each value of the free variables that act as an index, if
    # those have at most this many combinations.
    most_choices: int = 256
    # Otherwise it is solved for this many, drawn at random.
    sampled_choices: int = 32
    # The most iterations of each of those solves, for each of --starts.
    choice_iterations: int = 200


@dataclass(frozen=True)
class ExactSettings:
    """When a convex back end seeks the best schedule on the grid by the routes of `exact`."""

    # The seconds that the MILP solver is given before the other routes are tried.
    first_seconds: float = 4.0
    # The seconds that it is given after them, on a fixed grid, for each of --starts.
    more_seconds: float = 15.0
    # The most binaries, rounds and CPU seconds of outer approximation.
    most_outer_binaries: int = 400
    outer_rounds: int = 60
    outer_seconds: float = 4.0
    # It ends when its MILP promises less than this share of the best cost.
    outer_gap: float = 1e-4
    # It keeps each variable within this many scales of the relaxed solution.
    outer_reach: float = 30.0
    # The most combinations of values on a segment for dynamic programming.
    most_branches: int = 64
    # The most integration steps that dynamic programming may take in all.
    dynamic_work: float = 3e5
    # The least and the most distinct states at a node that this work must allow for.
    least_states: int = 100
    most_states: int = 4096
    # The most labels at a node.
    most_labels: int = 60_000
    # The ratio of the cells' sizes in successive lattices, on which labels are merged.
    lattice_ratio: float = 1.4
    # The number of its best schedules that are tried.
    kept_labels: int = 8
    # The most binaries of a MILP, of which each slot has one for each of its values.
    most_binaries: int = 50_000
    # The most combinations of the values of discrete variables that act together nonlinearly.
    most_combinations: int = 256
    # The largest scaled bound on a continuous variable that a discrete one multiplies.
    largest_bound: float = 1e5
    # The number of random points at which the MILP's rows are compared with the model's.
    checks: int = 3
    # The largest scaled difference that this comparison allows.
    agreement: float = 1e-7
    # The number of the MILP solver's last solutions that are tried.
    kept_solutions: int = 3
    # A proof stands if the best schedule's cost is within this share of the solver's bound.
    confirmed: float = 1e-5
    # Without continuous variables, every legal schedule is simulated if there are at most so many.
    most_simulated: int = 4096
    # With continuous variables, every legal schedule is solved if there are at most so many.
    most_solved: int = 256
    # Up to this multiple of either number is listed, before the logic has ruled some out.
    unfiltered: int = 16
    # No schedules with more slots than this are listed.
    most_listed_slots: int = 400
    # The number of schedules that are simulated side by side.
    batch: int = 512
    # The number of schedules that are solved between two rows of the history.
    solved_batch: int = 8


@dataclass(frozen=True)
class TimingSettings:
    """The optimisation of the switching times. Lengths are fractions of the grid's axis."""

    # The number of distinct sequences from the search whose times are optimised, for each of
    # --starts. The roundings of the relaxed optima come on top.
    sequences: int = 3
    # The most switching times, continuous controls at nodes and free variables in one solve.
    most_variables: int = 900
    # The distance between the two nodes of a switch.
    hair: float = 1e-7
    # The least length of any other segment.
    shortest: float = 4e-6
    # The distance by which a switch is moved off a break point, or off another control's switch.
    parting: float = 4e-5
    # Switches that are closer than this after a solve are made to coincide, so a run may vanish.
    collapsed: float = 2e-4
    # A segment that a solve has stretched to this multiple of the search's longest is cut up.
    longest: float = 2.0
    # The most times that a solve is repeated because runs have vanished or segments grown.
    regrids: int = 4
    # The share of the cost that such a repeat may lose.
    loss_by_merging: float = 1e-4
    # The most times that switches are parted and their times solved again.
    partings: int = 6
    # The most runs that are at their least dwell, whose removal is tried.
    removals: int = 6
    # Times off the grid are level with the relaxed solution if they cost at most this share more.
    level: float = 1e-3
    # The most times that nodes are added where a limit is broken between nodes.
    refinements: int = 8
    # A gain below this share of the cost does not count.
    least_gain: float = 1e-7
    # The most iterations of one solve.
    iterations: int = 80
    # A solve is given up if, at the pace of its last `window` iterations, it would need more than
    # `windows` times as many to become feasible and to beat the best sequence.
    window: int = 8
    windows: float = 4.0
    # The scale of a switching time, in which the trust radius is measured.
    scale: float = 0.2
    # The first and the largest trust radius.
    radii: tuple[float, float] = (0.1, 2.0)
    # The states may move by this multiple of the trust radius.
    state_reach: float = 30.0
    # The first and the largest price of a violation.
    penalties: tuple[float, float] = (30.0, 3e4)
    # That price rises tenfold if a step promises to remove less than this share of it.
    settled: float = 0.01
    # A solve that ends below this violation is made feasible by further steps.
    nearly_feasible: float = 1e-3
    # The curvature added across active constraints, as a multiple of the most negative eigenvalue.
    across: float = 10.0
    # The curvature added to every independent variable.
    damping: float = 1e-7
    # The factor on that price for the defects of the dynamics.
    defect_factor: float = 10.0
    # The most Newton steps that close the defects after a step.
    closing_steps: int = 4
    # The largest shift of a node in a finite difference.
    difference: float = 1e-4
    # A solve has converged if the predicted fall of its merit is below this share of the cost.
    stationary: float = 1e-8


@dataclass(frozen=True)
class TrialSettings:
    """The simulation, or the solve for the continuous variables, of one schedule."""

    # The most iterations of the solve for one schedule's continuous variables.
    iterations: int = 25
    # The most iterations of that solve for the best schedule, at the end.
    final_iterations: int = 200
    # Below this violation, a solve that cannot beat the best schedule may be given up.
    nearly_feasible: float = 1e-3
    # If restoration ends above this violation, the schedule is taken to be infeasible.
    stuck: float = 2e-4
    # A simulation may take this many steps in a segment, plus ten times the relaxed solution's
    # mean.
    spare_steps: int = 40
    # The most projections of the free times onto the dwell rules.
    projections: int = 50


@dataclass(frozen=True)
class ModelSettings:
    """How the problem is made into a quadratic in the decisions."""

    # A limit counts as active if its multiplier, times the number of nodes, exceeds this.
    active: float = 1e-5
    # The weight on the square of each active limit, in the augmented Lagrangian.
    weights: tuple[float, float] = (1.0, 200.0)
    # A limit along the path has this weight over the number of nodes, where one at the ends has 1.
    path_share: float = 10.0
    # The factor on `weights` for a limit that is active in the relaxed solution but not at the
    # centre.
    near: tuple[float, float] = (0.05, 1.0)
    # If an error in the states can grow by more than this factor, the schedule is decided in a
    # sweep.
    unstable: float = 12.0
    # The largest such growth within one window of a sweep.
    window: float = 6.0
    # The most coordinates after a window that stay in its model as continuous variables.
    loose: int = 300
    # The model aims inside a limit that only the schedule moves, by up to this share of the largest
    # effect that one decision has on that limit.
    margin: float = 0.7
    # This number, over the number of nodes, is added to the curvature of each continuous variable.
    damping: float = 1e-2
    # The weight on the square of such a limit's miss, in gaps for a miss of one decision's effect.
    margins: tuple[float, float] = (0.3, 10.0)
    # The most decisions' coordinates in one model. A larger problem is taken in windows.
    open_coordinates: int = 1200
    # A decision of the relaxed solution is fractional if no value has this share of it.
    settled: float = 0.99
    # Until the gap is known, one decision is taken to change the cost by at least this, over the
    # number of nodes.
    least_effect: float = 1e-3
    # The most limits that get a penalty term for each pair of bits.
    most_limits: int = 400


@dataclass(frozen=True)
class ForecastSettings:
    """The small quadratic programs by which `model.forecast` predicts a schedule's cost."""

    # The most work in one call, as schedules × limits × (continuous variables)².
    work: float = 1.5e8
    # The most edits that one call forecasts.
    most_edits: int = 120
    # The weight on the squares of the equalities.
    weight: float = 30.0
    # The price of a violation, as a multiple of the largest multiplier plus the limit's own weight.
    price: float = 3.0
    # The share of `ModelSettings.damping` that these programs have.
    damping: float = 0.1
    # The most interior-point steps.
    steps: int = 20
    # How far inside their bounds the slacks begin; for the multipliers, as a share of their prices.
    start: float = 0.1
    # The duality gap at which the steps end.
    accuracy: float = 1e-4
    # A violation below this counts as none, since it may be the forecast's own error.
    met: float = 1e-3


@dataclass(frozen=True)
class EncodingSettings:
    """How many bits a QUBO has, what they stand for, and the weights of its penalties."""

    # The most bits of a QUBO of edits, unless the device takes fewer.
    edit_bits: int = 96
    # The most bits of a QUBO that encodes the decisions directly, unless the device takes fewer.
    direct_bits: int = 160
    # Only this many values of a decision, those nearest to its present one, are offered.
    nearest_values: int = 5
    # The most edits that are listed, from which those that get bits are chosen.
    most_edits: int = 3000
    # The numbers of segments by which an edit may move a switch.
    shifts: tuple[int, ...] = (1, 2, 3)
    # The most neighbouring runs that one edit moves together.
    runs_shifted: int = 4
    # The share of calls that choose some edits in pairs whose effects cancel.
    by_pairs: float = 0.5
    # The share of the bits that those pairs get.
    paired: float = 0.6
    # The number of most promising edits among which the pairs are sought.
    most_partners: int = 400
    # With a close forecast, the price of each pair of edits, as a share of the largest forecast
    # gain.
    pair_prices: tuple[float, float] = (0.05, 0.8)
    # An edit mends a limit if it removes this share of the largest effect that an edit has on it.
    least_repair: float = 1e-6
    # The standard deviation of the noise on the logarithm of an edit's score, so that calls differ.
    selection_noise: float = 0.7
    # The penalty of a broken dwell or one-hot rule, in heights of the centre.
    rule_weights: tuple[float, float] = (0.3, 1.5)
    # The penalty of a limit that an edit is expected to break, in heights of the centre.
    limit_weights: tuple[float, float] = (0.1, 2.0)
    # The factor on `limit_weights` where the model is not drawn towards the limits.
    firm_weight: float = 20.0
    # In a call for pairs of edits, the steps of violation that are added to any violation.
    least_miss: float = 0.1
    # The price of all the switches that are allowed, in heights of the centre.
    switch_prices: tuple[float, float] = (0.2, 3.0)
    # The penalty on the square of an excess of switches, in heights of the centre.
    slack_weights: tuple[float, float] = (0.05, 0.5)


SEARCH, START, TRIAL = SearchSettings(), StartSettings(), TrialSettings()
WALK, EXACT, TIMING = WalkSettings(), ExactSettings(), TimingSettings()
MODEL, FORECAST, ENCODING = ModelSettings(), ForecastSettings(), EncodingSettings()
