"""The tuning numbers of the convex back ends.

Steps, slacks and violations are in scaled variables and rows, which are of order 1. Costs are in
the scaled cost. A size is a number of variables.
"""

from dataclasses import dataclass


@dataclass(frozen=True)
class ClarabelSettings:
    """How `clarabel_backend` makes its tries."""

    # Clarabel's tolerance on the duality gap and on feasibility, in the careful tries.
    tolerance: float = 1e-10
    # The same tolerance in the quick first try, whose answer must still pass our own check.
    quick_tolerance: float = 1e-8
    # A step that lowers the cost by less than this may be the run's last, so the quick try's answer
    # is not accepted for it.
    least_gain: float = 1e-7
    # The largest Hessian entry that is passed on as it is. A cost with a larger one is scaled down.
    usual_curvature: float = 100.0
    # The cost is then divided by (largest entry / `usual_curvature`) to this power. With a power of
    # 1, the cost's other terms would sink below the tolerance.
    curvature_power: float = 0.7
    # From this size on, a quick try without the distant bounds comes first.
    screened_size: int = 300
    # From this size on, the time limit and Ctrl-C are looked at after each of Clarabel's
    # iterations.
    watched_size: int = 5000
    # The quick try leaves out a control's trust-region bound if it is at least this far away.
    far_control_bound: float = 0.9
    # The same distance for the bounds of other variables, which move much less than controls do.
    far_state_bound: float = 0.05


@dataclass(frozen=True)
class PiqpSettings:
    """How much work PIQP is given. A call of it cannot be interrupted."""

    # PIQP's absolute and relative tolerance on the residuals and the duality gap.
    tolerance: float = 1e-10
    # The most iterations of one call. PIQP needs 10 to 20, or else seldom ends at all.
    most_iterations: int = 40
    # A subproblem for which `most_work` allows fewer iterations than this is left to Clarabel.
    least_iterations: int = 16
    # The most multiplications of one call, which take about a second.
    most_work: float = 2.5e9


@dataclass(frozen=True)
class WorkingSetSettings:
    """When `auto.active_set` is tried, and how long it goes on."""

    # The least size for which the steps are tried. PIQP solves a smaller subproblem about as soon.
    least_size: int = 200
    # A constraint with less slack than this at the iterate starts in the working set.
    touching: float = 1e-6
    # A step ends at the first constraint that it meets. Every constraint that it would meet within
    # this multiple of that length joins the working set too.
    soon: float = 3.0
    # The most steps, and so factorisations, for one subproblem.
    most_steps: int = 9
    # The search is given up if the working set has more wrong members than this for each step left.
    changes_per_step: int = 8


@dataclass(frozen=True)
class CertificateSettings:
    """The tolerances with which `certificates` accepts a solver's answer."""

    # The violation that any row may have. It is a fifth of what the engine allows.
    violation: float = 2e-10
    # A row may be violated by this share of the step's largest entry as well.
    step_share: float = 1e-8
    # The duality gap that any answer may have. It is a tenth of the engine's stationarity
    # tolerance.
    gap: float = 1e-7
    # The gap may be larger by this share of the step's change in cost.
    cost_share: float = 1e-6
    # For a step whose largest entry exceeds this, only a part of this length counts in
    # `cost_share`.
    long_step: float = 100.0
    # If the largest multiplier exceeds this, `gap` grows in proportion to it.
    ordinary_multiplier: float = 100.0
    # The least violation that a proof of infeasibility must show. Clarabel judges a narrower miss.
    least_infeasibility: float = 1e-7


@dataclass(frozen=True)
class CuttingPlaneSettings:
    """How `cutting_planes` goes through its rounds."""

    # The most rounds, each one call of the QP solver, for one subproblem.
    rounds: int = 60
    # After this many rounds that do not halve the error, an `acceptable` answer is returned.
    patience: int = 4
    # The factor by which the first correction is magnified. It is also the least after a success.
    first_zoom: float = 1e3
    # The largest such factor. More would magnify the rounding errors of the rows too far.
    most_zoom: float = 1e4
    # The error in the optimality conditions at which the rounds end.
    tolerance: float = 1e-9
    # The largest error of an answer that counts as solved, as a share of the largest entry of the
    # cost's gradient, or of 1.
    acceptable: float = 1e-6


@dataclass(frozen=True)
class OutsideSettings:
    """The time that one of Pyomo's solvers is given before its process is killed."""

    # Seconds to load the solver, find its licence and solve two trial problems.
    start_seconds: float = 120.0
    # Seconds for an executable to print its version.
    version_query: float = 15.0
    # Seconds for one subproblem, when the run has no time limit.
    least_solve: float = 300.0
    # Seconds for each variable of a subproblem, if that comes to more than `least_solve`.
    per_variable: float = 0.05


OUTSIDE = OutsideSettings()
CLARABEL = ClarabelSettings()
PIQP = PiqpSettings()
WORKING_SET = WorkingSetSettings()
CERTIFICATES = CertificateSettings()
CUTTING_PLANES = CuttingPlaneSettings()
