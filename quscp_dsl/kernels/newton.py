"""The root z of g(z, a) = 0, at many values of the arguments a at once.

This is the damped Newton method with the natural monotonicity test (Deuflhard, Newton Methods for
Nonlinear Problems). With J = ∂g/∂z, the correction is Δ = -J(z)⁻¹ g(z). The trial
z + λ Δ is accepted if ‖J(z)⁻¹ g(z + λ Δ)‖ ≤ (1 - λ/4) ‖Δ‖, and otherwise λ shrinks. That test does
not depend on the units of the equations.

Every evaluation starts afresh, so the root is a function of the arguments alone. The first start
is the guess, moved into the range. While no root inside the range is found, fixed other starts are
tried. Failing that, the root nearest to the range is taken: the range is also a constraint of the
problem, and the solver needs values on both sides of it. With no root at all the value is NaN.

`native/newton.py` is the same method on lanes.
"""

from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from quscp_dsl.core.arrays import Array
from quscp_dsl.kernels.linear import inverted, stacked, times


@dataclass(frozen=True)
class NewtonSettings:
    """An unknown's size is its own magnitude plus its `typical` one."""

    converged: float = 1e-9  # a correction below this share of the root is the last; it squares
    noise: float = 1e-10  # below this share of the size, a correction that stalls is rounding
    stalled: float = 0.1  # a correction stalls if it fails the test with a λ below this
    least_damping: float = 1e-9  # the λ below which a start is given up
    most_trials: int = 100  # from one start
    slack: float = 1e-9  # of the size: a root this far outside its range counts as inside


NEWTON = NewtonSettings()
# The later starts: as shares of a finite range, or else in typical sizes from its end or the guess.
START_SHARES = np.array([0.5, 0.1, 0.9, 0.01, 0.3, 0.7, 0.99, 1e-5])
START_OFFSETS = np.array([1.0, -3.0, 0.1, 30.0, -100.0, 1e3, -1e-3, 1e5])
START_SKEW = 0.125  # by which successive unknowns' starts differ, since equal ones may be singular
START_STRIDE = 3  # a system tries each start twice: as it is, and with each unknown this far ahead


class Residual(Protocol):
    """g and the entries of ∂g/∂z that are not zero, from the rows (z, a): a `Function`."""

    jacobian_rows: Any
    jacobian_columns: Any

    def value(self, inputs: Array) -> Array: ...
    def jacobian(self, inputs: Array) -> Array: ...


def root_of(residual: Residual, typical: Array, *operands: Any) -> Array:
    """(n, ...) roots. `operands` are the arguments, then n guesses, n lower and n upper ends."""
    given, size = stacked(operands), len(typical)
    rows = given.reshape(-1, len(operands))
    arguments, (guess, low, high) = rows[:, : -3 * size], np.hsplit(rows[:, -3 * size :], 3)
    best, distance = np.full(guess.shape, np.nan), np.full(len(rows), np.inf)
    with np.errstate(all="ignore"):
        guess = np.minimum(np.maximum(guess, low), high)
        todo = np.arange(len(rows))
        for attempt in range(-1, len(START_SHARES) * min(size, 2)):
            ends = low[todo], high[todo]
            start = guess if attempt < 0 else _start(attempt, guess[todo], *ends, typical)
            found = _iterated(residual, typical, start, arguments[todo])
            outside = np.maximum(ends[0] - found, found - ends[1]) / (np.abs(found) + typical)
            beyond = np.maximum(outside.max(axis=1), 0.0)
            is_nearer = beyond < distance[todo] - NEWTON.slack
            best[todo[is_nearer]], distance[todo[is_nearer]] = found[is_nearer], beyond[is_nearer]
            todo = todo[distance[todo] > NEWTON.slack]
            todo = todo[~np.isnan(arguments[todo]).all(axis=1)] if arguments.shape[1] else todo
            if not len(todo):
                break
    return best.T.reshape(size, *given.shape[:-1])


def _start(attempt: int, guess: Array, low: Array, high: Array, typical: Array) -> Array:
    numbers = np.arange(len(typical))
    turn, is_mixed = divmod(attempt, min(len(typical), 2))
    own, skew = (
        (turn + is_mixed * START_STRIDE * numbers) % len(START_SHARES),
        1 + START_SKEW * numbers,
    )
    offset = START_OFFSETS[own] * skew * typical
    within = low + (high - low) * START_SHARES[own] ** skew
    from_high = np.where(high < np.inf, high - np.abs(offset), guess + offset)
    return np.where(low > -np.inf, np.where(high < np.inf, within, low + np.abs(offset)), from_high)


def _iterated(residual: Residual, typical: Array, start: Array, arguments: Array) -> Array:
    """(points, n): the root that each start leads to, or NaN."""
    count, size = start.shape
    inputs, roots = np.hstack([start, arguments]).T.copy(), np.full(start.shape, np.nan)
    point, correction, damping = start, np.zeros_like(start), np.ones((count, 1))
    inverses, jacobians = np.zeros((2, count, size, size))
    is_active = np.ones((count, 1), dtype=bool)
    for trial in range(NEWTON.most_trials):
        tried = point + damping * correction
        inputs[:size] = tried.T
        values, sizes = residual.value(inputs).T, np.abs(point) + typical
        length = _length(correction, sizes)
        after = _length(times(inverses, values), sizes)
        is_better = after <= (1 - damping / 4) * length
        is_stalled = ~is_better & (damping <= NEWTON.stalled) & (after < np.inf)
        is_noise = (length <= NEWTON.noise) & (is_stalled | (trial == NEWTON.most_trials - 1))
        jacobians[:, residual.jacobian_rows, residual.jacobian_columns] = residual.jacobian(
            inputs
        ).T
        inverses = np.where(is_better[..., None], inverted(jacobians), inverses)
        point = np.where(is_better, tried, point)
        is_exact = ~values.any(axis=1, keepdims=True)  # a root, even if J is singular there
        newton = np.where(is_exact, 0.0, -times(inverses, values))
        correction = np.where(is_better, newton, correction)
        damping = np.where(is_better, np.minimum(4 * damping, 1.0), damping / 4)
        is_small = (np.abs(correction) <= NEWTON.converged * np.abs(point)).all(1, keepdims=True)
        is_done = is_active & ((is_better & is_small) | is_noise)
        roots = np.where(is_done, point + correction, roots)
        is_active &= ~is_done & (damping > NEWTON.least_damping) & (is_better | (trial > 0))
        is_active &= np.isfinite(correction).all(axis=1, keepdims=True)
        if not is_active.any():
            break
    return roots


def _length(correction: Array, sizes: Array) -> Array:
    return np.sqrt(np.square(correction / sizes).sum(axis=1, keepdims=True))
