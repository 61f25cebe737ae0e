"""A piecewise polynomial of one or two arguments, as the numeric kernels call it.

Along each axis, n knots make n + 1 cells: the first and last lie outside the knots. In a cell the
polynomial is in the distance from the cell's lower knot, or from the first knot in the first cell.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from quscp_dsl.core.arrays import Array, Indices

ROUNDING = 1e-13  # relative: a value this near to a jump counts as on it
_MOST_PIECES = 2_000_000  # that `bounds` looks at in one call


@dataclass(frozen=True, eq=False)
class Interpolant:
    """A table's interpolant, or one of its derivatives.

    Attributes:
        method: "pchip", "spline", "linear" or "held".
        knots: For each argument, its rising values in SI.
        base: The table's coefficients, with an axis of powers for each argument and then an axis of
            cells for each.
        orders: How often the table is differentiated by each argument.
    """

    method: str
    knots: tuple[Array, ...]
    base: Array
    orders: tuple[int, ...]

    def derivative(self, axis: int) -> "Interpolant":
        return replace(self, orders=tuple(n + (i == axis) for i, n in enumerate(self.orders)))

    @property
    def is_zero(self) -> bool:
        return any(order >= size for order, size in zip(self.orders, self.base.shape, strict=False))

    @cached_property
    def _coefficients(self) -> Array:
        from numpy.polynomial.polynomial import polyder

        coefficients = self.base
        for axis, order in enumerate(self.orders):
            if order:
                coefficients = np.asarray(polyder(coefficients, order, axis=axis), dtype=float)
        return coefficients

    @cached_property
    def _origins(self) -> list[Array]:
        return [np.append(knots[0], knots) for knots in self.knots]

    def _cells(self, axis: int, values: Array) -> Indices:
        if self.method == "held":
            values = values + ROUNDING * np.abs(values)
        return self.knots[axis].searchsorted(values, side="right")

    def _in(self, cells: list[Indices]) -> Array:
        """The coefficients of these cells: the axes of powers, then those of `cells`."""
        index: Any = (..., *cells)
        return self._coefficients[index]

    def __call__(self, *arguments: Array) -> Array:
        if len(arguments) > 1 and np.shape(arguments[0]) != np.shape(arguments[1]):
            arguments = tuple(np.broadcast_arrays(*arguments))
        cells = [self._cells(axis, values) for axis, values in enumerate(arguments)]
        powers = self._in(cells)
        for values, origins, own in zip(arguments, self._origins, cells, strict=True):
            distance, total = values - origins[own], powers[-1]
            for coefficient in powers[-2::-1]:  # Horner's rule
                total = total * distance + coefficient
            powers = total
        return powers

    def bounds(self, *limits: Array) -> tuple[Array, Array]:
        """An enclosure over boxes, which are given as `low, high` for each argument.

        Each box is cut along the cells. On a piece, the polynomial is expanded about the middle,
        and every term but the constant is bounded by its size.
        """
        shaped = np.broadcast_arrays(*limits)
        lows, highs = ([it.ravel() for it in shaped[side::2]] for side in (0, 1))
        firsts = [self._cells(axis, low) for axis, low in enumerate(lows)]
        spans = [
            np.maximum(self._cells(axis, high) - first, 0) + 1
            for axis, (first, high) in enumerate(zip(firsts, highs, strict=True))
        ]
        counts = np.prod(spans, axis=0)
        skipped = (counts > _MOST_PIECES / max(len(counts), 1)) & (counts.sum() > _MOST_PIECES)
        counts = np.where(skipped, 1, counts)
        starts, box = np.cumsum(counts) - counts, np.repeat(np.arange(len(counts)), counts)
        place, cells = np.arange(len(box)) - starts[box], []
        for first, span in zip(firsts, spans, strict=True):
            cells.append(first[box] + place % span[box])
            place = place // span[box]
        terms = self._in(cells)
        with np.errstate(all="ignore"):
            for axis, own in enumerate(cells):
                edges = np.concatenate([[-np.inf], self.knots[axis], [np.inf]])
                low = np.maximum(lows[axis][box], edges[own])
                high = np.minimum(highs[axis][box], edges[own + 1])
                middle = (low + high) / 2 - self._origins[axis][own]
                expanded = _about(np.moveaxis(terms, axis, 0), middle, (high - low) / 2)
                terms = np.moveaxis(expanded, 0, axis)
            terms = terms.reshape(math.prod(terms.shape[:-1]), len(box))
            spread = np.abs(terms[1:]).sum(axis=0)
            least = np.minimum.reduceat(terms[0] - spread, starts)
            most = np.maximum.reduceat(terms[0] + spread, starts)
        unknown, shape = skipped | np.isnan(least) | np.isnan(most), shaped[0].shape
        return (
            np.where(unknown, -np.inf, least).reshape(shape),
            np.where(unknown, np.inf, most).reshape(shape),
        )


def _about(powers: Array, middle: Array, radius: Array) -> Array:
    """The same polynomial in s, where the distance is `middle + radius * s`."""
    count = len(powers)
    return np.array(
        [
            radius**k
            * sum(math.comb(n, k) * powers[n] * middle ** (n - k) for n in range(k, count))
            for k in range(count)
        ]
    )
