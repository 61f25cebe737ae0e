"""Seeded random subproblems, and how far an answer is from their optimality conditions."""

import numpy as np
from scipy import sparse

from quscp_dsl.core.cones import Cones
from quscp_dsl.core.subproblem import L1Ball, Subproblem


def subproblem(hessian, gradient, rows, offsets, cones, lower, upper, penalties=np.inf, ball=None):
    size, height = len(gradient), len(offsets)
    return Subproblem(
        sparse.csc_array(np.array(hessian, dtype=float)),
        np.array(gradient, dtype=float),
        sparse.csr_array(np.array(rows, dtype=float).reshape(height, size)),
        np.array(offsets, dtype=float),
        cones,
        np.broadcast_to(penalties, height).astype(float),
        np.broadcast_to(lower, size).astype(float),
        np.broadcast_to(upper, size).astype(float),
        None,
        np.zeros(size),
        np.zeros(height),
        ball,
    )


def random_subproblem(seed, size=14):
    """Feasible. By turns its Hessian is singular or zero, rows are soft, and there is a ball."""
    rng = np.random.default_rng(seed)
    cones = Cones(3, 4, (3, 2, 4) if seed % 4 else ())
    height = cones.linear + sum(cones.sizes)
    rows = rng.normal(size=(height, size)) * (rng.random((height, size)) < 0.5)
    root = rng.normal(size=([size, size // 2, 0][seed % 3], size))
    inside, values = rng.uniform(-0.3, 0.3, size), np.zeros(height)
    values[cones.equalities : cones.linear] = 0.3
    values[cones.heads] = 0.2
    lower, upper = -np.ones(size), np.ones(size)
    lower[0] = upper[0] = inside[0]
    penalties = np.where(rng.random(height) < 0.5 * (seed % 5 < 2), 2.0, np.inf)
    ball = L1Ball(np.ones(size), 4.0) if seed % 7 == 3 else None
    gradient, offsets = 3 * rng.normal(size=size), values - rows @ inside
    return subproblem(root.T @ root, gradient, rows, offsets, cones, lower, upper, penalties, ball)


def optimality_error(problem, solution):
    """The worst of stationarity, hard rows' violation, dual feasibility and complementarity."""
    step, multipliers, cones = solution.step, solution.multipliers, problem.cones
    slope = problem.hessian @ step + problem.gradient - problem.rows.T @ multipliers
    stationarity = np.abs(step - np.clip(step - slope, problem.lower, problem.upper)).max()
    values = problem.rows @ step + problem.offsets
    violations, soft = cones.violations(values), np.isfinite(problem.penalties)
    gap = multipliers @ values + problem.penalties[soft] @ violations[soft]
    dual = cones.violations(multipliers)[cones.equalities :].max(initial=0)
    hard = violations[~soft].max(initial=0)
    return max(0 if problem.ball else stationarity, hard, dual, abs(gap))
