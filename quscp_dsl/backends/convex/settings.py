"""The tuning numbers of the convex back ends. Sizes are in the scaled variables."""

from dataclasses import dataclass


@dataclass(frozen=True)
class ClarabelSettings:
    tolerance: float = 1e-10  # of the duality gap and of feasibility
    quick_tolerance: float = 1e-8  # the same in the first try, whose answer is checked
    least_gain: float = 1e-7  # of a step, for the first try to be enough
    last_step_error: float = 2.0  # otherwise its KKT error counts as at least this many tolerances
    usual_curvature: float = 100.0  # a cost whose Hessian has a larger entry is scaled down
    curvature_power: float = 0.7  # by this power of the excess: the whole would hide the rest
    screened_size: int = 300  # from this many variables, far bounds are left out at first
    watched_size: int = 5000  # from this many, the clock and Ctrl-C are heeded at each iteration
    far_control_bound: float = 0.9  # a control's step seldom goes so far in a large problem
    far_state_bound: float = 0.05  # a state moves much less than a control


@dataclass(frozen=True)
class PiqpSettings:
    """The work of an iteration is variables * band * (band + overhead), for a band matrix."""

    tolerance: float = 1e-10  # of the residuals and the duality gap
    most_iterations: int = 40  # it needs 10 to 20, or else seldom ends at all
    least_iterations: int = 16  # a subproblem so large that it would get fewer is left to Clarabel
    overhead: float = 60.0  # for each entry of the band, in multiplications
    most_work: float = 2.5e9  # of one call: about a second


@dataclass(frozen=True)
class WorkingSetSettings:
    least_size: int = 200  # variables: PIQP solves a smaller subproblem about as soon
    touching: float = 1e-6  # a constraint with less slack at the iterate starts in the working set
    least_multiplier: float = 1e-10  # a smaller one has no sign
    violation: float = 1e-10  # a constraint that is broken by less holds
    soon: float = 3.0  # times the way to the first broken constraint: those met by then join too
    most_steps: int = 9
    changes_per_step: int = 8  # more wrong constraints than this for each step left are hopeless
    shift: float = 1e-8  # of the KKT matrix's diagonal
    most_solves: int = 5  # with one factorisation, to refine its solution
    residual: float = 1e-12  # at which refinement ends
    clearly: float = 1e-4  # a violation that no refinement would remove


@dataclass(frozen=True)
class CertificateSettings:
    violation: float = 2e-10  # of a row: a fifth of what the engine allows
    step_share: float = 1e-8  # of the largest variable, that a row may be broken by besides
    gap: float = 1e-7  # a tenth of the stationarity that the engine asks for
    cost_share: float = 1e-6  # of the change in cost, that the gap may be besides
    long_step: float = 100.0  # of a longer one, only the gain over this length counts
    ordinary_multiplier: float = 100.0  # above it, the gap may grow with the largest multiplier
    distant: float = 1e3  # stands for an infinite bound in a proof of infeasibility
    least_infeasibility: float = 1e-7  # a narrower miss is left for Clarabel to judge


@dataclass(frozen=True)
class CuttingPlaneSettings:
    rounds: int = 60  # for one subproblem, at most
    patience: int = 4  # rounds that do not halve the error, after which `acceptable` will do
    first_zoom: float = 1e3  # the magnification of the first correction
    most_zoom: float = 1e4  # and of any correction
    tolerance: float = 1e-9  # of the optimality conditions
    acceptable: float = 1e-6  # the same, over the largest linear cost, once rounds stop gaining
    same_plane: float = 1e-2  # a new plane replaces those within this angle, which confuse solvers


@dataclass(frozen=True)
class OutsideSettings:
    """Seconds that one of Pyomo's solvers is given."""

    start_seconds: float = 120.0  # to start: to load, find a licence and solve two trial problems
    version_query: float = 15.0  # for an executable to print its version
    least_solve: float = 300.0  # for one subproblem, when the run has no time limit
    per_variable: float = 0.05  # or this for each of its variables, if that is more


OUTSIDE = OutsideSettings()
CLARABEL = ClarabelSettings()
PIQP = PiqpSettings()
WORKING_SET = WorkingSetSettings()
CERTIFICATES = CertificateSettings()
CUTTING_PLANES = CuttingPlaneSettings()
