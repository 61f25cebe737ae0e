"""The discrete benchmark's cases by classical methods, written again in CasADi.

    python benchmarks/discrete_peer.py [CASE ...] > peer.jsonl

Each is transcribed by multiple shooting with Runge-Kutta 4 and one-hot weights. Ipopt solves the
relaxed problem. Sum-up rounding and CIA (by HiGHS) round it, and Ipopt then solves for the rest.
Bonmin's B-BB starts from the relaxed solution, with 60 s. Its time leaves out all else.
"""

import json
import math
import os
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass, field

import casadi as ca
import numpy as np
from discrete_cases import CASES
from scipy.optimize import Bounds, LinearConstraint, milp

BONMIN_SECONDS = 60


@dataclass
class Peer:
    """`rates(x, w, u, n)` ends with the running cost.

    w holds the weights of all modes but the first. Dwells are in segments, for each mode.
    """

    rates: Callable
    start: list[float]
    span: float
    step: float
    modes: int = 2
    dwell: tuple[int, ...] = ()
    switches: int | None = None
    cost: Callable = lambda nodes, n: 0
    limits: dict[int, tuple[float, float]] = field(default_factory=dict)
    end: tuple[float, ...] = ()
    control: float = 0.0  # the bound on the continuous one, if there is one
    most_n: int = 1
    guess: Callable | None = None  # the states and the control, from the share of the span


def mixed(values, w):
    return values[0] + sum(w[k] * (it - values[0]) for k, it in enumerate(values[1:]))


def fishing(prey: list[float], predators: list[float], **rules) -> Peer:
    def rates(x, w, u, n):
        first = x[0] - x[0] * x[1] - n * mixed(prey, w) * x[0]
        second = -x[1] + x[0] * x[1] - n * mixed(predators, w) * x[1]
        return first, second, (x[0] - 1) ** 2 + (x[1] - 1) ** 2

    return Peer(rates, [0.5, 0.7], 12, 0.05, len(prey), **rules)


def mars(dwell: int) -> Peer:
    """In astronomical units and the time in which the Earth moves by a radian."""
    length = 1.496e8
    second = math.sqrt(length**3 / 1.32712440018e11)
    speed = length / second

    def rates(x, w, u, n):
        push, pull = w * 0.2e-3 / (250 * x[4]) * second / speed, ca.norm_2(x[:2]) ** -3
        flow = w * 0.2 / (1500 * 9.80665) * second
        across, along = push * ca.cos(u) - pull * x[0], push * ca.sin(u) - pull * x[1]
        return x[2], x[3], across, along, -flow / 250, flow

    def guess(share):
        radius, turn = 1 + share / 2, np.array([np.cos(np.pi * share), np.sin(np.pi * share)])
        velocity = np.array([-turn[1], turn[0]]) / np.sqrt(radius)
        return [*(radius * turn), *velocity, 1 - 0.35 * share], np.pi * (share + 0.5)

    day, start = 86400 / second, [1, 0, 0, 29.78 / speed, 1]
    end = (-1.5, 0, 0, -24.32 / speed)
    return Peer(
        rates,
        start,
        240 * day,
        2.5 * day,
        2,
        (dwell,) * 2,
        None,
        end=end,
        control=np.inf,
        guess=guess,
    )


def egerstedt(x, w, u, n):
    first, second = (-x[0], x[0] + x[1], x[0] - x[1]), (2 * x[1], -2 * x[1], x[1])
    return mixed(first, w), x[0] + mixed(second, w), x[0] ** 2 + x[1] ** 2


def tank(x, w, u, n):
    return 1 + w - ca.sqrt(x[0]), ca.sqrt(x[0]) - ca.sqrt(x[1]), 2 * (x[1] - 3) ** 2


def cart(x, w, u, n):
    return x[1], 0.6 * w + u - 0.2 * x[1] ** 2 - 0.2 * ca.sin(x[0]), 0.15 * w + u**2


BOAT = [0, 0.4], [0, 0.2]
PEERS = {
    **{name: fishing(*BOAT) for name in ("1a", "1b", "1c", "1d", "1e")},
    "1f": fishing(*BOAT, dwell=(4, 4)),
    "1g": fishing(*BOAT, switches=4),
    "2a": fishing([0.2, 0.4, 0.01], [0.1, 0.2, 0.1]),
    "2b": Peer(egerstedt, [0.5, 0.5], 1, 0.0125, 3, limits={0: (0.4, np.inf)}),
    "3": Peer(tank, [2, 2], 10, 0.1, dwell=(3, 3)),
    "4": Peer(
        lambda x, w, u, n: (x[1], 1 - 2 * w, x[0] ** 2), [0.01, 0], 1, 0.01,
        cost=lambda nodes, n: (nodes[0, -1] - 0.01) ** 2 + nodes[1, -1] ** 2,
    ),
    "5": Peer(
        lambda x, w, u, n: (x[0] ** 3 - w, 0), [0.8], 1.5, 0.05, dwell=(1, 3),
        cost=lambda nodes, n: ca.sumsqr(nodes - 0.7) / 2,
    ),
    "6": fishing([0, 0.1], [0, 0.05], cost=lambda nodes, n: 0.05 * n, most_n=12),
    "7": Peer(
        cart, [0, 0], 10, 0.125, dwell=(3, 3), limits={1: (-np.inf, 1.3)}, end=(10, 0),
        control=0.5, guess=lambda share: ([10 * share, 1], 0),
    ),
    "8a": mars(1), "8b": mars(2), "8c": mars(1), "8d": mars(4), "8e": mars(1),
}  # fmt: skip


