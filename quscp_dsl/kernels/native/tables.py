"""An `Interpolant` for native code: its values, and its enclosures over boxes, lane by lane.

A value takes a binary search along each axis for the cell, and then Horner's rule on the cell's
polynomial, one axis after another. An enclosure follows `Interpolant.bounds`.

A lookup's first argument is in one register, and its other arguments are in consecutive registers.
"""

import math

import numpy as np

from quscp_dsl.core.arrays import Array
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
from quscp_dsl.language.limits import MAX_TABLE_ARGUMENTS
from quscp_dsl.language.tables.interpolant import ROUNDING, Interpolant

# A table's layout is a list of integers. It begins with these entries: where its coefficients begin
# in `Tables.numbers`, how many of them a cell has, whether it jumps, and its number of arguments.
_COEFFICIENTS, _CELL_SIZE, _JUMPS, _ARITY, _HEAD = range(5)
# Then each axis has these: its number of powers; the distance between the coefficients of
# successive powers, and of successive cells; the order of the derivative; where the derivative's
# factors, the breaks and the knots begin in `Tables.numbers`; and how many breaks and knots it has.
_POWERS, _STRIDE, _CELL_STRIDE, _ORDER, _FACTORS, _BREAKS, _KNOTS = range(7)
_BREAK_COUNT, _KNOT_COUNT, _AXIS = range(7, 10)
_LAYOUT = _HEAD + MAX_TABLE_ARGUMENTS * _AXIS
_MOST_PIECES = 20_000  # a box that covers more cells than this is enclosed by (-inf, inf)


class Tables(Struct):
    """All the tables of a kernel."""

    layouts: Ints
    numbers: Floats
    room: int  # the vectors of scratch that hold the coefficients of any one cell


