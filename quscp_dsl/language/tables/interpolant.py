"""A piecewise polynomial of one or two arguments, as the numeric kernels call it.

Along each axis, n breaks make n + 1 cells: the first and last lie outside them. In a cell the
polynomial is in the distance from the cell's lower end, or in the first cell, from its upper end.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from quscp_dsl.core.arrays import Array, Indices

ROUNDING = 1e-13  # relative: a value this near to a jump counts as on it
_MOST_PIECES = 2_000_000  # that `bounds` looks at in one call


@dataclass(frozen=True, eq=False)
class Interpolant:
    """A table's interpolant, or one of its derivatives.

    Attributes:
        method: "pchip", "spline", "linear" or "held".
        knots: For each argument, the values in SI whose spacing is the table's own scale: all of
            them, unless they sample a smooth curve far more densely than it needs.
        breaks: Where the cells meet: at every value, and at the ends of any rounded corners.
        base: The table's coefficients, with an axis of powers for each argument and then an axis of
            cells for each.
        orders: How often the table is differentiated by each argument.
        rounded: The same table with its corners rounded, which gives the solver its derivatives.
    """

    method: str
    knots: tuple[Array, ...]
    breaks: tuple[Array, ...]
    base: Array
    orders: tuple[int, ...]
    rounded: "Interpolant | None" = None

    def derivative(self, axis: int) -> "Interpolant":
        return self._derivatives[axis]

    @cached_property
    def _derivatives(self) -> list["Interpolant"]:
        axes = range(len(self.orders))
        return [
            replace(self, orders=tuple(self.orders[i] + (i == by) for i in axes), rounded=None)
            for by in axes
        ]

    @property
    def is_zero(self) -> bool:
        return any(order >= size for order, size in zip(self.orders, self.base.shape, strict=False))

    @cached_property
    def _coefficients(self) -> Array:
        """Of this derivative, with all the cells on one last axis."""
        from numpy.polynomial.polynomial import polyder

        coefficients = self.base
        for axis, order in enumerate(self.orders):
            if order:
                coefficients = np.asarray(polyder(coefficients, order, axis=axis), dtype=float)
        return coefficients.reshape(*coefficients.shape[: len(self.breaks)], -1)

    @cached_property
    def _origins(self) -> list[Array]:
        return [np.append(own[0], own) for own in self.breaks]

    @cached_property
    def _edges(self) -> list[Array]:
        return [np.concatenate([[-np.inf], own, [np.inf]]) for own in self.breaks]

    def _cells(self, axis: int, values: Array) -> Indices:
        if self.method == "held":
            values = values + ROUNDING * np.abs(values)
        return self.breaks[axis].searchsorted(values, side="right")

    def _in(self, cells: list[Indices]) -> Array:
        """The coefficients of these cells: the axes of powers, then those of `cells`."""
        flat = cells[0] if len(cells) == 1 else cells[0] * self.base.shape[-1] + cells[1]
        return self._coefficients.take(flat, axis=-1)

    def __call__(self, *arguments: Array) -> Array:
        cells = [self._cells(axis, values) for axis, values in enumerate(arguments)]
        powers = self._in(cells)
        for values, origins, own in zip(arguments, self._origins, cells, strict=True):
            distance, total = values - origins.take(own), powers[-1]
            for index in range(len(powers) - 2, -1, -1):  # Horner's rule
                total = total * distance + powers[index]
            powers = total
        return powers

    def bounds(self, *limits: Array) -> tuple[Array, Array]:
        """An enclosure over boxes, which are given as `low, high` for each argument."""
        ends = np.array(np.broadcast_arrays(*limits), dtype=float)
        lows, highs = ends[::2], ends[1::2]
        with np.errstate(all="ignore"):
            least = np.array(self(*lows))
            most, is_wide = least.copy(), (lows != highs).any(axis=0)
            if is_wide.any():
                least[is_wide], most[is_wide] = self._over_boxes(
                    lows[:, is_wide], highs[:, is_wide]
                )
        unknown = np.isnan(least) | np.isnan(most)
        least[unknown], most[unknown] = -np.inf, np.inf
        return least, most

    def _over_boxes(self, lows: Array, highs: Array) -> tuple[Array, Array]:
        """Each box is cut along the cells. On a piece, the polynomial is expanded about the middle,
        and every term but the constant is bounded by its size."""
        firsts = [self._cells(axis, low) for axis, low in enumerate(lows)]
        lasts = (self._cells(axis, high) for axis, high in enumerate(highs))
        spans = [np.maximum(last - first, 0) + 1 for first, last in zip(firsts, lasts, strict=True)]
        counts = spans[0] if len(spans) == 1 else spans[0] * spans[1]
        skipped = (counts > _MOST_PIECES / len(counts)) & (counts.sum() > _MOST_PIECES)
        counts = np.where(skipped, 1, counts)
        starts, box = counts.cumsum() - counts, np.arange(len(counts)).repeat(counts)
        place, cells = np.arange(len(box)) - starts[box], []
        for first, span in zip(firsts, spans, strict=True):
            place, step = np.divmod(place, span[box])
            cells.append(first[box] + step)
        terms = self._in(cells)
        for axis, (own, edges) in enumerate(zip(cells, self._edges, strict=True)):
            low = np.maximum(lows[axis, box], edges[own])
            radius = (np.minimum(highs[axis, box], edges[own + 1]) - low) / 2
            _expand(terms.swapaxes(0, axis), low + radius - self._origins[axis][own], radius)
        terms = terms.reshape(-1, len(box))
        spread = np.where(skipped[box], np.inf, np.abs(terms[1:]).sum(axis=0))
        least, most = terms[0] - spread, terms[0] + spread
        return np.minimum.reduceat(least, starts), np.maximum.reduceat(most, starts)


def _expand(powers: Array, middle: Array, radius: Array) -> None:
    """Rewrite a polynomial in place, in s, where the distance is `middle + radius * s`."""
    for done in range(len(powers) - 1):
        for index in range(len(powers) - 2, done - 1, -1):
            powers[index] += middle * powers[index + 1]
    for index in range(1, len(powers)):
        powers[index:] *= radius
