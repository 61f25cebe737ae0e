"""Arrays of sets of numbers, on which generated code can run in place of NumPy arrays.

An `Interval` encloses a value over a box of inputs (Moore, Interval Analysis). An `Affine` form
encloses it along a curve, as a line in the curve's parameter with a remainder. Its excess width
falls with the square of the curve's length, where an interval's falls only in proportion, so it
can tell that `cos(t)^2 + sin(t)^2` stays near 1. Rounding is not directed: enclosures hold to a
few units in the last place, which is far below any tolerance that they are used with.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from quscp_dsl.core.arrays import Array


class Interval:
    """All numbers from `low` to `high`, for each entry of these two arrays."""

    __slots__ = ("high", "low")
    __array_ufunc__ = None  # so that `number * interval` is left to this class

    def __init__(self, low: Any, high: Any) -> None:
        self.low, self.high = low, high

    def __add__(self, other: Any) -> "Interval":
        if isinstance(other, Interval):
            return Interval(self.low + other.low, self.high + other.high)
        return Interval(self.low + other, self.high + other)

    def __neg__(self) -> "Interval":
        return Interval(-self.high, -self.low)

    def __mul__(self, other: Any) -> "Interval":
        if other is self:  # a square is never negative, which two independent factors could be
            size = abs(self)
            return Interval(size.low * size.low, size.high * size.high)
        if not isinstance(other, Interval):
            return hull(self.low * other, self.high * other)
        first, second = self * other.low, self * other.high
        return Interval(np.fmin(first.low, second.low), np.fmax(first.high, second.high))

    def __rtruediv__(self, number: float) -> "Interval":
        has_pole = (self.low <= 0) & (self.high >= 0)
        low, high = np.divide(1.0, self.high), np.divide(1.0, self.low)
        return Interval(np.where(has_pole, -np.inf, low), np.where(has_pole, np.inf, high)) * number

    def __abs__(self) -> "Interval":
        low, high = self.low, self.high
        return Interval(np.maximum(np.maximum(low, -high), 0.0), np.maximum(-low, high))

    __radd__, __rmul__ = __add__, __mul__

    @property
    def width(self) -> Array:
        return self.high - self.low


def hull(first: Any, second: Any) -> Interval:
    """The interval between two arrays, in either order. A NaN, as from 0 * inf, is left out."""
    return Interval(np.fmin(first, second), np.fmax(first, second))


def is_enclosure(value: Any) -> bool:
    return isinstance(value, Affine | Interval)


def interval_of(value: Any) -> Interval:
    """The range of an affine form, an interval itself, or a number as an interval."""
    if isinstance(value, Affine):
        return value.range
    return value if isinstance(value, Interval) else Interval(value, value)


class Affine:
    """A quantity along a curve with the parameter τ, which runs from -1 to 1.

    At each τ the quantity is within `radius` of `centre + slope * τ`. It is always inside `range`,
    which may be narrower than that band where interval arithmetic gave a better bound (`within`).
    """

    __slots__ = ("centre", "radius", "range", "slope")
    __array_ufunc__ = None

    def __init__(self, centre: Any, slope: Any, radius: Any, within: Interval | None = None):
        self.centre, self.slope, self.radius = centre, slope, radius
        reach = abs(slope) + radius
        low, high = centre - reach, centre + reach
        if within is not None:
            low, high = np.fmax(low, within.low), np.fmin(high, within.high)
        self.range = Interval(low, high)

    def __add__(self, other: Any) -> "Affine":
        if not isinstance(other, Affine):
            return Affine(self.centre + other, self.slope, self.radius, self.range + other)
        parts = self.centre + other.centre, self.slope + other.slope, self.radius + other.radius
        return Affine(*parts, self.range + other.range)

    def __mul__(self, other: Any) -> "Affine":
        if not isinstance(other, Affine):
            parts = self.centre * other, self.slope * other, self.radius * abs(other)
            return Affine(*parts, self.range * other)
        own, theirs = self.range, other.range
        return composed(np.multiply, (self, other), own * theirs, (theirs, own), curvature=0.5)

    __radd__, __rmul__ = __add__, __mul__


def composed(
    function: Callable[..., Array],
    arguments: Sequence[Any],
    values: Interval,
    partials: Sequence[Interval | None],
    curvature: float = 1.0,
) -> Affine:
    """A function of affine forms, by the mean value theorem about the middle of their ranges.

    With m the middles and D the midpoints of the partial derivatives' enclosures,

        f(x) = f(m) + Σ D (x - m) ± curvature * Σ width(partial) * width(x) / 4.

    `values` and `partials` enclose the function and its derivatives over the arguments' ranges. A
    partial of None means that the function may jump. `curvature` is 1 in general, and a half for a
    product, whose remainder the sum would count twice. Where the remainder is wider than `values`,
    as on the flat side of a step, the result is `values` with no slope.
    """
    ranges = [interval_of(each) for each in arguments]
    middles = [0.5 * (each.low + each.high) for each in ranges]
    centre, slope, radius = function(*middles), 0.0, 0.0
    for each, extent, middle, partial in zip(arguments, ranges, middles, partials, strict=False):
        if not isinstance(each, Affine):
            continue
        if partial is None:
            radius = np.inf
            continue
        mean = 0.5 * (partial.low + partial.high)
        centre = centre + mean * (each.centre - middle)
        slope = slope + mean * each.slope
        radius = radius + abs(mean) * each.radius + curvature / 4 * partial.width * extent.width
    half = 0.5 * values.width
    is_line = radius < half
    if is_line.all():
        return Affine(centre, slope, radius, values)
    flat = np.where(np.isfinite(half), values.low + half, 0.0)
    return Affine(
        np.where(is_line, centre, flat),
        np.where(is_line, slope, 0.0),
        np.where(is_line, radius, np.where(half >= 0, half, np.inf)),
        values,
    )
