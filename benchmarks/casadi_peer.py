"""What a user would write instead: CasADi's Opti with Ipopt, scaled by hand.

    python benchmarks/casadi_peer.py MODEL SEGMENTS SUBSTEPS

It is RK4 multiple shooting with the grid, first-order hold and guess of the shipped model of that
name. It prints the objective, as that model writes it, and the CPU seconds spent inside Ipopt.
"""

import json
import sys
from functools import partial

import casadi as ca
import numpy as np


def segment_end(rates, states, controls, substeps):
    """RK4 over one segment. `rates(x, u, s)` is per unit of time; s is in 0..1."""
    count = states.shape[1] - 1
    start, first, last = (ca.SX.sym("v", each.shape[0]) for each in (states, controls, controls))
    begin, span = ca.SX.sym("begin"), ca.SX.sym("span")

    def slope(x, share):
        held = first + (last - first) * share
        return span / (count * substeps) * rates(x, held, begin + share / count)

    x = start
    for i in range(substeps):
        k1 = slope(x, i / substeps)
        k2 = slope(x + k1 / 2, (i + 0.5) / substeps)
        k3 = slope(x + k2 / 2, (i + 0.5) / substeps)
        k4 = slope(x + k3, (i + 1) / substeps)
        x = x + (k1 + 2 * k2 + 2 * k3 + k4) / 6
    return ca.Function("step", [start, first, last, begin, span], [x], {"cse": True})


def shoot(opti, substeps, rates, states, controls, duration):
    """Tie neighbouring nodes."""
    count = states.shape[1] - 1
    step = segment_end(rates, states, controls, substeps).map(count)
    begins = np.arange(count)[None] / count
    ends = step(states[:, :-1], controls[:, :-1], controls[:, 1:], begins, duration)
    opti.subject_to(states[:, 1:] == ends)


def earth_mars(opti, s, tie, boxed=False):
    length = 1.496e11
    speed = np.sqrt(1.32712440018e20 / length)
    push, exhaust = 0.2 / 250 * length / speed**2, 1500 * 9.80665 / speed
    x, u = opti.variable(5, len(s)), opti.variable(2, len(s))

    def rates(x, u, _):
        thrust = push * u[0] * ca.vertcat(ca.cos(u[1]), ca.sin(u[1]))
        return ca.vertcat(x[2:4], thrust - x[:2] / ca.norm_2(x[:2]) ** 3, -push * u[0] / exhaust)

    tie(rates, x, u, 240 * 86400 * speed / length)
    opti.subject_to(x[:, 0] == [1, 0, 0, 29780 / speed, 0])
    opti.subject_to(x[:4, -1] == [-1.5, 0, 0, -24320 / speed])
    opti.subject_to([opti.bounded(-1.6, x[4, 1:], 0), u[0, :] >= 0, u[0, :] <= ca.exp(-x[4, :])])
    radius, angle = 1 + s / 2, np.pi * s
    ring = np.array([np.cos(angle), np.sin(angle), -np.sin(angle), np.cos(angle)])
    opti.set_initial(x, np.vstack([ring[:2] * radius, ring[2:] / np.sqrt(radius), -0.3 * s]))
    opti.set_initial(u, np.vstack([0.5 + 0 * s, angle + np.pi / 2]))
    if boxed:
        opti.subject_to(opti.bounded(angle[None] - 1, u[1, :], angle[None] + np.pi + 1))
    opti.minimize(-len(s) * x[4, -1])  # Ipopt does better with a cost that grows with the grid
    return x[4, -1]


def earth_mars_boxed(opti, s, tie):
    """With help that quscp does not get: the thrust angle is kept near its guess."""
    return earth_mars(opti, s, tie, boxed=True)


def orbit_raising(opti, s, tie):
    x, u = opti.variable(3, len(s)), opti.variable(1, len(s))

    def rates(x, u, s):
        r, vr, vt = ca.vertsplit(x)
        a = 0.1405 / (1 - 0.0749 * 3.32 * s)
        return ca.vertcat(vr, vt**2 / r - 1 / r**2 + a * ca.sin(u), -vr * vt / r + a * ca.cos(u))

    tie(rates, x, u, 3.32)
    opti.subject_to([x[:, 0] == [1, 0, 1], x[1, -1] == 0, x[2, -1] == ca.sqrt(1 / x[0, -1])])
    opti.set_initial(x, np.outer([1, 0, 1], 1 + 0 * s))
    opti.set_initial(u, 0.5 + 5 * s)
    opti.minimize(-len(s) * x[0, -1])
    return x[0, -1]


