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
    # Where the cost is linear in the schedule, the model aims at these shares of the gap above the
    # relaxed cost.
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
    # The most samples of one call that are simulated, where there are no continuous variables.
    simulated: int = 24
    # The share of its range by which a first relaxed solve keeps a discrete control off its bounds,
    # if that control multiplies a continuous one.
    interior: float = 0.02
    # The least number of guesses for that solve, which has many local optima.
    gated_starts: int = 2
    # The most doublings of the grid for --tolerance.
    refinements: int = 5
    # The most segments that those doublings may lead to.
    most_refined: int = 2000
    # The largest violation of a relaxed solution from which a search is still begun.
    usable: float = 1e-6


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
    # The price of all the switches that are allowed, in heights of the centre.
    switch_prices: tuple[float, float] = (0.2, 3.0)
    # The penalty on the square of an excess of switches, in heights of the centre.
    slack_weights: tuple[float, float] = (0.05, 0.5)


SEARCH, TRIAL = SearchSettings(), TrialSettings()
MODEL, FORECAST, ENCODING = ModelSettings(), ForecastSettings(), EncodingSettings()
