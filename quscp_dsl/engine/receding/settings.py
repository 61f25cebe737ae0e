"""The tuning numbers of a controller. Variables, rows and the cost are scaled as in a solve."""

from dataclasses import dataclass


@dataclass(frozen=True)
class RecedingSettings:
    """When the fast path's iteration ends, and what it does on the way."""

    # The error allowed in an integration step, and about the most steps in a segment.
    integration: float = 1e-7
    most_steps: int = 200
    # A whole step that moves no variable by more than this is the last, since the error after a
    # Newton step is of the order of its square,
    last_step: float = 0.02
    # or by more than this if its Hessian was damped, which makes convergence only linear,
    last_damped_step: float = 1e-3
    # provided that it leaves no defect or row further than this from what it predicted.
    violation: float = 1e-3
    # After this many steps the engine takes over.
    iterations: int = 60
    # Other starts are tried if it took more steps than this, from a measurement so far off plan.
    many_iterations: int = 8
    upset: float = 0.1
    # Two of them have the controls moved by this much.
    push: float = 0.1
    # A step is halved until it is accepted, at most this often.
    halvings: int = 8
    # The merit function weighs each violation by this multiple of its multiplier.
    merit_margin: float = 1.5
    # A step is also accepted if the sum of violations falls by this share of the step's length.
    least_fall: float = 0.1
    # The price of a unit violation of a limit on the states, over the cost's slope.
    soft_price: float = 1e4
    # The same for a limit that holds a control.
    hard_price: float = 1e7
    # A row has given way if it is violated by more than this.
    given_way: float = 1e-5
    # The weight of the squared violations in the engine's soft problem.
    soft_weight: float = 1e4
    # They begin this far inside an inequality, so that a plan which can meet it does.
    soft_margin: float = 1e-3
    # From a soft plan that breaks no row by more than this, the hard problem is tried once more.
    nearly_met: float = 1e-2
    # A measurement that breaks a limit by more than this makes the hard problem infeasible.
    outside: float = 1e-9
    # The scales are renewed when a state moves by this many of them.
    outgrown: float = 10.0


@dataclass(frozen=True)
class StageQpSettings:
    """The interior-point method. Multipliers and curvatures are over the cost's slope."""

    iterations: int = 60
    # It ends when the mean product of a slack and its multiplier is below this,
    complementarity: float = 1e-9
    # and the residuals of the linear equations are this share of the first ones.
    residual: float = 1e-7
    # The least first slack, and the first product of a slack and its multiplier.
    first_slack: float = 0.1
    first_product: float = 0.01
    # This is added to 1 / D, so that the recursion keeps six digits. It moves no solution.
    least_softness: float = 1e-10
    # A step goes at most this share of the way to the boundary.
    to_boundary: float = 0.995
    # This is added to the curvature of each control, so that an idle one stays where it is.
    damping: float = 1e-9
    # If the Hessian is not convex, rows that were active first get this curvature across them.
    augmentation: float = 10.0
    # A row was active if its multiplier was above this.
    active: float = 1e-6
    # If that is not enough, every variable gets this curvature, then so many times more, and so on.
    first_damping: float = 1e-6
    damping_growth: float = 3.0
    dampings: int = 40


RECEDING, STAGE_QP = RecedingSettings(), StageQpSettings()
