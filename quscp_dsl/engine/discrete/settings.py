"""The tuning numbers of the search for a schedule."""

from dataclasses import dataclass


@dataclass(frozen=True)
class SearchSettings:
    most_calls: int = 60  # of the sampler, for each of --starts
    patience: int = 20  # calls in a row without a better schedule, which end the search
    least_gain: float = 1e-7  # of the objective: a smaller one does not renew the patience
    pool: int = 24  # the best schedules, kept as centres and for their stretches
    solved: int = 3  # samples of one call for which the continuous variables are solved
    simulated: int = 24  # those that are simulated, where there are no continuous variables
    interior: float = 0.02  # of its range: how far inside it a first relaxed solve keeps a control
    gated_starts: int = 2  # the least guesses of that solve, which has many local optima
    open_columns: int = 1200  # the most decisions in one quadratic model
    refinements: int = 5  # doublings of the grid for --tolerance, at most
    most_refined: int = 2000  # segments that those may lead to
    usable: float = 1e-6  # the largest violation of a relaxed solution that is searched from


@dataclass(frozen=True)
class TrialSettings:
    iterations: int = 25  # of the solve for one schedule's continuous variables
    final_iterations: int = 200  # of that for the best
    nearly_feasible: float = 1e-3  # a violation at which a hopeless solve may be given up
    tether: float = 0.3  # scales from the relaxed path, at which a diverging one is held
    spare_steps: int = 40  # of the integrator in a segment, beside a multiple of the relaxed path's
    projections: int = 50  # of the free times onto the dwell rules, at most


@dataclass(frozen=True)
class ModelSettings:
    active: float = 1e-5  # a multiplier, times the nodes, above which a limit counts as active
    weights: tuple[float, float] = (3.0, 300.0)  # range of the weight on squared active limits
    damping: float = 1e-2  # over the nodes: the least curvature of a continuous variable
    margins: tuple[float, float] = (0.3, 10.0)  # range of that on limits that only a schedule moves
    most_limits: int = 400  # that get a term for each pair of bits


@dataclass(frozen=True)
class EncodingSettings:
    edit_bits: int = 96  # of one QUBO, unless the device takes fewer
    direct_bits: int = 160
    nearest_values: int = 5  # of one decision that have a bit each
    most_edits: int = 3000  # from which those bits are chosen
    shifts: tuple[int, ...] = (1, 2, 3)  # segments by which an edit moves a switch
    runs_shifted: int = 4  # neighbouring runs that one edit moves together, at most
    selection_noise: float = 0.7  # on the logarithm of an edit's score, so that calls differ
    # Ranges from which each call draws, in units of the centre's height above the relaxed value:
    rule_weights: tuple[float, float] = (0.3, 1.5)  # of a broken dwell or one-hot rule
    switch_prices: tuple[float, float] = (0.2, 3.0)  # of all the switches that are allowed
    slack_weights: tuple[float, float] = (0.05, 0.5)  # of a squared excess of switches


SEARCH, TRIAL = SearchSettings(), TrialSettings()
MODEL, ENCODING = ModelSettings(), EncodingSettings()