def goddard(opti, s, tie):
    x, u, duration = opti.variable(3, len(s)), opti.variable(1, len(s)), opti.variable()

    def rates(x, u, _):
        h, v, m = ca.vertsplit(x)
        return ca.vertcat(v, (u - 310 * v**2 * ca.exp(-500 * (h - 1))) / m - 1 / h**2, -2 * u)

    tie(rates, x, u, duration)
    opti.subject_to([x[:, 0] == [1, 0, 1], x[2, -1] == 0.6, duration >= 0])
    opti.subject_to([x[0, 1:] >= 1, x[1, 1:] >= 0, opti.bounded(0, u, 3.5)])
    opti.set_initial(x, np.vstack([1 + 0 * s, 0 * s, 1 - 0.4 * s]))
    opti.set_initial(u, 1.75)
    opti.set_initial(duration, 0.2)
    opti.minimize(-100 * x[0, -1])
    return x[0, -1]


def shuttle_reentry(opti, s, tie):
    x, u, duration = opti.variable(6, len(s)), opti.variable(2, len(s)), opti.variable()
    degree, mass = np.pi / 180, 203000 / 32.174

    def rates(x, u, _):
        h, v, theta, gamma, psi = 1e5 * x[0], 1e4 * x[1], x[3], x[4], x[5]
        radius, attack, bank = 20902900 + h, u[0] / degree, u[1]
        g, force = 0.14076539e17 / radius**2, 0.002378 * ca.exp(-h / 23800) * v**2 * 1345 / mass
        lift = force * (-0.20704 + 0.029244 * attack)
        drag = force * (0.07854 - 0.61592e-2 * attack + 0.621408e-3 * attack**2)
        turn = v / radius * ca.cos(gamma)
        return ca.vertcat(
            v * ca.sin(gamma) / 1e5,
            (-drag - g * ca.sin(gamma)) / 1e4,
            turn * ca.sin(psi) / ca.cos(theta),
            turn * ca.cos(psi),
            lift * ca.cos(bank) / v + turn - g / v * ca.cos(gamma),
            lift * ca.sin(bank) / (v * ca.cos(gamma)) + turn * ca.sin(psi) * ca.tan(theta),
        )

    first = np.array([2.6, 2.56, 0, 0, -degree, 90 * degree])
    last = np.array([0.8, 0.25, 75 * degree, 25 * degree, -5 * degree, 10 * degree])
    tie(rates, x, u, 1000 * duration)
    opti.subject_to([x[:, 0] == first, x[[0, 1, 4], -1] == last[[0, 1, 4]], duration >= 0])
    opti.subject_to([x[0, :] >= 0, opti.bounded(-89 * degree, ca.vec(x[3:5, :]), 89 * degree)])
    opti.subject_to(opti.bounded(-90 * degree, u[0, :], 90 * degree))
    opti.subject_to(opti.bounded(-89 * degree, u[1, :], degree))
    opti.set_initial(x, first[:, None] + np.outer(last - first, s))
    opti.set_initial(u, degree * np.vstack([17.4 + 0 * s, -75 * (1 - s)]))
    opti.set_initial(duration, 2)
    opti.minimize(-x[3, -1])
    return x[3, -1]


PROBLEMS = earth_mars, earth_mars_boxed, orbit_raising, goddard, shuttle_reentry
MODELS = {each.__name__: each for each in PROBLEMS}


def solve(name, segments, substeps):
    opti = ca.Opti()
    objective = MODELS[name](opti, np.linspace(0, 1, segments + 1), partial(shoot, opti, substeps))
    plugin = {"expand": True, "print_time": False, "record_time": True}
    opti.solver("ipopt", plugin, {"print_level": 0, "sb": "yes"})
    solution = opti.solve()
    seconds = solution.stats()["t_proc_total"]
    return {"objective": {"value": solution.value(objective)}, "solve_seconds": seconds}


if __name__ == "__main__":
    print(json.dumps(solve(sys.argv[1], int(sys.argv[2]), int(sys.argv[3]))))