def rule_rows(peer: Peer, count: int) -> LinearConstraint:
    """Over the weights of all modes but the first, segment by segment, and then switch marks."""
    size = (peer.modes - 1) * count
    identity = np.eye(size + count * bool(peer.switches))
    on, rows = identity[:size].reshape(count, peer.modes - 1, -1), []
    if peer.modes > 2:
        rows += [(own.sum(axis=0), 1) for own in on]
    for mode, dwell in enumerate(peer.dwell):
        sign, own = 2 * mode - 1, on[:, 0]
        for k in range(count):
            # A run that begins at k still lasts at j.
            before, most = (own[k - 1], 1 - mode) if k else (0, 0)
            for j in range(k + 1, min(k + dwell, count)):
                rows.append((sign * (own[k] - own[j] - before), most))
    if peer.switches:
        for k, sign in ((k, sign) for k in range(1, count) for sign in (1, -1)):
            rows.append((sign * (on[k, 0] - on[k - 1, 0]) - identity[size + k], 0))
        rows.append((identity[size:].sum(axis=0), peer.switches))
    matrix = np.array([row for row, _ in rows]).reshape(len(rows), len(identity))
    return LinearConstraint(matrix, -np.inf, [most for _, most in rows])


class Transcription:
    """The variables are those of `rule_rows`, then n, the controls and the states."""

    def __init__(self, peer: Peer, count: int) -> None:
        self.peer, self.count, self.rules = peer, count, rule_rows(peer, count)
        self.size, states = (peer.modes - 1) * count, len(peer.start)
        marks, n = ca.MX.sym("w", self.rules.A.shape[1]), ca.MX.sym("n")
        steered, nodes = (
            ca.MX.sym("u", (count + 1) * bool(peer.control)),
            ca.MX.sym("x", states, count + 1),
        )
        controls = steered.T if peer.control else ca.MX(1, count + 1)
        weights = ca.reshape(marks[: self.size], peer.modes - 1, count)
        flown = self._segment().map(count)(nodes[:, :-1], weights, controls[:-1], controls[1:], n)
        rows = ca.vertcat(ca.vec(flown[:-1, :] - nodes[:, 1:]), ca.sparsify(self.rules.A) @ marks)
        variables = ca.vertcat(marks, n, steered, ca.vec(nodes))
        self.nlp = {"x": variables, "f": ca.sum2(flown[-1, :]) + peer.cost(nodes, n), "g": rows}
        self.defects, self.n = states * count, marks.numel()
        lower, upper = (np.full((count + 1, states), it) for it in (-np.inf, np.inf))
        for index, (least, most) in peer.limits.items():
            lower[:, index], upper[:, index] = least, most
        for bounds in (lower, upper):
            bounds[0], bounds[-1, : len(peer.end)] = peer.start, peer.end
        reach = np.full(steered.numel(), peer.control)
        self.lower = np.concatenate([np.zeros(self.n), [1], -reach, lower.ravel()])
        self.upper = np.concatenate([np.ones(self.n), [peer.most_n], reach, upper.ravel()])
        guess = peer.guess or (lambda share: (peer.start, 0))
        path, angles = zip(*map(guess, np.linspace(0, 1, count + 1)), strict=True)
        self.guess = np.concatenate(
            [np.full(self.n, 0.3), [1], angles[: len(reach)], np.ravel(path)]
        )
        quiet = {"print_level": 0, "sb": "yes", "tol": 1e-10, "max_iter": 500}
        self._ipopt = ca.nlpsol(
            "ipopt", "ipopt", self.nlp, {"print_time": 0, "expand": True, "ipopt": quiet}
        )

    def _segment(self) -> ca.Function:
        peer = self.peer
        x, w = ca.SX.sym("x", len(peer.start)), ca.SX.sym("w", peer.modes - 1)
        first, last, n = (ca.SX.sym(name) for name in "abn")
        steps = math.ceil(peer.span / self.count / peer.step - 1e-9)
        h, size = peer.span / self.count / steps, n if peer.most_n > 1 else 1

        def rates(y, step):
            u = first + (last - first) * step / steps
            return ca.vertcat(*peer.rates(y, w, u, size))

        y = ca.vertcat(x, 0)
        for step in range(steps):
            k1 = rates(y, step)
            k2 = rates(y + h / 2 * k1, step + 0.5)
            k3 = rates(y + h / 2 * k2, step + 0.5)
            y = y + h / 6 * (k1 + 2 * k2 + 2 * k3 + rates(y + h * k3, step + 1))
        return ca.Function("segment", [x, w, first, last, n], [y])

    def solve(self, solver, start, lower, upper, with_rules):
        """The objective, or None if no feasible point was found; and the variables."""
        most = self.rules.ub if with_rules else np.full(len(self.rules.ub), np.inf)
        if self.peer.modes > 2:
            most = self.rules.ub
        ubg = np.append(np.zeros(self.defects), most)
        lbg = np.append(np.zeros(self.defects), np.full(len(most), -np.inf))
        found = solver(x0=start, lbx=lower, ubx=upper, lbg=lbg, ubg=ubg)
        point = found["x"].full().ravel()
        rows = ca.Function("g", [self.nlp["x"]], [self.nlp["g"]])(point).full().ravel()
        missed = np.concatenate([lbg - rows, rows - ubg, lower - point, point - upper])
        return float(found["f"]) if missed.max() < 1e-6 else None, point

    def relaxed(self):
        inside = self.lower.copy()
        inside[: self.size] = 0.02 * (self.peer.control == np.inf)
        start = self.solve(self._ipopt, self.guess, inside, self.upper, False)[1]
        return self.solve(self._ipopt, start, self.lower, self.upper, False)

    def fixed(self, relaxed, modes):
        """The objective of a schedule, with n rounded. None if it breaks a rule or a limit."""
        lower, upper = self.lower.copy(), self.upper.copy()
        for bounds in (lower, upper):
            bounds[: self.size] = (modes[:, None] == np.arange(1, self.peer.modes)).ravel()
            bounds[self.n] = round(relaxed[self.n])
        return self.solve(self._ipopt, relaxed.clip(lower, upper), lower, upper, True)[0]

    def shares(self, relaxed):
        own = relaxed[: self.size].reshape(self.count, -1)
        return np.column_stack([1 - own.sum(axis=1), own])

    def bonmin(self, relaxed):
        is_whole = [k < self.size or k == self.n for k in range(len(relaxed))]
        own = {"algorithm": "B-BB", "time_limit": BONMIN_SECONDS, "sb": "yes", "print_level": 0}
        own |= {"bb_log_level": 0, "nlp_log_level": 0}
        options = {"discrete": is_whole, "print_time": 0, "expand": True, "bonmin": own}
        solver = ca.nlpsol("bonmin", "bonmin", self.nlp, options)
        started = time.process_time()
        value = self.solve(solver, relaxed, self.lower, self.upper, True)[0]
        return value, time.process_time() - started


