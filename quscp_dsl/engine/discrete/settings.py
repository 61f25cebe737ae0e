"""The tuning numbers of the search for a schedule."""

from dataclasses import dataclass


@dataclass(frozen=True)
class SearchSettings:
    most_calls: int = 60  # of the sampler, for each of --starts
    patience: int = 20  # calls in a row without a better schedule, which end the search
    least_gain: float = 5e-7  # of the objective: a smaller one does not renew the patience
    least_cost: float = 1e-3  # of its scale: a smaller objective counts as that large
    least_repair: float = 0.01  # of the violation, likewise, while no schedule is feasible
    handicap: float = 0.24  # on the worst of the pool, when another centre is chosen
    highest: float = 10.0  # times the gap: the most that a penalty is sized to
    promising: float = 0.5  # of the gap: how far above the best a forecast still earns a solve
    aiming: float = 0.3  # the share of edits whose model aims at the active limits
    closely: float = 0.7  # the share of them that are forecast closely, once a schedule is feasible
    overstep: float = 0.5  # how often a cheaper schedule that breaks a limit is the next centre
    aimed_costs: tuple[float, float] = (0.2, 0.8)  # shares of the gap, where the cost is known
    about_relaxed: float = 0.5  # share of models that are, where there are continuous variables
    latest_sweep: float = 0.67  # of the span: where a sweep from the best schedule may begin
    kept: float = 0.5  # of each window of a sweep: the part that the next one does not change
    stiffer: float = 3.0  # factor on the rules' weights, after a call with few legal samples
    misjudged: float = 0.5  # of the gap: an error of the model that calls for caution
    bolder: float = 0.3  # factor on that after a smaller one
    judged: int = 5  # the most promising samples, by which that is judged
    few_legal: float = 0.3  # their share then
    few_new: float = 0.2  # the share of new ones below which the noise is raised
    noises: tuple[float, float] = (0.02, 3.0)  # of the gap: the least and the most noise
    pool: int = 24  # the best schedules, kept as centres and for their stretches
    solved: int = 3  # samples of one call for which the continuous variables are solved
    simulated: int = 24  # those that are simulated, where there are no continuous variables
    interior: float = 0.02  # of its range: how far inside it a first relaxed solve keeps a control
    gated_starts: int = 2  # the least guesses of that solve, which has many local optima
    refinements: int = 5  # doublings of the grid for --tolerance, at most
    most_refined: int = 2000  # segments that those may lead to
    usable: float = 1e-6  # the largest violation of a relaxed solution that is searched from


@dataclass(frozen=True)
class TrialSettings:
    iterations: int = 25  # of the solve for one schedule's continuous variables
    final_iterations: int = 200  # of that for the best
    nearly_feasible: float = 1e-3  # a violation at which a hopeless solve may be given up
    stuck: float = 2e-4  # one above which restoration alone shows that a schedule is infeasible
    spare_steps: int = 40  # of the integrator in a segment, beside a multiple of the relaxed path's
    projections: int = 50  # of the free times onto the dwell rules, at most


@dataclass(frozen=True)
class ModelSettings:
    active: float = 1e-5  # a multiplier, times the nodes, above which a limit counts as active
    weights: tuple[float, float] = (1.0, 200.0)  # range of the weight on squared active limits
    path_share: float = 10.0  # over the nodes: that on one along the path, beside one at the ends
    near: tuple[float, float] = (0.05, 1.0)  # that on one that only the relaxed solution meets
    unstable: float = 12.0  # growth of an error over the span, above which it is swept in windows
    window: float = 6.0  # that over one window
    loose: int = 300  # the most later coordinates that stay relaxed in its model
    margin: float = 0.7  # of one decision's effect: the farthest inside a limit that is aimed at
    damping: float = 1e-2  # over the nodes: the least curvature of a continuous variable
    margins: tuple[float, float] = (0.3, 10.0)  # range of that on limits that only a schedule moves
    open_coordinates: int = 1200  # the most in one model
    settled: float = 0.99  # a relaxed slot with less of every value is mixed
    least_effect: float = 1e-3  # over the nodes: of a decision on the cost, until the gap is known
    most_limits: int = 400  # that get a term for each pair of bits


@dataclass(frozen=True)
class ForecastSettings:
    work: float = 1.5e8  # of one call: schedules, times limits, times continuous variables squared
    most_edits: int = 120  # that one call forecasts
    weight: float = 30.0  # on the squared equalities
    price: float = 3.0  # of a violation, over the largest multiplier and the limit's share
    damping: float = 0.1  # of the model's
    steps: int = 20
    start: float = 0.1  # how far inside their bounds the slacks and multipliers begin
    accuracy: float = 1e-4  # of the scaled cost
    met: float = 1e-3  # a violation below this may be the forecast's own error


@dataclass(frozen=True)
class EncodingSettings:
    edit_bits: int = 96  # of one QUBO, unless the device takes fewer
    direct_bits: int = 160
    nearest_values: int = 5  # of one decision that have a bit each
    most_edits: int = 3000  # from which those bits are chosen
    shifts: tuple[int, ...] = (1, 2, 3)  # segments by which an edit moves a switch
    runs_shifted: int = 4  # neighbouring runs that one edit moves together, at most
    by_pairs: float = 0.5  # the share of calls that choose some edits for their partners
    paired: float = 0.6  # the share of the bits that those get
    most_partners: int = 400  # edits among which they are sought
    pair_prices: tuple[float, float] = (0.05, 0.8)  # of the largest forecast gain, for each pair
    least_repair: float = 1e-6  # of the largest effect on a constraint: what counts as mending it
    selection_noise: float = 0.7  # on the logarithm of an edit's score, so that calls differ
    # Ranges from which each call draws, in units of the centre's height above the relaxed value:
    rule_weights: tuple[float, float] = (0.3, 1.5)  # of a broken dwell or one-hot rule
    limit_weights: tuple[float, float] = (0.1, 2.0)  # of a limit that an edit is expected to break
    firm_weight: float = 20.0  # the factor on that where the model does not aim at the limits
    switch_prices: tuple[float, float] = (0.2, 3.0)  # of all the switches that are allowed
    slack_weights: tuple[float, float] = (0.05, 0.5)  # of a squared excess of switches


SEARCH, TRIAL = SearchSettings(), TrialSettings()
MODEL, FORECAST, ENCODING = ModelSettings(), ForecastSettings(), EncodingSettings()
