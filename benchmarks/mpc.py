"""`Controller` beside CasADi's solvers, on three plants that get a kick half-way.

    python benchmarks/mpc.py [CASE ...] [--harder] [--memory STEPS]

The peers get the models of `mpc/` as CasADi expressions, by multiple shooting with Runge-Kutta
steps, and start from their last answer and multipliers, moved on by a period. Every controller runs
the same plant. Times are CPU milliseconds of a step, without the first. Use one BLAS thread.
"""

import argparse
import resource
import time
import warnings
from pathlib import Path
from typing import NamedTuple

import casadi
import numpy as np
import sympy

import quscp_dsl as quscp
from quscp_dsl.api import compiled
from quscp_dsl.compiler.instance import Instance


class Scenario(NamedTuple):
    case: str
    steps: int
    kick: dict  # by the state's component
    noise: tuple = (0.0,)  # the standard deviations of the measurement


USUAL = {
    "cstr": Scenario("cstr", 100, {0: 0.3, 1: -0.15, 2: -3}),
    "cart_pole": Scenario("cart_pole", 160, {3: 1.5}),
    "quadrotor": Scenario("quadrotor", 100, {3: 1.5, 4: 1, 5: -1}),
}
HARDER = [
    USUAL["cstr"]._replace(noise=(0.01, 0.01, 0.3, 0.3)),
    USUAL["cart_pole"]._replace(noise=(0.01, 0.01, 0.05, 0.05)),
    USUAL["cart_pole"]._replace(kick={3: 4.5}),
    USUAL["cart_pole"]._replace(kick={1: 3.0}),
    USUAL["quadrotor"]._replace(noise=(0.02,)),
    USUAL["quadrotor"]._replace(kick={3: 4.5, 4: 3, 5: -3}),
]
# The peers' Runge-Kutta steps in a period, the sizes of their variables, and their first controls.
PEER_SETUP = {
    "cstr": (2, (1, 1, 100, 100, 100, 2000), (15, -2000)),
    "cart_pole": (1, (1, 1, 1, 1, 10), (0,)),
    "quadrotor": (1, (1,) * 16, (2.45,) * 4),
}
QUIET = dict.fromkeys(("print_header", "print_iter", "print_info", "error_on_fail"), False)
PUSHES = {f"warm_start_{it}_push": 1e-6 for it in ("bound", "mult_bound", "slack_bound")}
WARM = PUSHES | {"warm_start_init_point": "yes", "mu_init": 1e-5, "tol": 1e-6}
SOLVERS = {
    "ipopt": {"ipopt": WARM | {"print_level": 0, "sb": "yes"}},
    "sqpmethod": {"qpsol": "qrqp", "qpsol_options": QUIET, "tol_du": 1e-5}
    | dict.fromkeys(("print_header", "print_iteration", "print_status"), False),
}


class Case:
    """A model of `mpc/`, whose objective is an integral times a constant, plus a final term."""

    def __init__(self, name):
        self.model = model = quscp.load(Path(__file__).parent / "mpc" / f"{name}.ocp")
        self.instance = instance = Instance(compiled(model))
        self.segments = model.options["segments"]
        self.period = np.ptp(instance.span(np.zeros(0))) / self.segments
        self.start = instance.constants[
            next(it.span for it in instance.model.params if it.name == "x0")
        ]
        self.substeps, self.sizes, self.first_controls = PEER_SETUP[name]

        def flat(groups, key="symbols"):
            return [symbol for group in groups for symbol in getattr(group, key)]

        (integral,), goal = model.integrals, model.objective.expression
        running = goal.diff(integral.symbol) * integral.integrand
        x, u = (casadi.SX.sym("v", len(flat(it))) for it in (model.states, model.controls))

        def function(expressions, states):
            names = [*flat(model.params), *states, *flat(model.controls)]
            made = sympy.lambdify(names, expressions, [vars(casadi)])
            values = made(*instance.constants.tolist(), *x.elements(), *u.elements())
            return casadi.Function("f", [x, u], [casadi.vertcat(*values)])

        self.rates = function([*flat(model.dynamics, "rates"), running], flat(model.states))
        self.final = function([goal.subs(integral.symbol, 0)], flat(model.states, "final"))

    def flow(self, substeps):
        """From the states and controls to the next states, with the period's cost below them."""
        x, u = self.rates.sx_in()
        reached, length = casadi.vertcat(x, 0), self.period / substeps
        for _ in range(substeps):
            slope, rise = casadi.SX.zeros(reached.shape), 0
            for advance, weight in ((0, 1), (0.5, 2), (0.5, 2), (1, 1)):
                slope = self.rates((reached + advance * length * slope)[:-1], u)
                rise += weight * slope
            reached = reached + length / 6 * rise
        return casadi.Function("flow", [x, u], [reached])


