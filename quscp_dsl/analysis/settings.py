"""The tuning numbers of standard errors and sensitivities."""

from dataclasses import dataclass


@dataclass(frozen=True)
class FitSettings:
    """How the covariance of a least-squares fit is found, and when it earns a warning."""

    # A problem that leaves more directions open than this gets no standard errors.
    most_unknowns: int = 300
    # The step of the residuals' central differences, in scaled variables.
    step: float = 1e-4
    # A singular value below this share of the largest counts as zero.
    rank: float = 1e-6
    # An unknown is undetermined if it has over this share in a direction that moves no residual.
    undetermined: float = 1e-4
    # An unknown is nearly dependent on the others if its multiple correlation with them is larger.
    correlation: float = 0.99


@dataclass(frozen=True)
class SensitivitySettings:
    """How far a param is moved to each side, and how well the problem is then solved."""

    # The first step, as a share of the param's value, or of its unit if the value is zero.
    step: float = 1e-3
    # The step is changed until the states and free variables move by at most this many scales,
    most_move: float = 1e-2
    # and, for a param that is zero, by at least this many.
    least_move: float = 1e-5
    # The most steps that are tried.
    tries: int = 4
    # The stationarity that each solve aims for, and the most iterations that it may take.
    stationarity: float = 1e-9
    iterations: int = 40
    # The optimum that is solved for again must be within this share of the result's objective.
    same_objective: float = 1e-3


FIT, SENSITIVITY = FitSettings(), SensitivitySettings()
