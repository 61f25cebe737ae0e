"""Any one-phase model by plain collocation with CasADi and Ipopt, for comparison.

    python benchmarks/collocation_peer.py MODEL.ocp SEGMENTS

It uses three Radau points a segment, controls linear between nodes, constraints at the nodes,
variables in their declared units, and Ipopt's defaults. The guess is the model's own. Without one,
a state runs straight between its fixed ends, a free variable is 1 and anything else is 0.1.
"""

import json
import sys
import time
from functools import reduce

import casadi as ca
import numpy as np

import quscp_dsl as quscp

POINTS = np.array([0.0, *ca.collocation_points(3, "radau")])
SLOPES, _, WEIGHTS = (np.array(each) for each in ca.collocation_coeff(POINTS[1:].tolist()))
OPERATIONS = {
    "Add": lambda *parts: sum(parts),
    "Mul": lambda *parts: reduce(lambda a, b: a * b, parts),
    "Pow": lambda base, exponent: base**exponent,
    "Norm": lambda *parts: ca.sqrt(sum(it**2 for it in parts)) if parts[1:] else ca.fabs(parts[0]),
    "Largest": lambda *parts: reduce(ca.fmax, parts),
}


def converted(expression, known):
    """A SymPy expression in CasADi. `known` holds the symbols' values, and grows."""
    if expression not in known:
        name, parts = type(expression).__name__, [converted(it, known) for it in expression.args]
        operation = parts and (OPERATIONS.get(name) or getattr(ca, name))
        known[expression] = operation(*parts) if parts else float(expression)
    return known[expression]


def flat(variables, field="symbols"):
    return [part for variable in variables for part in getattr(variable, field)]


