"""The tuning numbers of the convex back ends. Sizes are in the scaled variables."""

from dataclasses import dataclass


@dataclass(frozen=True)
class ClarabelSettings:
    tolerance: float = 1e-10  # of the duality gap and of feasibility
    screened_size: int = 300  # from this many variables, far bounds are left out at first
    far_control_bound: float = 0.9  # a control's step seldom goes so far in a large problem
    far_state_bound: float = 0.05  # a state moves much less than a control


@dataclass(frozen=True)
class CuttingPlaneSettings:
    rounds: int = 60  # for one subproblem, at most
    patience: int = 4  # rounds that do not halve the error, after which `acceptable` will do
    first_zoom: float = 1e3  # the magnification of the first correction
    most_zoom: float = 1e4  # and of any correction
    tolerance: float = 1e-9  # of the optimality conditions
    acceptable: float = 1e-6  # the same, over the largest linear cost, once rounds stop gaining
    same_plane: float = 1e-2  # a new plane replaces those within this angle, which confuse solvers


CLARABEL = ClarabelSettings()
CUTTING_PLANES = CuttingPlaneSettings()
