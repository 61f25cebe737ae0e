"""An `Interpolant` for native code: its values, and its enclosures over boxes, lane by lane."""

import math

import numpy as np

from quscp_dsl.kernels.native.memory import copy
from quscp_dsl.kernels.native.subset import (
    LANES,
    Floats,
    Ints,
    Struct,
    Vectors,
    fabs,
    floats,
    fmax,
    fmin,
    where,
)
from quscp_dsl.language.tables.interpolant import ROUNDING, Interpolant

# A table's layout says where its coefficients begin and whether it is held, and then for each axis:
_POWERS, _BREAKS, _BREAK_COUNT, _KNOTS, _KNOT_COUNT, _AXIS = range(6)
_LAYOUT = 2 + 2 * _AXIS
_MOST_PIECES = 20_000  # of a box: one with more is not enclosed


class Tables(Struct):
    """All the tables of a kernel. One of a single argument has a second axis with no breaks."""

    layouts: Ints
    numbers: Floats
    room: int  # vectors that hold the coefficients of any one cell


def packed(tables: tuple[Interpolant, ...]) -> Tables:
    """These tables, in their order."""
    layouts: list[int] = []
    parts, size, room = [np.zeros(1)], 1, 0
    for table in tables:
        coefficients = table._coefficients
        layouts += [size, table.method == "held"]
        parts.append(np.moveaxis(coefficients, -1, 0).ravel())
        size, room = size + coefficients.size, max(room, coefficients[..., 0].size // LANES + 1)
        for powers, breaks, knots in zip(
            coefficients.shape, table.breaks, table.knots, strict=False
        ):
            layouts += [powers, size, len(breaks), size + len(breaks), len(knots)]
            parts += [breaks, knots]
            size += len(breaks) + len(knots)
        layouts += [1, 0, 0, 0, 0] * (len(table.breaks) == 1)
    return Tables(layouts=layouts, numbers=np.concatenate(parts), room=room)


def _search(numbers: Floats, count: int, value: float, is_strict: bool) -> int:
    """How many of these ordered numbers are below the value, or if not strict, not above it."""
    low, high = 0, count
    while low < high:
        middle = (low + high) // 2
        if (value < numbers[middle]) | (is_strict & (value == numbers[middle])):
            high = middle
        else:
            low = middle + 1
    return low


def _cell(tables: Tables, layout: Ints, axis: Ints, value: float) -> int:
    shifted = where(layout[1] > 0, value + ROUNDING * fabs(value), value)
    return _search(tables.numbers + axis[_BREAKS], axis[_BREAK_COUNT], shifted, False)


def _origin(tables: Tables, axis: Ints, cell: int) -> float:
    return tables.numbers[axis[_BREAKS] + where(cell > 0, cell - 1, 0)]


def _coefficients(tables: Tables, layout: Ints, i: int, j: int) -> Floats:
    across, along = layout + 2, layout + 2 + _AXIS
    cell = i * (along[_BREAK_COUNT] + 1) + j
    return tables.numbers + layout[0] + cell * across[_POWERS] * along[_POWERS]


def look_up(tables: Tables, number: int, first: Vectors, second: Vectors, result: Vectors) -> None:
    """Table `number` at one or two arguments, by Horner's rule."""
    layout = tables.layouts + number * _LAYOUT
    across, along = layout + 2, layout + 2 + _AXIS
    for lane in range(LANES):
        x, y = floats(first)[lane], floats(second)[lane]
        i, j = _cell(tables, layout, across, x), _cell(tables, layout, along, y)
        x, y = x - _origin(tables, across, i), y - _origin(tables, along, j)
        cell, width, total = _coefficients(tables, layout, i, j), along[_POWERS], 0.0
        for q in range(width - 1, -1, -1):
            inner = cell[(across[_POWERS] - 1) * width + q]
            for p in range(across[_POWERS] - 2, -1, -1):
                inner = cell[p * width + q] + inner * x
            total = where(q == width - 1, inner, inner + total * y)
        floats(result)[lane] = total


def bound(tables: Tables, number: int, x: Vectors, y: Vectors, out: Vectors, room: Vectors) -> None:
    """`Interpolant.bounds`, where `x`, `y` and `out` are each a low and a high vector."""
    layout, terms = tables.layouts + number * _LAYOUT, floats(room)
    across, along = layout + 2, layout + 2 + _AXIS
    width, size = along[_POWERS], across[_POWERS] * along[_POWERS]
    for lane in range(LANES):
        a, b = floats(x) + lane, floats(y) + lane
        left, right = _cell(tables, layout, across, a[0]), _cell(tables, layout, across, a[LANES])
        near, far = _cell(tables, layout, along, b[0]), _cell(tables, layout, along, b[LANES])
        least, most = math.inf, -math.inf
        is_known = (left <= right) & (near <= far)
        is_known &= (right - left + 1) * (far - near + 1) <= _MOST_PIECES
        for i in range(left, where(is_known, right + 1, left)):
            for j in range(near, far + 1):
                copy(terms, _coefficients(tables, layout, i, j), size)
                for q in range(width):
                    _expand(tables, across, i, a, terms + q, width)
                for p in range(across[_POWERS]):
                    _expand(tables, along, j, b, terms + p * width, 1)
                spread = 0.0
                for k in range(1, size):
                    spread += fabs(terms[k])
                least, most = fmin(least, terms[0] - spread), fmax(most, terms[0] + spread)
                is_known &= terms[0] - spread <= terms[0] + spread
        floats(out)[lane] = where(is_known, least, -math.inf)
        floats(out + 1)[lane] = where(is_known, most, math.inf)


def _expand(tables: Tables, axis: Ints, cell: int, ends: Floats, terms: Floats, step: int) -> None:
    """Rewrite a polynomial in s, which runs from -1 to 1 over the interval's part of the cell."""
    low, high, count = ends[0], ends[LANES], axis[_POWERS]
    if cell > 0:
        low = fmax(low, tables.numbers[axis[_BREAKS] + cell - 1])
    if cell < axis[_BREAK_COUNT]:
        high = fmin(high, tables.numbers[axis[_BREAKS] + cell])
    radius, factor = (high - low) * 0.5, 1.0
    middle = low + radius - _origin(tables, axis, cell)
    for done in range(count - 1):
        for k in range(count - 2, done - 1, -1):
            terms[k * step] += middle * terms[(k + 1) * step]
    for k in range(1, count):
        factor *= radius
        terms[k * step] *= factor


def knots_passed(tables: Tables, number: int, x: Vectors, y: Vectors, out: Vectors) -> None:
    """The most knots that lie strictly inside the interval of either argument."""
    out[0] = 0.0
    for lane in range(LANES):
        for k in range(2):
            axis = tables.layouts + number * _LAYOUT + 2 + k * _AXIS
            ends = floats(x) + lane
            if k == 1:
                ends = floats(y) + lane
            knots, count = tables.numbers + axis[_KNOTS], axis[_KNOT_COUNT]
            passed = _search(knots, count, ends[LANES], True) - _search(
                knots, count, ends[0], False
            )
            floats(out)[lane] = fmax(floats(out)[lane], passed)
