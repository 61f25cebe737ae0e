"""Parameters of --method published. Sizes are in the scaled variables; see docs/paper.md."""

from dataclasses import dataclass
from typing import Any

from quscp_dsl.options.declare import option


def _number(default: float | None, help: str, minimum: float = 1e-15, maximum: float = 1e15) -> Any:
    return option(default, float, help, minimum=minimum, maximum=maximum, in_model=True)


def _count(default: int, help: str) -> Any:
    return option(default, int, help, minimum=1, maximum=10_000, in_model=True, metavar="K")


@dataclass(frozen=True)
class PublishedOptions:
    # The paper's table.
    defect_price: float = _number(1000.0, "kappa: the price of virtual controls")
    control_weight: float = _number(100.0, "tau: a control's weight in the trust region")
    first_radius: float = _number(2500.0, "R0: the first trust radius")
    radius_shrink: float = _number(1.5, "a: divides the radius after a poor step", 1.001, 1000)
    radius_growth: float = _number(1.5, "b: multiplies the radius after a good step", 1, 1000)
    reject_ratio: float = _number(0.01, "r0: a step below this ratio is rejected", 0, 1)
    shrink_ratio: float = _number(0.5, "r1: the radius shrinks below this ratio", 0, 1)
    grow_ratio: float = _number(0.95, "r2: the radius grows from this ratio", 0, 1)
    stop_violation: float = _number(1e-10, "epsilon_c: success needs a violation this small")
    stop_improvement: float = _number(1e-4, "epsilon_w: and an improvement this small")
    stop_step: float = _number(1e-8, "epsilon_x: give up at a step this small")
    stop_radius: float = _number(1e-4, "epsilon_R: give up at a radius this small")

    # What the paper leaves open.
    constraint_price: float = _number(1000.0, "theta: the price of a violated constraint")
    angle_weight: float = _number(20.0, "multiplies tau for an angle, in Problem 1")
    cost_weight: float | None = _number(
        None,
        "the objective's factor in Problem 1 and the ratio test; default 16, and less if "
        "virtual controls remain",
    )
    penalty_cost_weight: float = _number(1e-6, "the objective's factor in Problems 2 and 3")
    qup_penalty: float = _number(1e12, "rho1 and rho2 of Problem 2, over the objective's factor")
    penalty_margin: float = _number(1.5, "zeta: the safety factor of the penalty rule", 1, 1e6)
    trust_penalty_growth: float = _number(
        10.0, "zeta_r: multiplies rho3 after a step outside the trust region", 1.1, 1e6
    )
    feasible_steps: float | None = _number(
        None,
        "delta: the largest residual of a feasible sample, in grid steps; default 3 on hybrid "
        "and lattice, else 8",
        0.01,
        1e6,
    )
    first_box: float = _number(1.0, "the width of a subproblem's first box, at most", 1e-12, 1e6)
    box_shrink: float | None = _number(
        None,
        "beta: multiplies the box at each refinement; default 0.2 on hybrid and lattice, 0.5 on "
        "qpu, else 0.4",
        0.01,
        0.99,
    )
    least_box: float = _number(1e-10, "W_min: the narrowest box", maximum=1)
    box_tolerance: float = _number(
        0.2, "refine until the grid step is at most this share of the first", 1e-12, 1
    )
    residual_share: float = _number(
        0.01, "refine until the residuals cost at most this share of the step's predicted gain"
    )
    edge_share: float = _number(
        0.3, "a sample at the edge widens the box only if the box is this share of the step", 0
    )
    box_patience: int = _count(2, "end a refinement after this many rejected shrinks")
    averaged_share: float | None = option(
        None,
        float,
        "the share of a call's samples, lowest energy first, whose mean is taken; default 0.25 on "
        "qpu, else 0, which takes one sample",
        in_repr=False,
        minimum=0,
        maximum=1,
        in_model=True,
    )
    box_calls: int = _count(30, "the most sampler calls for one subproblem")
