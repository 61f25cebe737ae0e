"""The linear systems of `kernels.linear`, on lanes. A matrix is n² vectors, row by row."""

from quscp_dsl.kernels.native.subset import Lanes, Vectors, any_lane, fabs, lanes, where


def invert(matrix: Vectors, size: int, out: Vectors) -> None:
    """Gauss–Jordan elimination with partial pivoting, which destroys `matrix`.

    Each lane has its own pivots, so rows are exchanged by selecting between their values.
    """
    for i in range(size * size):
        out[i] = where(i % (size + 1) == 0, 1.0, 0.0)
    for k in range(size):
        pivot, own = matrix + k * size, out + k * size
        for i in range(k + 1, size):
            is_larger = fabs(matrix[i * size + k]) > fabs(pivot[k])
            if any_lane(is_larger):
                _exchange(is_larger, pivot + k, matrix + i * size + k, size - k)
                _exchange(is_larger, own, out + i * size, size)
        factor = 1.0 / pivot[k]
        for j in range(size):
            pivot[j], own[j] = pivot[j] * factor, own[j] * factor
        for i in range(size):
            factor = matrix[i * size + k]
            if (i != k) & any_lane(factor != 0.0):
                for j in range(k, size):
                    matrix[i * size + j] -= factor * pivot[j]
                for j in range(size):
                    out[i * size + j] -= factor * own[j]


def _exchange(chosen: Lanes, first: Vectors, second: Vectors, count: int) -> None:
    for j in range(count):
        a, b = first[j], second[j]
        first[j], second[j] = where(chosen, b, a), where(chosen, a, b)


def row_times(row: Vectors, step: int, vector: Vectors, size: int) -> Lanes:
    """The scalar product of `vector` with every `step`th entry from `row` on."""
    total = lanes(0.0)
    for j in range(size):
        total += row[j * step] * vector[j]
    return total


def solved(inverse: Vectors, right: Vectors, size: int, out: Vectors) -> None:
    for i in range(size):
        out[i] = row_times(inverse + i * size, 1, right, size)


def solved_transposed(inverse: Vectors, right: Vectors, size: int, out: Vectors) -> None:
    """A right side of zeros gives zeros, even if the inverse is NaN."""
    is_used = right[0] != 0.0
    for j in range(1, size):
        is_used |= right[j] != 0.0
    for i in range(size):
        out[i] = where(is_used, row_times(inverse + i, size, right, size), 0.0)