def peer(case, solver):
    """A controller by one of `SOLVERS`. Each column of its unknowns is a node."""
    count, sizes, nodes = len(case.start), np.array(case.sizes, float), case.segments + 1
    scaled = casadi.SX.sym("w", len(sizes), nodes)
    whole = casadi.diag(sizes) @ scaled
    x, u = whole[:count, :], whole[count:, :]
    reached = case.flow(case.substeps).map(nodes - 1)(x[:, :-1], u[:, :-1])
    measured = casadi.SX.sym("measured", count)
    gaps = casadi.diag(1 / sizes[:count]) @ (x - casadi.horzcat(measured, reached[:-1, :]))
    cost = casadi.sum2(reached[-1, :]) + case.final(x[:, -1], u[:, -1])
    problem = {"x": casadi.vec(scaled)[: count - len(sizes)], "p": measured, "f": cost}
    solve = casadi.nlpsol(
        "peer", solver, problem | {"g": casadi.vec(gaps)}, SOLVERS[solver] | {"print_time": False}
    )

    def at_nodes(values):
        return np.tile(values / sizes, nodes)[: count - len(sizes)]

    lower, upper = at_nodes(case.instance.lower), at_nodes(case.instance.upper)
    lower[:count], upper[:count] = -np.inf, np.inf
    given = {"lbx": casadi.DM(lower), "ubx": casadi.DM(upper), "lbg": 0, "ubg": 0}
    given["x0"] = at_nodes(np.append(case.start, case.first_controls))

    def step(states):
        found = solve(p=states, **given)
        for key, width in (("x", len(sizes)), ("lam_x", len(sizes)), ("lam_g", count)):
            values = found[key].full().ravel()
            given[f"{key}0"] = np.append(values[width:], values[-width:])
        return found["x"].full().ravel()[count : len(sizes)] * sizes[count:]

    return step


def ours(case):
    controller = quscp.Controller(case.model)
    places = {it.name: it.span if it.is_vector else it.start for it in case.instance.model.states}
    return lambda states: np.hstack(
        list(controller.step({name: states[own] for name, own in places.items()}).values())
    )


def closed_loop(case, scenario, step):
    """The cost along the plant, and the median and the worst time of a step."""
    plant, states, cost, times = case.flow(20), case.start.copy(), 0.0, []
    random, own = np.random.default_rng(0), case.instance.controls
    for number in range(scenario.steps):
        if number == scenario.steps // 2:
            states[list(scenario.kick)] += list(scenario.kick.values())
        measured = states + scenario.noise * random.standard_normal(len(states))
        began = time.process_time()
        controls = step(measured)
        times.append(1e3 * (time.process_time() - began))
        reached = plant(states, controls.clip(case.instance.lower[own], case.instance.upper[own]))
        states, cost = reached.full().ravel()[:-1], cost + float(reached[-1])
    return cost, np.median(times[1:]), max(times[1:])


def memory(steps):
    """The peak memory after a tenth of the steps and after all, under noise and changing params."""
    controller, random = quscp.Controller(Case("cart_pole").model), np.random.default_rng(0)
    for number in range(1, steps + 1):
        states = dict(zip(("p", "angle", "v", "rate"), random.normal(0, 0.01, 4), strict=True))
        controller.step(states, {"m": random.uniform(0.09, 0.11)} if number % 10 == 0 else None)
        if number in (steps // 10, steps):
            print(f"{number} steps: {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss} kB")


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("cases", nargs="*", default=list(USUAL))
    parser.add_argument("--harder", action="store_true", help="with noise, and larger kicks")
    parser.add_argument("--memory", type=int, metavar="STEPS")
    asked = parser.parse_args()
    warnings.simplefilter("ignore", quscp.QuscpWarning)
    if asked.memory:
        memory(asked.memory)
        return
    for scenario in HARDER if asked.harder else USUAL.values():
        if scenario.case in asked.cases:
            case = Case(scenario.case)
            print(scenario)
            steps = {name: peer(case, name) for name in (["ipopt"] if asked.harder else SOLVERS)}
            for name, step in {"quscp": ours(case), **steps}.items():
                cost, median, worst = closed_loop(case, scenario, step)
                print(f"  {name:<10} cost {cost:<12.7g} median {median:6.2f}  worst {worst:7.1f}")


if __name__ == "__main__":
    main()
