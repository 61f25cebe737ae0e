"""Native LDLᵀ of a symmetric matrix that is a band of varying width with a dense border.

A column of the band holds its diagonal, what is below that, and a vector's worth of zeros, so that
it can be read eight entries at a time from anywhere. The border follows, row by row. After the
factorisation a column holds L times its pivot, and the border's corner is left to the caller.
"""

from quscp_dsl.kernels.native.subset import (
    LANES,
    Floats,
    Ints,
    Struct,
    lane_sum,
    lanes,
    vector_at,
    where,
)

_SMALLEST_PIVOT, _REPLACED_PIVOT = 1e-13, 1e-7


class Band(Struct):
    """The shape of the matrix. Unknowns are numbered by their places in it."""

    size: int  # without the border
    starts: Ints  # (size + 1,) of each column, and of the border
    firsts: Ints  # for each row, the first column that reaches it
    border: int  # its width, in whole vectors' worth
    signs: Floats  # that the pivots should have


def _address(band: Band, first: int, second: int) -> int:
    low, high = where(first < second, first, second), where(first < second, second, first)
    if high < band.size:
        return band.starts[low] + high - low
    return band.starts[band.size] + low * band.border + high - band.size


def add_entries(
    band: Band, matrix: Floats, rows: Ints, columns: Ints, entries: Floats, count: int
) -> None:
    """Entries of one triangle. An unknown that is left out has a negative place."""
    for e in range(count):
        if (rows[e] >= 0) & (columns[e] >= 0):
            matrix[_address(band, rows[e], columns[e])] += entries[e]


def add_cones(
    band: Band,
    matrix: Floats,
    starts: Ints,
    rows: Ints,
    columns: Ints,
    entries: Floats,
    axes: Floats,
    weights: Floats,
    count: int,
) -> None:
    """`Gᵀ weight (2 axis axisᵀ - J) G` for each cone's rows G, whose entries begin at `starts`.

    `axes` and `weights` are by row. J is 1 at a cone's head and -1 on its tail, and a row's weight
    comes with that sign. A plain inequality is a cone of one row.
    """
    for cone in range(count):
        for e in range(starts[cone], starts[cone + 1]):
            own = rows[e]
            size = where(weights[own] < 0.0, -weights[own], weights[own])
            for f in range(starts[cone], starts[cone + 1]):
                if (columns[f] >= 0) & (columns[f] <= columns[e]):
                    factor = 2.0 * size * axes[own] * axes[rows[f]]
                    factor -= where(rows[f] == own, weights[own], 0.0)
                    matrix[_address(band, columns[e], columns[f])] += (
                        factor * entries[e] * entries[f]
                    )


def factorise(band: Band, matrix: Floats, inverses: Floats, row: Floats) -> None:
    """In place, column by column, with the pivots' `inverses`. `row` is as long, for scratch."""
    starts, border = band.starts, matrix + band.starts[band.size]
    for j in range(band.size):
        for k in range(band.firsts[j], j):
            row[k] = matrix[starts[k] + j - k] * inverses[k]
        for down in range(0, starts[j + 1] - starts[j] - LANES, LANES):
            total = vector_at(matrix + starts[j] + down)[0]
            for k in range(band.firsts[j + down], j):
                total -= row[k] * vector_at(matrix + starts[k] + j - k + down)[0]
            vector_at(matrix + starts[j] + down)[0] = total
        for across in range(0, band.border, LANES):
            total = vector_at(border + j * band.border + across)[0]
            for k in range(band.firsts[j], j):
                total -= row[k] * vector_at(border + k * band.border + across)[0]
            vector_at(border + j * band.border + across)[0] = total
        pivot, sign = matrix[starts[j]], band.signs[j]
        inverses[j] = 1.0 / where(pivot * sign > _SMALLEST_PIVOT, pivot, sign * _REPLACED_PIVOT)


def forward(band: Band, matrix: Floats, inverses: Floats, side: Floats) -> None:
    """Solve with L, in place. `side` has a vector's worth of zeros after it."""
    for j in range(band.size):
        column, factor = matrix + band.starts[j] + 1, side[j] * inverses[j]
        for down in range(0, band.starts[j + 1] - band.starts[j] - LANES - 1, LANES):
            vector_at(side + j + 1 + down)[0] -= factor * vector_at(column + down)[0]


def backward(band: Band, matrix: Floats, inverses: Floats, side: Floats) -> None:
    """Solve with D Lᵀ, in place."""
    for j in range(band.size - 1, -1, -1):
        column, total = matrix + band.starts[j] + 1, lanes(0.0)
        for down in range(0, band.starts[j + 1] - band.starts[j] - LANES - 1, LANES):
            total += vector_at(column + down)[0] * vector_at(side + j + 1 + down)[0]
        side[j] = (side[j] - lane_sum(total)) * inverses[j]