class Collocation:
    def __init__(self, model, segments):
        self.model, self.segments, self.opti = model, segments, ca.Opti()
        self.fixed = {}
        for symbol, value in zip(flat(model.params), flat(model.params, "value"), strict=True):
            self.fixed[symbol] = converted(value, self.fixed)
        self.params = dict(self.fixed)
        self.moving = [*model.states, *model.controls]
        self.count = len(flat(model.states))
        self.frees = self.variables(model.frees, 1)
        self.nodes = self.variables(self.moving, segments + 1)
        self.inner = [self.variables(model.states, segments) for _ in POINTS[1:-1]]
        self.fixed |= zip(flat(model.frees), ca.vertsplit(self.frees), strict=True)
        for field, node in (("initial", 0), ("final", -1)):
            ends = ca.vertsplit(self.nodes[:, node])
            self.fixed |= zip(flat(self.moving, field), ends, strict=True)
        self.begin, self.end = (
            converted(it, self.fixed) for it in (model.time.start, model.time.end)
        )
        self.mesh = np.linspace(0, 1, segments + 1)[None]

    def variables(self, groups, columns):
        rows = []
        for group in groups:
            for low, high in zip(group.lower, group.upper, strict=True):
                own, unit = self.opti.variable(1, columns), group.unit.factor
                low, high = (float(converted(it, self.params)) / unit for it in (low, high))
                if np.isfinite(low) or np.isfinite(high):
                    self.opti.subject_to(self.opti.bounded(low, own, high))
                rows.append(own * unit)
        return ca.vertcat(*rows) if rows else ca.MX(0, columns)

    def along(self, expressions, values, fractions):
        """(expressions, columns), at states and controls `values` and these shares of the span."""
        known = self.fixed | dict(zip(flat(self.moving), ca.vertsplit(values), strict=True))
        known[self.model.time.symbol] = self.begin + (self.end - self.begin) * ca.DM(fractions)
        zeros = ca.DM.zeros(1, values.shape[1])
        return ca.vertcat(*(converted(each, known) + zeros for each in expressions))

    def add_dynamics(self):
        model, nodes, count = self.model, self.nodes, self.count
        states = [nodes[:count, :-1], *self.inner, nodes[:count, 1:]]
        length = (self.end - self.begin) / self.segments
        units = np.array([[it.unit.factor] for it in model.states for _ in it.symbols])
        points = []
        for share, own in zip(POINTS[1:], states[1:], strict=True):
            controls = (1 - share) * nodes[count:, :-1] + share * nodes[count:, 1:]
            points.append((ca.vertcat(own, controls), self.mesh[:, :-1] + share / self.segments))
        for integral in model.integrals:
            rates = [ca.sum2(self.along([integral.integrand], *point)) for point in points]
            self.fixed[integral.symbol] = length * ca.dot(ca.DM(WEIGHTS), ca.vertcat(*rates))
        for j, point in enumerate(points):
            slope = sum(SLOPES[i, j] * own for i, own in enumerate(states))
            defects = slope - length * self.along(flat(model.dynamics, "rates"), *point)
            self.opti.subject_to(ca.vec(ca.diag(1 / units) @ defects) == 0)

    def add_constraints(self):
        varying = {self.model.time.symbol, *flat(self.moving)}
        for relation in flat(self.model.constraints, "relations"):
            excess = (relation.left - relation.right) / relation.unit.factor
            if excess.free_symbols & varying:
                rows = self.along([excess], self.nodes, self.mesh).T
            else:
                rows = converted(excess, self.fixed)
            self.opti.subject_to(rows == 0 if relation.sense == "=" else rows <= 0)

    def add_guess(self):
        model, known = self.model, dict(self.params)
        for row, (free, index) in enumerate(components(model.frees)):
            value = converted(free.guess[index], known) if free.guess else free.unit.factor
            known[free.symbols[index]] = value = self.clipped(free, index, value)
            self.opti.set_initial(self.frees[row], value)
        begin, end = (converted(it, known) for it in (model.time.start, model.time.end))
        known[model.time.symbol] = ca.DM(begin + (end - begin) * self.mesh)
        ends = self.fixed_ends()
        for row, (variable, index) in enumerate(components(self.moving)):
            first, last = ends.get(variable.initial[index]), ends.get(variable.final[index])
            given = [it for it in (first, last) if it is not None] or [0.1 * variable.unit.factor]
            line = given[0] + (given[-1] - given[0]) * self.mesh
            if variable.guess:
                line = np.array(converted(variable.guess[index], known)) + 0 * line
            line = self.clipped(variable, index, line)
            self.opti.set_initial(self.nodes[row, :], line)
            for share, inner in zip(POINTS[1:-1], self.inner * (row < self.count), strict=False):
                self.opti.set_initial(inner[row, :], line[:, :-1] + share * np.diff(line))

    def clipped(self, variable, index, value):
        ends = variable.lower[index], variable.upper[index]
        return np.clip(value, *(converted(it, self.params) for it in ends))

    def fixed_ends(self):
        return {
            it.left: converted(it.right, self.params)
            for it in flat(self.model.constraints, "relations")
            if it.sense == "=" and it.right.free_symbols <= set(flat(self.model.params))
        }


def components(variables):
    return [(variable, index) for variable in variables for index in range(len(variable.symbols))]


def solve(model, segments, seconds=60.0):
    """Whether Ipopt succeeded, the objective in SI, its iterations and its CPU seconds:
    with the expansion of the problem, and inside Ipopt alone."""
    problem, goal = Collocation(model, segments), model.objective
    problem.add_dynamics()
    problem.add_constraints()
    problem.add_guess()
    opti, objective = problem.opti, converted(goal.expression, problem.fixed)
    opti.minimize(-objective if goal.maximize else objective)
    settings = {
        "print_time": False,
        "record_time": True,
        "expand": True,
        "detect_simple_bounds": True,
    }
    opti.solver("ipopt", settings, {"print_level": 0, "sb": "yes", "max_cpu_time": seconds})
    began = time.process_time()
    try:
        opti.solve()
    except RuntimeError:
        if "return_status" not in opti.stats():
            raise
    return {
        "solved": bool(opti.stats()["success"]),
        "objective": float(opti.debug.value(objective)),
        "iterations": opti.stats()["iter_count"],
        "seconds": time.process_time() - began,
        "solve_seconds": opti.stats()["t_proc_total"],
    }


if __name__ == "__main__":
    print(json.dumps(solve(quscp.load(sys.argv[1]), int(sys.argv[2]))))
