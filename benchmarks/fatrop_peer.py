"""The problems of `casadi_peer`, on the Fatrop that comes with CasADi.

    python benchmarks/fatrop_peer.py MODEL SEGMENTS SUBSTEPS [jit]

Fatrop needs a problem in stages. So a stage's state is a node's states, its controls and any free
duration, and its input is the next node's controls. `jit` compiles the functions, and needs a C
compiler. It prints the objective, the CPU seconds inside Fatrop, and those spent building.
"""

import contextlib
import json
import os
import sys
import tempfile

import casadi as ca
import numpy as np
from casadi_peer import MODELS, segment_end

LARGEST_WEIGHT = {"orbit_raising": 101}  # of the cost: with a larger one Fatrop does not return


def places(opti, symbols):
    """Where these variables are in `opti.x`, in their own shape."""
    numbered = ca.Function("places", [opti.x], [symbols])(np.arange(opti.nx))
    return np.array(numbered, dtype=int).reshape(symbols.shape)


class Staged:
    """One of the problems, with its variables and constraints in Fatrop's order."""

    def __init__(self, name, count, substeps):
        opti, dynamics = ca.Opti(), []
        objective = MODELS[name](
            opti, np.linspace(0, 1, count + 1), lambda *it: dynamics.extend(it)
        )
        rates, states, controls, duration = dynamics
        cost = opti.f
        opti.minimize(cost + ca.sumsqr(controls))  # `opti.x` holds only what is used
        frees = ca.vertcat(ca.MX(0, 1), *ca.symvar(ca.MX(duration)))
        nodes = places(opti, ca.vertcat(states, controls, ca.repmat(frees, 1, count + 1)))
        width, inputs = len(nodes), places(opti, controls)[:, 1:]
        source = np.append(np.vstack([nodes[:, :-1], inputs]).T, nodes[:, -1])
        self.start = np.ravel(opti.value(opti.x, opti.initial()))[source]
        self.variables = w = ca.MX.sym("w", len(source))

        stride = width + len(inputs)
        of_nodes = np.arange(width)[:, None] + stride * np.arange(count + 1)
        copies = np.empty(opti.nx, dtype=int)
        copies[nodes[:, ::-1]] = of_nodes[:, ::-1]  # a free duration is read at the first node
        weight = min(1.0, LARGEST_WEIGHT.get(name, np.inf) / (count + 1))
        rest = ca.Function("rest", [opti.x], [opti.g, weight * cost, objective])
        limits, self.cost, self.objective = rest(w[copies.tolist()])

        stage, begin = ca.SX.sym("stage", stride), ca.SX.sym("begin")
        x, u, free, following = ca.vertsplit(
            stage, np.cumsum([0, states.shape[0], len(inputs), frees.numel(), len(inputs)]).tolist()
        )
        span = ca.Function("span", [frees], [ca.MX(duration)])(free)
        end = segment_end(rates, states, controls, substeps)(x, u, following, begin, span)
        step = ca.Function("stage", [stage, begin], [ca.vertcat(end, following, free)])
        begins = np.arange(count)[None] / count
        reached = step.map(count)(ca.reshape(w[:-width], stride, count), begins)
        gaps = w[of_nodes[:, 1:].T.ravel().tolist()] - ca.vec(reached)

        rows, columns = ca.jacobian_sparsity(limits, w).get_triplet()
        stage_of = np.zeros(limits.numel())
        stage_of[rows] = np.array(columns) // stride + 0.5  # after that stage's dynamics
        order = np.argsort(np.append(np.arange(count).repeat(width), stage_of), kind="stable")
        self.constraints = ca.vertcat(gaps, limits)[order.tolist()]
        self.lower, self.upper = (
            np.append(np.zeros(gaps.numel()), ca.evalf(each).full())[order]
            for each in (opti.lbg, opti.ubg)
        )


def solve(name, segments, substeps, jit):
    began = sum(os.times()[:4])
    problem = Staged(name, segments, substeps)
    options = {
        "structure_detection": "auto",
        "equality": (problem.lower == problem.upper).tolist(),
        "fatrop": {"print_level": 0, "tol": 1e-8},
        "print_time": False,
        "record_time": True,
        "show_eval_warnings": False,
    }
    if jit:
        flags = {"flags": ["-O2", "-march=native"]}
        options |= {"jit": True, "compiler": "shell", "jit_options": flags}
    else:
        options["expand"] = True
    parts = {"x": problem.variables, "f": problem.cost, "g": problem.constraints}
    solver = ca.nlpsol("solver", "fatrop", parts, options)
    built = sum(os.times()[:4])
    answer = solver(x0=problem.start, lbg=problem.lower, ubg=problem.upper)["x"]
    value = ca.Function("objective", [problem.variables], [problem.objective])(answer)
    return {
        "objective": {"value": float(value)},
        "solved": bool(solver.stats()["success"]),
        "solve_seconds": solver.stats()["t_proc_total"],
        "build_seconds": built - began,
    }


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):  # for the jit's files
        found = solve(sys.argv[1], int(sys.argv[2]), int(sys.argv[3]), "jit" in sys.argv[4:])
    print(json.dumps(found))
