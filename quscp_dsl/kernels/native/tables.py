"""An `Interpolant` for native code: a binary search for the cell, then Horner's rule."""

import numpy as np

from quscp_dsl.kernels.native.subset import (
    LANES,
    Floats,
    Ints,
    Struct,
    Vectors,
    fabs,
    floats,
    where,
)
from quscp_dsl.language.tables.interpolant import ROUNDING, Interpolant


class Tables(Struct):
    """All the tables of a kernel. One of a single argument has a second axis with no breaks."""

    # For each: where its coefficients begin and whether it is held, then for each axis the number
    # of powers, where its breaks begin and how many there are.
    layouts: Ints
    numbers: Floats


_LAYOUT = 8


def packed(tables: tuple[Interpolant, ...]) -> Tables:
    """These tables, in their order."""
    layouts: list[int] = []
    parts, size = [np.zeros(0)], 0
    for table in tables:
        coefficients = table._coefficients
        layouts += [size, table.method == "held"]
        parts += [np.moveaxis(coefficients, -1, 0).ravel(), *table.breaks]
        size += coefficients.size
        for powers, breaks in zip(coefficients.shape, table.breaks, strict=False):
            layouts += [powers, size, len(breaks)]
            size += len(breaks)
        layouts += [1, 0, 0] * (len(table.breaks) == 1)
    return Tables(layouts=layouts, numbers=np.concatenate(parts))


def _cell(breaks: Floats, count: int, value: float, held: int) -> int:
    """How many breaks are not above the value."""
    shifted = where(held > 0, value + ROUNDING * fabs(value), value)
    low, high = 0, count
    while low < high:
        middle = (low + high) // 2
        if shifted < breaks[middle]:
            high = middle
        else:
            low = middle + 1
    return low


def look_up(tables: Tables, number: int, first: Vectors, second: Vectors, result: Vectors) -> None:
    """Table `number` at one or two arguments."""
    layout = tables.layouts + number * _LAYOUT
    across, along = tables.numbers + layout[3], tables.numbers + layout[6]
    for lane in range(LANES):
        x, y = floats(first)[lane], floats(second)[lane]
        i, j = _cell(across, layout[4], x, layout[1]), _cell(along, layout[7], y, layout[1])
        x -= across[where(i > 0, i - 1, 0)]
        y -= along[where(j > 0, j - 1, 0)]
        cell = tables.numbers + layout[0] + (i * (layout[7] + 1) + j) * layout[2] * layout[5]
        total = 0.0
        for q in range(layout[5] - 1, -1, -1):
            inner = cell[(layout[2] - 1) * layout[5] + q]
            for p in range(layout[2] - 2, -1, -1):
                inner = cell[p * layout[5] + q] + inner * x
            total = where(q == layout[5] - 1, inner, inner + total * y)
        floats(result)[lane] = total
