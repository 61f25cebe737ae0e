"""The shape of a thrust leg in orbital elements, and the acceleration that flies it. μ = 1.

Along a given path x(t) of the elements, Gauss's equations x' = B(x) a are linear in the
acceleration a. So is the final longitude, since λ' = n + B_λ a. The acceleration that makes the
required change d with the least ∫ |a|² / ω dt is then

    a = ω Gᵀ W⁻¹ d,   W = ∫ ω G Gᵀ dt,

where G is B with (T - t) B_n added to its row of λ. Integrating that acceleration gives the next
path. Each pass also sets the weight ω to |a|, or lower where |a| exceeds the engine's limit. This
is iteratively reweighted least squares, which tends to the least ∫ |a| dt within that limit.
"""

from typing import NamedTuple

import numpy as np

from quscp_dsl.core.arrays import Array
from quscp_dsl.transcription.orbits.kepler import gauss_matrix, length
from quscp_dsl.transcription.orbits.settings import SHAPE


class Shape(NamedTuple):
    """Arrays are (..., nodes, candidates)."""

    elements: Array
    acceleration: Array  # radial, transverse and normal
    spent: Array  # ∫ |a| dt so far
    excess: Array  # (candidates,) the part of that integral that the engine cannot give


def shape(
    first: Array, last: Array, times: Array, limit: Array, growth: float, passes: int
) -> Shape:
    """The leg between the elements `first` and `last`, whose longitudes include the whole turns.

    Args:
        times: (nodes, candidates), from zero. A time is repeated where the limit jumps.
        limit: The largest acceleration at each node before any propellant is spent. It is zero on
            a coast, and may be infinite.
        growth: The limit grows by the factor exp(growth · spent), as the mass falls.
    """
    steps, left = np.diff(times, axis=0), times[-1] - times
    quadrature = (np.pad(steps, ((1, 0), (0, 0))) + np.pad(steps, ((0, 1), (0, 0)))) / 2
    change = last - first
    change[5] -= first[0] * times[-1]
    weights = np.where(limit > 0, 1.0, 0.0)
    elements = _first_path(first, last, steps, weights)
    for number in range(passes):
        # Single precision is ample here, and its sines are many times quicker.
        matrix = gauss_matrix(elements.astype(np.float32), SHAPE.anomaly_tolerance).astype(float)
        effects = matrix.copy()
        effects[5] += left * matrix[0]
        primer = _primer(effects, weights * quadrature, change)
        acceleration, size = weights * primer, length(primer) + 1e-300
        spent = _integral(weights * size, steps)
        available = limit * np.exp(np.minimum(growth * spent, SHAPE.most_growth))
        excess = (quadrature * np.maximum(weights * size - available, 0.0)).sum(axis=0)
        flown = first[:, None] + _integral((matrix * acceleration).sum(axis=1), steps)
        flown[5] += _integral(flown[0], steps)
        share = 1.0 if number in (0, passes - 1) else SHAPE.relaxation
        elements = _elliptic(elements + share * (flown - elements), first, last)
        if number == 0:  # weights of the size of the acceleration give the primer a size near 1
            typical = spent[-1] / (quadrature * weights).sum(axis=0) + 1e-300
            weights, size = weights * typical, size / typical
        if number < SHAPE.sharpening_passes:
            weights = np.where(np.isfinite(limit), weights * size, weights)
        weights = np.minimum(np.maximum(weights, SHAPE.least_weight * typical), available / size)
    return Shape(elements, acceleration, spent, excess)


def _first_path(first: Array, last: Array, steps: Array, is_thrusting: Array) -> Array:
    """Elements that change evenly under thrust, with a bulge in n that meets the last longitude."""
    progress = _integral(is_thrusting, steps)
    progress /= progress[-1]
    elements = first[:, None] + (last - first)[:, None] * progress
    speeds = np.cbrt(first[0]), np.cbrt(last[0])
    elements[0] = (speeds[0] + (speeds[1] - speeds[0]) * progress) ** 3
    bulge = elements[0] * progress * (1 - progress)
    lacking = last[5] - first[5] - _integral(elements[0], steps)[-1]
    elements[0] += bulge * lacking / _integral(bulge, steps)[-1]
    elements[5] = first[5] + _integral(elements[0], steps)
    return _elliptic(elements, first, last)


def _primer(effects: Array, weights: Array, change: Array) -> Array:
    """(3, nodes, candidates): Gᵀ W⁻¹ d."""
    nodes, count = weights.shape
    rows = np.ascontiguousarray(effects.reshape(6, 3 * nodes, count).transpose(2, 0, 1))
    gramian = (rows * np.tile(weights, (3, 1)).T[:, None]) @ rows.transpose(0, 2, 1)
    gramian[~np.isfinite(gramian).all(axis=(1, 2))] = np.eye(6)
    gramian += np.eye(6) * (1e-10 * gramian + 1e-100)
    multipliers = np.linalg.solve(gramian, change.T[:, :, None])
    return (multipliers.transpose(0, 2, 1) @ rows)[:, 0].T.reshape(3, nodes, count)


def _integral(rates: Array, steps: Array) -> Array:
    """The running integral over the nodes, by the trapezoidal rule."""
    total = np.zeros_like(rates)
    np.cumsum((rates[..., 1:, :] + rates[..., :-1, :]) * steps / 2, axis=-2, out=total[..., 1:, :])
    return total


def _elliptic(elements: Array, first: Array, last: Array) -> Array:
    """The path kept to ellipses that are not far larger than those at its ends."""
    elements[0] = np.maximum(elements[0], SHAPE.slowest * np.minimum(first[0], last[0]))
    most = np.maximum(SHAPE.most_eccentric, np.maximum(length(first[1:3]), length(last[1:3])))
    elements[1:3] *= np.minimum(1.0, most / (length(elements[1:3]) + 1e-300))
    return elements
