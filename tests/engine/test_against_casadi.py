"""Problems without a closed form, against Ipopt on the whole nonlinear problem."""

import numpy as np
import pytest
from support.solving import converged, solve_named

ca = pytest.importorskip("casadi")


def optimum(rates, start, end, duration, segments, limits, guess):
    """Multiple shooting with a first-order hold. The last state is the running cost."""
    size, controls = len(start) + 1, len(limits) - len(start)
    x, first, last = ca.SX.sym("x", size), ca.SX.sym("a", controls), ca.SX.sym("b", controls)
    share = ca.SX.sym("share")
    slope = duration / segments * ca.vertcat(*rates(x, first + (last - first) * share))
    system = {"x": x, "t": share, "p": ca.vertcat(first, last), "ode": slope}
    options = {"number_of_finite_elements": 4, "simplify": True}
    step = ca.integrator("step", "rk", system, 0, 1, options).map(segments)
    opti = ca.Opti()
    states, held = opti.variable(size, segments + 1), opti.variable(controls, segments + 1)
    reached = step(x0=states[:, :-1], p=ca.vertcat(held[:, :-1], held[:, 1:]))["xf"]
    opti.subject_to([states[:, 1:] == reached, states[:, 0] == [*start, 0]])
    if end:
        opti.subject_to(states[:-1, -1] == end)
    both = ca.vertcat(states[:-1, :], held)
    for row, (low, high) in enumerate(limits):
        opti.subject_to(opti.bounded(low, both[row, :], high))
    opti.set_initial(states[:-1, :], np.linspace(start, end or start, segments + 1).T)
    opti.set_initial(held, guess)
    opti.minimize(states[-1, -1])
    opti.solver("ipopt", {"expand": True, "print_time": False}, {"print_level": 0, "sb": "yes"})
    return opti.solve().value(states[-1, -1])


FREE = (-1e3, 1e3)


def cart_pole(x, u):
    sine, cosine = ca.sin(x[2]), ca.cos(x[2])
    mass, push = 1 + 0.3 * sine**2, u[0] + 0.15 * sine * x[3] ** 2
    swing = -(push * cosine + 1.3 * 9.81 * sine) / (0.5 * mass)
    return x[1], (push + 0.3 * 9.81 * cosine * sine) / mass, x[3], swing, u[0] ** 2


def van_der_pol(x, u):
    return (1 - x[1] ** 2) * x[0] - x[1] + u[0], x[0], x[0] ** 2 + x[1] ** 2 + u[0] ** 2


def parking(x, u):
    return u[0] * ca.cos(x[2]), u[0] * ca.sin(x[2]), u[1], u[0] ** 2 + u[1] ** 2


CASES = {
    "cart_pole": (cart_pole, [0] * 4, [1, 0, np.pi, 0], 2, [(-2, 2), FREE, FREE, FREE, (-20, 20)]),
    "van_der_pol": (van_der_pol, [0, 1], None, 10, [(-0.25, 1e3), FREE, (-1, 1)]),
    "parking": (parking, [0] * 3, [0, 1, 0], 1, [FREE] * 5),
}


@pytest.mark.parametrize("name", CASES)
def test_the_grids_optimum_is_found(name):
    rates, start, end, duration, limits = CASES[name]
    expected = optimum(rates, start, end, duration, 50, limits, guess=0.1)
    assert converged(solve_named(name, segments=50)).objective == pytest.approx(expected, rel=1e-5)