def packed(tables: tuple[Interpolant, ...]) -> Tables:
    """These tables, in their order. A table's derivatives share its coefficients."""
    parts, starts = [np.zeros(1)], [0, 1]
    stored: dict[int, int] = {}

    def store(numbers: Array) -> int:
        parts.append(numbers.ravel())
        starts.append(starts[-1] + numbers.size)
        return starts[-2]

    layouts, room = np.zeros((len(tables), _LAYOUT), dtype=np.int64), 0
    for layout, table in zip(layouts, tables, strict=True):
        arity, base = len(table.breaks), table.base
        powers, cells = base.shape[:arity], base.shape[arity:]
        size = math.prod(powers)
        if id(base) not in stored:
            stored[id(base)] = store(base.reshape(size, -1).T)
        entries = [stored[id(base)], size, table.has_jumps, arity]
        for axis, (breaks, knots) in enumerate(zip(table.breaks, table.knots, strict=True)):
            strides = math.prod(powers[axis + 1 :]), size * math.prod(cells[axis + 1 :])
            entries += [powers[axis], *strides, table.orders[axis]]
            entries += [*map(store, (table.factors[axis], breaks, knots)), len(breaks), len(knots)]
        layout[: len(entries)], room = entries, max(room, size // LANES + 1)
    return Tables(layouts=layouts.ravel(), numbers=np.concatenate(parts), room=room)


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
    """The cell that holds `value` along one axis. Just short of a jump counts as past it."""
    shifted = where(layout[_JUMPS] > 0, value + ROUNDING * fabs(value), value)
    return _search(tables.numbers + axis[_BREAKS], axis[_BREAK_COUNT], shifted, False)


def _origin(tables: Tables, axis: Ints, cell: int) -> float:
    """The break from which the cell's polynomial measures its distance."""
    return tables.numbers[axis[_BREAKS] + where(cell > 0, cell - 1, 0)]


def _argument(first: Vectors, others: Vectors, number: int, width: int) -> Floats:
    """Argument `number` of a lookup, where a register is `width` vectors long."""
    if number == 0:
        return floats(first)
    return floats(others + (number - 1) * width)


def _horner_1(tables: Tables, axis: Ints, cell: Floats, x: float) -> float:
    """A cell's polynomial along its first axis, at the distance `x`."""
    total = 0.0
    for p in range(axis[_POWERS] - 1, axis[_ORDER] - 1, -1):
        term = cell[p * axis[_STRIDE]]
        term *= tables.numbers[axis[_FACTORS] + p]
        total = where(p == axis[_POWERS] - 1, term, term + total * x)
    return total


def _horner_2(tables: Tables, axis: Ints, cell: Floats, x: float, y: float) -> float:
    """A cell's polynomial along its first two axes, of which `axis` is the last; and so on."""
    total = 0.0
    for p in range(axis[_POWERS] - 1, axis[_ORDER] - 1, -1):
        term = _horner_1(tables, axis - _AXIS, cell + p * axis[_STRIDE], x)
        term *= tables.numbers[axis[_FACTORS] + p]
        total = where(p == axis[_POWERS] - 1, term, term + total * y)
    return total


def _horner_3(tables: Tables, axis: Ints, cell: Floats, x: float, y: float, z: float) -> float:
    total = 0.0
    for p in range(axis[_POWERS] - 1, axis[_ORDER] - 1, -1):
        term = _horner_2(tables, axis - _AXIS, cell + p * axis[_STRIDE], x, y)
        term *= tables.numbers[axis[_FACTORS] + p]
        total = where(p == axis[_POWERS] - 1, term, term + total * z)
    return total


def _horner_4(
    tables: Tables, axis: Ints, cell: Floats, x: float, y: float, z: float, w: float
) -> float:
    total = 0.0
    for p in range(axis[_POWERS] - 1, axis[_ORDER] - 1, -1):
        term = _horner_3(tables, axis - _AXIS, cell + p * axis[_STRIDE], x, y, z)
        term *= tables.numbers[axis[_FACTORS] + p]
        total = where(p == axis[_POWERS] - 1, term, term + total * w)
    return total


def look_up(tables: Tables, number: int, first: Vectors, others: Vectors, result: Vectors) -> None:
    """Table `number` at its arguments."""
    layout = tables.layouts + number * _LAYOUT
    axes, arity = layout + _HEAD, layout[_ARITY]
    for lane in range(LANES):
        cell = tables.numbers + layout[_COEFFICIENTS]
        x, y, z, w = 0.0, 0.0, 0.0, 0.0  # the distances into the cell; w is the last argument's
        for k in range(arity):
            axis, value = axes + k * _AXIS, _argument(first, others, k, 1)[lane]
            index = _cell(tables, layout, axis, value)
            cell = cell + index * axis[_CELL_STRIDE]
            x, y, z, w = y, z, w, value - _origin(tables, axis, index)
        if arity == 1:
            floats(result)[lane] = _horner_1(tables, axes, cell, w)
        elif arity == 2:
            floats(result)[lane] = _horner_2(tables, axes + _AXIS, cell, z, w)
        elif arity == 3:
            floats(result)[lane] = _horner_3(tables, axes + 2 * _AXIS, cell, y, z, w)
        else:
            floats(result)[lane] = _horner_4(tables, axes + 3 * _AXIS, cell, x, y, z, w)


def _cells_covered(tables: Tables, layout: Ints, axis: Ints, ends: Floats) -> int:
    """How many cells of one axis an interval touches."""
    return _cell(tables, layout, axis, ends[LANES]) - _cell(tables, layout, axis, ends[0]) + 1


def bound(
    tables: Tables, number: int, first: Vectors, others: Vectors, out: Vectors, room: Vectors
) -> None:
    """Enclose table `number` over a box. Each argument, and `out`, is a low and a high vector."""
    layout, terms = tables.layouts + number * _LAYOUT, floats(room)
    for lane in range(LANES):
        pieces, is_known = 1, True
        for k in range(layout[_ARITY]):
            ends = _argument(first, others, k, 2) + lane
            count = _cells_covered(tables, layout, layout + _HEAD + k * _AXIS, ends)
            pieces, is_known = pieces * count, is_known & (count > 0)
        is_known &= pieces <= _MOST_PIECES
        least, most = math.inf, -math.inf
        for piece in range(where(is_known, pieces, 0)):
            _expand_piece(tables, layout, first, others, lane, piece, terms)
            spread = 0.0
            for k in range(1, layout[_CELL_SIZE]):
                spread += fabs(terms[k])
            least, most = fmin(least, terms[0] - spread), fmax(most, terms[0] + spread)
            is_known &= terms[0] - spread <= terms[0] + spread  # false for a NaN
        floats(out)[lane] = where(is_known, least, -math.inf)
        floats(out + 1)[lane] = where(is_known, most, math.inf)


def _expand_piece(
    tables: Tables,
    layout: Ints,
    first: Vectors,
    others: Vectors,
    lane: int,
    piece: int,
    terms: Floats,
) -> None:
    """Fill `terms` with the polynomial of one cell that the box touches, about its middle there.

    `piece` numbers those cells, with the first axis running fastest. The first pass over the axes
    finds the cell's coefficients, and the second expands them along each axis.
    """
    cell, size = tables.numbers + layout[_COEFFICIENTS], layout[_CELL_SIZE]
    for is_expanding in range(2):
        rest = piece
        for k in range(layout[_ARITY]):
            axis, ends = layout + _HEAD + k * _AXIS, _argument(first, others, k, 2) + lane
            count, stride = _cells_covered(tables, layout, axis, ends), axis[_STRIDE]
            index, rest = _cell(tables, layout, axis, ends[0]) + rest % count, rest // count
            if is_expanding:
                for block in range(0, size, stride * axis[_POWERS]):
                    for start in range(block, block + stride):
                        _expand(tables, axis, index, ends, terms + start)
            else:
                cell = cell + index * axis[_CELL_STRIDE]
        if is_expanding == 0:
            copy(terms, cell, size)


def _expand(tables: Tables, axis: Ints, cell: int, ends: Floats, terms: Floats) -> None:
    """Differentiate a polynomial of one axis, and rewrite it in place as one in s.

    s runs from -1 to 1 over the part of the cell that lies between `ends`.
    """
    low, high, count, step = ends[0], ends[LANES], axis[_POWERS], axis[_STRIDE]
    for k in range(count):
        power = k + axis[_ORDER]
        if power < count:
            terms[k * step] = terms[power * step] * tables.numbers[axis[_FACTORS] + power]
        else:
            terms[k * step] = 0.0
    if cell > 0:
        low = fmax(low, tables.numbers[axis[_BREAKS] + cell - 1])
    if cell < axis[_BREAK_COUNT]:
        high = fmin(high, tables.numbers[axis[_BREAKS] + cell])
    radius, factor = (high - low) * 0.5, 1.0
    middle = low + radius - _origin(tables, axis, cell)
    for done in range(count - 1):  # Taylor shift to the middle, by repeated synthetic division
        for k in range(count - 2, done - 1, -1):
            terms[k * step] += middle * terms[(k + 1) * step]
    for k in range(1, count):
        factor *= radius
        terms[k * step] *= factor


def knots_passed(
    tables: Tables, number: int, first: Vectors, others: Vectors, out: Vectors
) -> None:
    """The most knots that lie strictly inside the interval of any one argument."""
    layout = tables.layouts + number * _LAYOUT
    out[0] = 0.0
    for lane in range(LANES):
        for k in range(layout[_ARITY]):
            axis, ends = layout + _HEAD + k * _AXIS, _argument(first, others, k, 2) + lane
            knots, count = tables.numbers + axis[_KNOTS], axis[_KNOT_COUNT]
            below_high = _search(knots, count, ends[LANES], True)
            passed = below_high - _search(knots, count, ends[0], False)
            floats(out)[lane] = fmax(floats(out)[lane], passed)
