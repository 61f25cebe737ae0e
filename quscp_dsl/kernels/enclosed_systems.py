"""Enclosures of the solution z of g(z, a) = 0, where the arguments a are enclosures.

Along the parameter τ of the arguments' affine forms, let z ≈ c + s τ, and let Y approximate J⁻¹,
where J = ∂g/∂z. If R bounds |Y g(c + s τ, a)|, and K bounds |I - Y J| within a distance ρ of that
line, then a root lies within ρ of the line as soon as R + K ρ ≤ ρ. This is Krawczyk's test (Moore,
Kearfott and Cloud, Introduction to Interval Analysis), and ρ = (I - K)⁻¹ R is the least
distance that passes it. Where none does, the enclosure is all numbers. An interval is treated as
an affine form without a slope.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from quscp_dsl.core.arrays import Array
from quscp_dsl.kernels import linear
from quscp_dsl.kernels.function import Root
from quscp_dsl.kernels.intervals import Affine, Interval, interval_of, is_enclosure
from quscp_dsl.kernels.linear import as_matrices, inverted, stacked, times

Enclosing = Callable[..., list[Any]]
_INFLATION, _ATTEMPTS = 2.0, 3  # of the distance over which J is enclosed, until it passes


def inverse(*entries: Any) -> Any:
    """A matrix of enclosures stays as its entries, until `solved` has a right side."""
    return entries if any(map(is_enclosure, entries)) else linear.inverse(*entries)


def solved(matrix: Any, *right: Any) -> Any:
    """The solution of A z = b. `matrix` is what `inverse` gave."""
    if not isinstance(matrix, tuple):  # a constant inverse, so z is linear in b
        if not any(map(is_enclosure, right)):
            return linear.solved(matrix, *right)
        centre, slope, radius = _forms(right)
        line = times(matrix, centre), times(matrix, slope)
        return _enclosures(*line, times(np.abs(matrix), radius), right)
    (a, a_slope, a_radius), (b, b_slope, b_radius) = map(as_matrices, _forms(matrix)), _forms(right)
    near = inverted(a)
    centre = times(near, b)
    slope = times(near, b_slope - times(a_slope, centre))
    # Along the line, b - A z is -a_slope · slope · τ², give or take the radii of A and b.
    uncertain = b_radius + times(a_radius, np.abs(centre) + np.abs(slope))
    misses = np.abs(times(near, times(a_slope, slope))) + times(np.abs(near), uncertain)
    radius = _least_distance(np.abs(near @ a_slope) + np.abs(near) @ a_radius, misses)
    return _enclosures(centre, slope, radius, (*matrix, *right))


def root_of(root: Root, residual: Enclosing, jacobian: Enclosing, *operands: Any) -> Any:
    """`residual` and `jacobian` enclose those of `root.residual`."""
    if not any(map(is_enclosure, operands)):
        return root(*operands)
    size, (middle, change, _) = len(root.typical), _forms(operands)
    three = np.moveaxis(np.stack([middle - change, middle, middle + change]), -1, 0)
    before, centre, after = np.moveaxis(root(*three), 0, -1)
    slope, arguments = (after - before) / 2, operands[: -3 * size]
    line = _enclosures(centre, slope, np.zeros_like(centre), operands)
    values = [interval_of(it) for it in residual([*line, *arguments], 0.0)]
    residuals = stacked([abs(it).high for it in values])
    ranges = [interval_of(it) if is_enclosure(it) else it for it in arguments]
    places = ..., root.residual.jacobian_rows, root.residual.jacobian_columns
    tried, radius = np.zeros_like(centre), np.full_like(centre, np.inf)
    mean, spread = np.zeros((2, *centre.shape, size))
    for _ in range(1 + _ATTEMPTS):  # the first pass, on the line itself, only estimates ρ
        box = _enclosures(centre, slope, tried, ())
        mean[places], _, spread[places] = _forms(jacobian([*box, *ranges], 0.0))
        near = inverted(mean)
        needed = _least_distance(np.abs(near) @ spread, times(np.abs(near), residuals))
        passes = (needed <= tried).all(axis=-1, keepdims=True)
        radius = np.where(passes, np.minimum(radius, needed), radius)
        if (np.isfinite(radius) | ~np.isfinite(needed)).all():
            break
        tried = _INFLATION * needed
    return _enclosures(centre, slope, radius, operands)


def _forms(values: Sequence[Any]) -> tuple[Array, Array, Array]:
    """The (..., values) centres, slopes and radii of affine forms, intervals or numbers."""

    def form(value: Any) -> tuple[Any, Any, Any]:
        if isinstance(value, Affine):
            return value.centre, value.slope, value.radius
        if isinstance(value, Interval):
            return value.low + value.width / 2, 0.0, value.width / 2
        return value, 0.0, 0.0

    centres, slopes, radii = np.broadcast_arrays(
        *map(stacked, zip(*map(form, values), strict=True))
    )
    return centres, slopes, radii


def _least_distance(contraction: Array, misses: Array) -> Array:
    """(I - K)⁻¹ R. That inverse has no negative entry exactly if K's spectral radius is below 1."""
    growth = inverted(np.eye(misses.shape[-1]) - contraction)
    contracts = (growth.sum(axis=-1) > 0).all(axis=-1, keepdims=True)
    return np.where(contracts, times(np.abs(growth), misses), np.inf)


def _enclosures(centre: Array, slope: Array, radius: Array, like: Sequence[Any]) -> list[Any]:
    """An enclosure for each component: affine if any of `like` is, and otherwise an interval."""
    is_known = np.isfinite(centre + slope + radius)
    parts = (np.where(is_known, *it) for it in ((centre, 0.0), (slope, 0.0), (radius, np.inf)))
    forms = list(map(Affine, *(np.moveaxis(part, -1, 0) for part in parts)))
    return forms if any(isinstance(it, Affine) for it in like) else [it.range for it in forms]
