"""The references of `robot_lift` and `fast_charge`, by CasADi and Ipopt.

Both are solved by three-point Radau collocation, with the controls and the algebraic variables at
the collocation points. The arm's equations are derived here from its Lagrangian, so they check the
shipped model's mass matrix too. Run: python benchmarks/equations_peer.py
"""

from collections.abc import Callable
from typing import Any

import casadi as ca
import numpy as np
from scipy.interpolate import PchipInterpolator

INTERVALS = 200


def collocated(
    problem: Any, residual: Callable[..., Any], guess: Any, others: int, duration: Any
) -> tuple[Any, Any, Any]:
    """States and other variables for which `residual(x, x', others)` is 0, and quadrature weights.

    `guess` holds the states at the two ends, as columns. The first is also imposed.
    """
    slopes, _, weights = ca.collocation_coeff(ca.collocation_points(3, "radau"))
    states = problem.variable(len(guess), 3 * INTERVALS + 1)
    rest, step = problem.variable(others, 3 * INTERVALS), duration / INTERVALS
    for first in range(0, 3 * INTERVALS, 3):
        rates = states[:, first : first + 4] @ slopes / step
        for j in range(3):
            at = states[:, first + j + 1], rates[:, j], rest[:, first + j]
            problem.subject_to(residual(*at) == 0)
    problem.subject_to(states[:, 0] == guess[:, 0])
    problem.set_initial(states, np.linspace(*guess.T, 3 * INTERVALS + 1).T)
    quiet = {"print_level": 0, "sb": "yes", "tol": 1e-10}
    problem.solver("ipopt", {"print_time": False, "expand": True}, quiet)
    return states, rest, ca.repmat(weights, INTERVALS) * step


def robot_lift() -> float:
    angle, speed, acceleration, torque = (ca.SX.sym(name, 3) for name in "qwau")
    lagrangian, place = 0, ca.SX.zeros(2)
    for i, (length, mass) in enumerate([(0.5, 3), (0.4, 2), (0.3, 1)]):
        place = place + length * ca.vertcat(ca.sin(angle[i]), -ca.cos(angle[i]))
        lagrangian += mass * (ca.sumsqr(ca.jtimes(place, angle, speed)) / 2 - 9.81 * place[1])
    momentum = ca.gradient(lagrangian, speed)
    work = ca.dot(torque, angle - ca.vertcat(0, angle[:2]))
    change = ca.jtimes(momentum, angle, speed) + ca.jtimes(momentum, speed, acceleration)
    imbalance = change - ca.gradient(lagrangian + work, angle)
    forces = ca.Function("forces", [angle, speed, acceleration, torque], [imbalance])

    def residual(x: Any, rate: Any, u: Any) -> Any:
        return ca.vertcat(rate[:3] - x[3:], forces(x[:3], x[3:], rate[3:], u))

    problem, ends = ca.Opti(), np.array([[0, np.pi / 2]] * 3 + [[0, 0]] * 3)
    x, u, weights = collocated(problem, residual, ends, 3, 1.0)
    problem.subject_to([x[:, -1] == ends[:, 1], problem.bounded(-30, ca.vec(u), 30)])
    problem.minimize((ca.sum1(u**2) + 25 * ca.sum1(x[3:, 1:] ** 2)) @ weights)
    return float(problem.solve().value(problem.f))


def fast_charge() -> float:
    """In minutes."""
    table = PchipInterpolator([0, 0.1, 0.3, 0.6, 0.8, 1], [3, 3.45, 3.62, 3.82, 4, 4.2])

    def residual(x: Any, rate: Any, others: Any) -> Any:
        (charge, kelvin), (volts, current, overpotential) = ca.vertsplit(x), ca.vertsplit(others)
        rest = 0
        for knot, cubic in zip(table.x.tolist(), table.c.T.tolist(), strict=False):
            rest = ca.if_else(charge >= knot, ca.polyval(ca.DM(cubic), charge - knot), rest)
        exchange = 2 * ca.exp(4000 * (1 / 298 - 1 / kelvin))
        return ca.vertcat(
            volts - rest - overpotential - 0.03 * current,
            current - 2 * exchange * ca.sinh(overpotential / (2 * 86.17e-6 * kelvin)),
            9000 * rate[0] - current,
            45 * rate[1] - current * (volts - rest) + 0.12 * (kelvin - 298),
        )

    problem = ca.Opti()
    seconds = problem.variable()
    x, others, _ = collocated(problem, residual, np.array([[0.1, 0.8], [298, 308]]), 3, seconds)
    problem.set_initial(seconds, 900)
    problem.set_initial(others[0, :], 4)
    problem.subject_to([x[0, -1] == 0.8, x[1, :] <= 311, seconds >= 300])
    problem.subject_to(problem.bounded(3, others[0, :], 4.2))
    problem.subject_to(problem.bounded(0, others[1, :], 8))
    problem.minimize(seconds)
    return float(problem.solve().value(seconds)) / 60


if __name__ == "__main__":
    print(f"robot_lift {robot_lift():.7g}\nfast_charge {fast_charge():.7g}")
