"""The horizon's program by Mehrotra's predictor and corrector, in native code.

Each row has a slack s = g + C w + e with the multiplier λ, and an excess e with the multiplier
μ = price - λ. Newton's equations for s λ = e μ = τ give, for the next w,

    Δλ = D (a - g - C w),   with   D = 1 / (s/λ + e/μ)   and   a = (τ - c₁) / λ - (τ - c₂) / μ,

where c are the corrector's products (Nocedal and Wright, Numerical Optimization, section 16.6).
So each iteration is one Riccati recursion with the weights D, and two solves. They give the next w
itself and no change to it, so no residual of the dynamics is needed.
"""

from quscp_dsl.engine.receding.horizon import Horizon
from quscp_dsl.engine.receding.riccati import add_squares, copy_row, factorise, solve
from quscp_dsl.engine.receding.settings import STAGE_QP
from quscp_dsl.kernels.native.memory import clear
from quscp_dsl.kernels.native.subset import fmax, fmin, where

# How the program was solved: not at all; with its own Hessian; with more curvature across the rows
# that were active; with more in every direction.
UNSOLVED, EXACT, AUGMENTED, DAMPED = range(4)
_SLACK, _EXCESS, _MULTIPLIER, _MOVED = range(4)  # a row's `changes`


def solve_horizon(h: Horizon, count: int, unit: float) -> int:
    """Solve the program, made convex if need be, and say how.

    On entry `multipliers` are those of the last solution. `unit` is the cost's slope.
    """
    kind, total = _factorised_convex(h, count, unit), (count + 1) * h.rows
    if kind == UNSOLVED:
        return kind
    copy_row(h.sides, h.gradients, (count + 1) * h.wide)
    solve(h, count)
    _move_rows(h, count)
    is_inside = True
    for i in range(total):
        h.multipliers[i], h.excesses[i] = 0.0, 0.0
        is_inside &= (h.prices[i] == 0.0) | (h.rooms[i] + h.changes[4 * i + _MOVED] >= 0.0)
    if is_inside:  # as at most samples
        return kind
    if _iterate(h, count, unit):
        return kind
    return UNSOLVED


def _factorised_convex(h: Horizon, count: int, unit: float) -> int:
    """Change H until the program is convex.

    Curvature across the rows that were active leaves the step as it is while they stay so. If that
    is not enough, H gets nearly the least multiple of the identity that is (Wächter and Biegler,
    On the implementation of an interior-point filter line-search algorithm, 2006, section 3.1).
    """
    total = (count + 1) * h.rows
    _damp(h, count, h.carried, STAGE_QP.damping * unit)
    clear(h.weights, total)
    if factorise(h, count):
        return EXACT
    for i in range(total):
        is_tight = (h.multipliers[i] > STAGE_QP.active * unit) & (
            h.multipliers[i] < h.prices[i] / 2
        )
        h.weights[i] = where(is_tight, STAGE_QP.augmentation * unit, 0.0)
    for k in range(count + 1):
        add_squares(h, k, h.hessians + k * h.size * h.wide)
    clear(h.weights, total)
    if factorise(h, count):
        return AUGMENTED
    amount = STAGE_QP.first_damping * unit
    for _ in range(STAGE_QP.dampings):
        _damp(h, count, 0, amount)
        if factorise(h, count):
            _damp(h, count, 0, amount)  # so that no pivot is barely positive
            factorise(h, count)
            return DAMPED
        amount *= STAGE_QP.damping_growth
    return UNSOLVED


def _damp(h: Horizon, count: int, first: int, amount: float) -> None:
    """Add `amount` to H's diagonal, from the entry `first` of each stage on."""
    for k in range(count + 1):
        for j in range(first, h.size):
            h.hessians[(k * h.size + j) * h.wide + j] += amount


def _move_rows(h: Horizon, count: int) -> None:
    """Find C w for `steps`."""
    for k in range(count + 1):
        slopes, step = h.slopes + k * h.starts[h.rows], h.steps + k * h.wide
        for r in range(h.rows):
            moved = 0.0
            for a in range(h.starts[r], h.starts[r + 1]):
                moved += slopes[a] * step[h.columns[a]]
            h.changes[4 * (k * h.rows + r) + _MOVED] = moved


