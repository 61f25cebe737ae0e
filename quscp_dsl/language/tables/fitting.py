"""The interpolant through a table's values.

`pchip` (Fritsch and Carlson's monotone rule) and `spline` (not-a-knot) are cubic Hermite pieces,
which differ in their slopes at the knots. With more arguments the pieces are tensor products:
slopes follow that rule along each axis, and a mixed derivative is the mean over the orders in which
the rule can be applied. Beyond its ends, a table goes on along its tangent, so that the solver
still has a slope; a held table stays level.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import cache

import numpy as np

from quscp_dsl.core.arrays import Array
from quscp_dsl.language.tables.interpolant import Interpolant

_REACH = 1e-3  # of a rounded corner, as a share of the shorter cell beside it
_DENSE, _FIRST_KEPT = 200, 17  # knots
_NEGLIGIBLE = 1e-6  # of the range of a table's values
_MOST_ROUNDED = 14_400_000  # coefficients, which grow sixfold with each axis that is rounded


def fit(method: str, axes: tuple[Array, ...], values: Array) -> Interpolant:
    """`axes` rise, and `values` has one dimension for each. NaN is an empty cell.

    The axis of a curve may hold a value twice, which marks a step.
    """
    if len(axes) == 1:
        known = ~np.isnan(values)
        axes, values = (axes[0][known],), values[known]
        if not np.diff(axes[0]).all():
            return _with_steps(method, axes[0], values)
    else:
        values = _filled(axes, values)
    base = np.ascontiguousarray(_pieces(method, axes, values))
    table = Interpolant(method, axes, axes, base, (0,) * len(axes))
    is_dense_curve = len(axes) == 1 and method != "held" and len(values) > _DENSE
    return replace(table, knots=(_needed_knots(table),)) if is_dense_curve else table


def _pieces(method: str, axes: tuple[Array, ...], values: Array) -> Array:
    """The coefficients, as `Interpolant.base` keeps them. The axes are interpolated in turn."""

    @cache
    def mixed(by: frozenset[int]) -> Array:
        """The derivative at the knots by each of these axes once."""
        orders = [
            np.moveaxis(_slopes(method, axes[i], np.moveaxis(mixed(by - {i}), i, 0)), 0, i)
            for i in sorted(by)
        ]
        return np.mean(orders, axis=0) if by else values

    def along(axis: int, rule: Callable[..., Array], *arrays: Array) -> Array:
        """Each array begins with the powers of the axes before `axis`, and gains one more."""
        pieces = rule(axes[axis], *(np.moveaxis(it, 2 * axis, 0) for it in arrays))
        return np.moveaxis(pieces, (0, 1), (axis, 2 * axis + 1))

    def up_to(axis: int, by: frozenset[int]) -> Array:
        """The derivative `by` later axes, as pieces along `axis` and those before it."""
        if axis < 0:
            return mixed(by)
        if method in ("held", "linear"):
            return along(axis, _steps if method == "held" else _lines, up_to(axis - 1, by))
        return along(axis, _cubics, up_to(axis - 1, by), up_to(axis - 1, by | {axis}))

    return up_to(len(axes) - 1, frozenset())


def _with_steps(method: str, knots: Array, values: Array) -> Interpolant:
    """A curve that is fitted apart on each side of a repeated knot, where the later value holds."""
    cuts = np.flatnonzero(np.diff(knots) == 0) + 1
    powers = {"held": 1, "linear": 2}.get(method, 4)
    runs = [
        _pieces(method, (own,), heights)
        if len(own) > 1
        else np.eye(powers, 1) * heights.repeat(2)  # a step at an end: level beyond it
        for own, heights in zip(np.split(knots, cuts), np.split(values, cuts), strict=True)
    ]
    base = np.hstack([runs[0][:, :1], *(run[:, 1:-1] for run in runs), runs[-1][:, -1:]])
    breaks = (np.unique(knots),)
    return Interpolant(method, breaks, breaks, base, (0,), steps=tuple(knots[cuts].tolist()))


def _needed_knots(curve: Interpolant) -> Array:
    """Those knots of a densely sampled curve through which a spline follows all of it.

    The grid and the integrators then attend to these alone. Each interval in which the spline
    misses the curve, at a knot or halfway between two, is halved.
    """
    from scipy.interpolate import CubicSpline

    (knots,) = curve.breaks
    places = np.interp(np.arange(2 * len(knots) - 1) / 2, np.arange(len(knots)), knots)
    values = curve(places)
    kept = np.linspace(0, len(knots) - 1, _FIRST_KEPT).astype(int)
    while True:
        misses = np.abs(CubicSpline(knots[kept], values[2 * kept])(places) - values)
        is_wrong = np.maximum.reduceat(misses, 2 * kept[:-1]) > _NEGLIGIBLE * np.ptp(values)
        more = np.union1d(kept, ((kept[:-1] + kept[1:]) // 2)[is_wrong])
        if len(more) == len(kept):
            return knots[kept]
        kept = more


def with_rounded_corners(table: Interpolant, axes: tuple[bool, ...]) -> Interpolant:
    """The table, with a `rounded` twin if it is linear: its curvature is continuous on these axes.

    Each corner is averaged with a triangular weight that reaches a short way to either side. That
    keeps a table rising or convex, and moves it only within that reach.
    """
    is_too_large = table.base.size * 6 ** max(sum(axes), 2) > _MOST_ROUNDED
    if table.method != "linear" or not any(axes) or is_too_large:
        return table
    base, knots = table.base, list(table.breaks)
    for axis in np.flatnonzero(axes).tolist():
        own = axis, len(axes) + axis
        knots[axis], pieces = _rounded(knots[axis], np.moveaxis(base, own, (0, 1)))
        base = np.moveaxis(pieces, (0, 1), own)
    method = "spline" if all(axes) else table.method
    rounded = Interpolant(
        method, table.knots, tuple(knots), np.ascontiguousarray(base), table.orders
    )
    return replace(table, rounded=rounded)


def _rounded(knots: Array, lines: Array) -> tuple[Array, Array]:
    """New knots and cubic pieces, from those of `_lines`. Each knot becomes three."""
    values, before, after = lines[0, 1:], lines[1, :-1], lines[1, 1:]
    widths = np.diff(knots)
    reach = _REACH * np.minimum(np.append(widths[0], widths), np.append(widths, widths[-1]))
    places = np.stack([knots - reach, knots, knots + reach], axis=1).ravel()
    reach = reach.reshape(-1, *[1] * (values.ndim - 1))
    heights = (
        values - reach * before,
        values + reach * (after - before) / 6,
        values + reach * after,
    )
    slopes = (before, (before + after) / 2, after)
    flat = (np.stack(it, axis=1).reshape(-1, *values.shape[1:]) for it in (heights, slopes))
    return places, _cubics(places, *flat)


def _slopes(method: str, knots: Array, values: Array) -> Array:
    from scipy.interpolate import CubicSpline, PchipInterpolator

    return (PchipInterpolator if method == "pchip" else CubicSpline)(knots, values)(knots, 1)


# Each of the next three interpolates along the first axis, and gives (powers, cells, other axes).


def _steps(knots: Array, values: Array) -> Array:
    return np.concatenate([values[:1], values])[None]


def _lines(knots: Array, values: Array) -> Array:
    chords = np.diff(values, axis=0) / _widths(knots, values)
    return np.stack([_steps(knots, values)[0], np.concatenate([chords[:1], chords, chords[-1:]])])


def _cubics(knots: Array, values: Array, slopes: Array) -> Array:
    widths, outside = _widths(knots, values), np.zeros_like(values[:1])
    chords = np.diff(values, axis=0) / widths
    square = (3 * chords - 2 * slopes[:-1] - slopes[1:]) / widths
    cube = (slopes[:-1] + slopes[1:] - 2 * chords) / widths**2
    curved = [np.concatenate([outside, inside, outside]) for inside in (square, cube)]
    return np.stack([_steps(knots, values)[0], _steps(knots, slopes)[0], *curved])


def _widths(knots: Array, values: Array) -> Array:
    return np.diff(knots).reshape(-1, *[1] * (values.ndim - 1))


def _filled(axes: tuple[Array, ...], values: Array) -> Array:
    """The grid with its empty cells filled, so that they bend the rest as little as they can.

    A cell takes the straight line through the known cells along the axis that has one nearest; if
    several are as near, it takes their mean. A cell with none waits for the next pass.
    """
    while np.isnan(values).any():
        found = []
        for axis, knots in enumerate(axes):
            lines = np.moveaxis(values, axis, -1)
            pair = _along_lines(knots, lines.reshape(-1, len(knots)))
            found.append([np.moveaxis(it.reshape(lines.shape), -1, axis) for it in pair])
        estimates, gaps = np.swapaxes(found, 0, 1)
        is_nearest = gaps == gaps.min(axis=0)
        means = np.where(is_nearest, estimates, 0.0).sum(axis=0) / is_nearest.sum(axis=0)
        values = np.where(np.isnan(values), means, values)
    return values


def _along_lines(knots: Array, lines: Array) -> tuple[Array, Array]:
    """Each line filled from its own known cells, and each cell's distance from one, in cells."""
    filled, gaps = lines.copy(), np.where(np.isnan(lines), np.inf, 0.0)
    for line, gap in zip(filled, gaps, strict=True):
        known, empty = np.flatnonzero(gap == 0), np.flatnonzero(gap)
        if len(known) == 1:  # a level line is the last resort
            line[empty], gap[empty] = line[known], np.finfo(float).max
        elif len(known) and len(empty):
            upper = np.clip(known.searchsorted(empty), 1, len(known) - 1)
            before, after = known[upper - 1], known[upper]
            share = (knots[empty] - knots[before]) / (knots[after] - knots[before])
            line[empty] = line[before] + share * (line[after] - line[before])
            gap[empty] = np.minimum(np.abs(empty - before), np.abs(empty - after))
    return filled, gaps
