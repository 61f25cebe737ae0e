"""A piecewise polynomial of up to four arguments, as the numeric kernels call it.

Along each axis, n breaks make n + 1 cells: the first and last lie outside them. In a cell the
polynomial is in the distance from the cell's lower end, or in the first cell, from its upper end.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property, reduce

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
        steps: The breaks at which a curve of one argument jumps, other than a held table's.
    """

    method: str
    knots: tuple[Array, ...]
    breaks: tuple[Array, ...]
    base: Array
    orders: tuple[int, ...]
    rounded: "Interpolant | None" = None
    steps: tuple[float, ...] = ()

    @property
    def has_jumps(self) -> bool:
        return self.method == "held" or bool(self.steps)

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
    def factors(self) -> list[Array]:
        """For each axis, p! / (p - order)! for each power p: the derivative's factor of x^p."""
        return [
            np.array([math.perm(power, order) for power in range(size)], dtype=float)
            for order, size in zip(self.orders, self.base.shape, strict=False)
        ]

    @cached_property
    def _surviving(self) -> tuple[Array, Array]:
        """A view of the coefficients that this derivative keeps, and the factor of each.

        All derivatives share `base`, which for four arguments holds 256 numbers for each cell.
        """
        kept = tuple(slice(order, None) for order in self.orders)
        by_cell = self.base.reshape(*self.base.shape[: len(kept)], -1)
        return by_cell[kept], reduce(np.multiply.outer, self.factors)[kept]

    @cached_property
    def _origins(self) -> list[Array]:
        return [np.append(own[0], own) for own in self.breaks]

    @cached_property
    def _edges(self) -> list[Array]:
        return [np.concatenate([[-np.inf], own, [np.inf]]) for own in self.breaks]

    def _cells(self, axis: int, values: Array) -> Indices:
        if self.has_jumps:
            values = values + ROUNDING * np.abs(values)
        return self.breaks[axis].searchsorted(values, side="right")

    def _in(self, cells: list[Indices]) -> Array:
        """The coefficients of these cells: the axes of powers, then those of `cells`."""
        flat = cells[0]
        for axis, own in enumerate(cells[1:], len(cells) + 1):
            flat = flat * self.base.shape[axis] + own
        coefficients, factors = self._surviving
        if not any(self.orders):
            return coefficients.take(flat, axis=-1)
        return coefficients[..., flat] * factors.reshape(factors.shape + (1,) * np.ndim(flat))

    def __call__(self, *arguments: Array) -> Array:
        if any(self.orders) and self.is_zero:
            return np.zeros(np.broadcast(*arguments).shape)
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
            if is_wide.any() and not self.is_zero:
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
        counts = reduce(np.multiply, spans)
        most = _MOST_PIECES / 4 ** max(len(spans) - 2, 0)  # each further axis has 4 more powers
        skipped = (counts > most / len(counts)) & (counts.sum() > most)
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