def _iterate(h: Horizon, count: int, unit: float) -> bool:
    total, present, product = (count + 1) * h.rows, 0.0, STAGE_QP.first_product * unit
    for i in range(total):
        if h.prices[i] > 0.0:
            h.slacks[i] = fmax(h.rooms[i], STAGE_QP.first_slack)
            h.multipliers[i] = product / h.slacks[i]
            h.reserves[i] = h.prices[i] - h.multipliers[i]
            h.excesses[i], present = product / h.reserves[i], present + 2.0
    residual = 1.0
    for _ in range(STAGE_QP.iterations):
        for i in range(total):
            if h.prices[i] > 0.0:
                softness = h.slacks[i] / h.multipliers[i] + h.excesses[i] / h.reserves[i]
                h.weights[i] = 1.0 / (softness + STAGE_QP.least_softness / unit)
                clear(h.changes + 4 * i, 3)
            else:
                h.weights[i] = 0.0
        if not factorise(h, count):
            return False
        share = _direction(h, count, 0.0)
        ratio = _products(h, total, share) / present / product
        share = fmin(
            1.0, STAGE_QP.to_boundary * _direction(h, count, ratio * ratio * ratio * product)
        )
        product, residual = _products(h, total, share) / present, residual * (1.0 - share)
        for i in range(total):
            if h.prices[i] > 0.0:
                change = h.changes + 4 * i
                h.slacks[i] += share * change[_SLACK]
                h.excesses[i] += share * change[_EXCESS]
                h.multipliers[i] += share * change[_MULTIPLIER]
                h.reserves[i] -= share * change[_MULTIPLIER]
        # `steps` are those of a whole step, so the last must be nearly whole.
        is_solved = (product < STAGE_QP.complementarity * unit) & (residual < STAGE_QP.residual)
        if is_solved & (share > 0.9):
            return True
    return False


def _direction(h: Horizon, count: int, product: float) -> float:
    """Newton's direction towards this `product`, corrected by the present `changes`.

    Returns the longest share of it, up to a little over 1, that keeps all four parts positive.
    """
    copy_row(h.sides, h.gradients, (count + 1) * h.wide)
    for k in range(count + 1):
        slopes, side = h.slopes + k * h.starts[h.rows], h.sides + k * h.wide
        for r in range(h.rows):
            i = k * h.rows + r
            if h.prices[i] > 0.0:
                change = h.changes + 4 * i
                change[_SLACK] = (product - change[_SLACK] * change[_MULTIPLIER]) / h.multipliers[i]
                change[_EXCESS] = (product + change[_EXCESS] * change[_MULTIPLIER]) / h.reserves[i]
                h.targets[i] = change[_SLACK] - change[_EXCESS] - h.rooms[i]
                pull = h.multipliers[i] + h.weights[i] * h.targets[i]
                for a in range(h.starts[r], h.starts[r + 1]):
                    side[h.columns[a]] -= pull * slopes[a]
    solve(h, count)
    _move_rows(h, count)
    fastest = STAGE_QP.to_boundary  # the largest fall of a part, over its value
    for i in range((count + 1) * h.rows):
        if h.prices[i] > 0.0:
            change = h.changes + 4 * i
            change[_MULTIPLIER] = h.weights[i] * (h.targets[i] - change[_MOVED])
            own, other = change[_MULTIPLIER] / h.multipliers[i], change[_MULTIPLIER] / h.reserves[i]
            change[_SLACK] -= h.slacks[i] * (1.0 + own)
            change[_EXCESS] -= h.excesses[i] * (1.0 - other)
            fastest = fmax(fmax(fastest, -own), other)
            fastest = fmax(
                fmax(fastest, -change[_SLACK] / h.slacks[i]), -change[_EXCESS] / h.excesses[i]
            )
    return 1.0 / fastest


def _products(h: Horizon, total: int, share: float) -> float:
    """Σ s λ + e μ after this share of the `changes`."""
    found, own = 0.0, fmin(share, 1.0)
    for i in range(total):
        if h.prices[i] > 0.0:
            change = h.changes + 4 * i
            moved = own * change[_MULTIPLIER]
            found += (h.slacks[i] + own * change[_SLACK]) * (h.multipliers[i] + moved)
            found += (h.excesses[i] + own * change[_EXCESS]) * (h.reserves[i] - moved)
    return found
