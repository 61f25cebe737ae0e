"""The shipped `landing_6dof`, written again for CasADi and Ipopt. It gives the tests' reference.

python benchmarks/landing_peer.py [SEGMENTS]
"""

import sys

import casadi as ca
import numpy as np


def landing_by_casadi(segments):
    """Multiple shooting in tonnes, metres and seconds, with the limits at the nodes."""
    inertia = np.array([[4, 0, 0.15], [0, 4.2, -0.1], [0.15, -0.1, 2.5]])
    x, first, last = ca.SX.sym("x", 14), ca.SX.sym("a", 3), ca.SX.sym("b", 3)
    share, length = ca.SX.sym("share"), ca.SX.sym("length")
    thrust, scalar, axis, spin = first + (last - first) * share, x[7], x[8:11], x[11:]
    turned = thrust + 2 * ca.cross(axis, ca.cross(axis, thrust) + scalar * thrust)
    torque = ca.cross(ca.DM([0, 0, -1.5]), thrust) - ca.cross(spin, inertia @ spin)
    rates = ca.vertcat(
        *(-ca.norm_2(thrust) / 2200, x[4:7], turned / x[0] - ca.DM([0, 0, 1.62])),
        *(-ca.dot(axis, spin) / 2, (scalar * spin + ca.cross(axis, spin)) / 2),
        np.linalg.inv(inertia) @ torque,
    )
    system = {"x": x, "t": share, "p": ca.vertcat(first, last, length), "ode": length * rates}
    options = {"number_of_finite_elements": 6, "simplify": True}
    step = ca.integrator("step", "rk", system, 0, 1, options).map(segments)
    opti = ca.Opti()
    X, T, duration = (
        opti.variable(14, segments + 1),
        opti.variable(3, segments + 1),
        opti.variable(),
    )
    inputs = ca.vertcat(T[:, :-1], T[:, 1:], ca.repmat(duration / segments, 1, segments))
    start = [3, 200, 60, 400, -15, 5, -20, 1, *[0] * 6]
    end = [2.9, 0, 0, 0, 0, 0, -1, 1, *[0] * 6]
    held = [1, 2, 3, 4, 5, 6, 8, 9, 11, 12, 13]
    opti.subject_to([X[:, 1:] == step(x0=X[:, :-1], p=inputs)["xf"], X[:, 0] == start])
    opti.subject_to([X[held, -1] == np.array(end)[held], opti.bounded(10, duration, 80)])
    opti.subject_to(opti.bounded(3**2, ca.sum1(T**2), 12**2))
    opti.subject_to(ca.sum1(T[:2, :] ** 2) <= (np.tan(np.radians(10)) * T[2, :]) ** 2)
    opti.subject_to(ca.sum1(X[8:10, :] ** 2) <= np.sin(np.radians(45 / 2)) ** 2)
    opti.subject_to(ca.sum1(X[1:3, :-1] ** 2) * np.tan(np.radians(20)) ** 2 <= X[3, :-1] ** 2)
    opti.subject_to([T[2, :] >= 0, X[3, :-1] >= 0])
    opti.set_initial(X, np.linspace(start, end, segments + 1).T)
    opti.set_initial(T[2, :], 6)
    opti.set_initial(duration, 30)
    opti.minimize(1000 * (3 - X[0, -1]))
    opti.solver("ipopt", {"print_time": False}, {"print_level": 0, "sb": "yes"})
    return 1000 * (3 - opti.solve().value(X[0, -1]))


if __name__ == "__main__":
    print(f"{landing_by_casadi(int(sys.argv[1]) if sys.argv[1:] else 16):.6f} kg of fuel")