def sum_up_rounding(shares, dwell):
    ahead, modes, held = np.zeros(shares.shape[1]), [], 0
    for k in range(len(shares)):
        mode = modes[-1] if held else int((ahead + shares[k : k + max(dwell)].sum(0)).argmax())
        is_new = not modes or mode != modes[-1]
        held = dwell[mode] - 1 if is_new else max(held - 1, 0)
        ahead += shares[k] - (np.arange(len(ahead)) == mode)
        modes.append(mode)
    return np.array(modes)


def cia(problem: Transcription, shares):
    """The schedule whose integrals stay nearest to the relaxed ones, under the rules."""
    count, others = len(shares), shares.shape[1] - 1
    picks = np.vstack([np.eye(others), np.ones(others)])
    sums = np.kron(np.tril(np.ones((count, count))), picks)
    wanted = sums @ shares[:, 1:].ravel()
    sums, ones = np.pad(sums, ((0, 0), (0, problem.n - problem.size))), np.ones((len(sums), 1))
    rows = [
        LinearConstraint(np.hstack([sums, -ones]), -np.inf, wanted),
        LinearConstraint(np.hstack([sums, ones]), wanted, np.inf),
    ]
    if len(problem.rules.A):
        rows.append(
            LinearConstraint(np.pad(problem.rules.A, ((0, 0), (0, 1))), ub=problem.rules.ub)
        )
    is_last = np.arange(problem.n + 1) == problem.n
    bounds = Bounds(0, np.where(is_last, np.inf, 1))
    options = {"presolve": False, "time_limit": BONMIN_SECONDS}  # with presolve, 2b gets no answer
    found = milp(
        1.0 * is_last, constraints=rows, integrality=~is_last, bounds=bounds, options=options
    ).x
    return problem.shares(found.round()).argmax(axis=1)


def measure(name: str) -> dict:
    problem = Transcription(PEERS[name], CASES[name].segments)
    value, relaxed = problem.relaxed()
    shares, dwell = problem.shares(relaxed), problem.peer.dwell or (1,) * problem.peer.modes
    found = {"case": name, "relaxed": value}
    found["rounding"] = problem.fixed(relaxed, sum_up_rounding(shares, dwell))
    found["cia"] = problem.fixed(relaxed, cia(problem, shares))
    found["bonmin"], found["bonmin_seconds"] = problem.bonmin(relaxed)
    return found


if __name__ == "__main__":
    with os.fdopen(os.dup(1), "w") as out:
        os.dup2(os.open(os.devnull, os.O_WRONLY), 1)  # Bonmin's log cannot be turned off
        for case in sys.argv[1:] or CASES:
            print(json.dumps(measure(case)), file=out, flush=True)
