"""Native eigenvalue clipping by Jacobi's cyclic rotations (Golub and Van Loan, section 8.5).

Unlike the QR algorithm it has no branches to speak of, so eight matrices go through it together.
"""

from quscp_dsl.kernels.native.memory import gather, scatter
from quscp_dsl.kernels.native.subset import (
    LANES,
    Floats,
    Lanes,
    Vectors,
    any_lane,
    fabs,
    floats,
    fmax,
    fmin,
    sqrt,
    where,
)

_MOST_SWEEPS = 40
_NEGLIGIBLE = 1e-17  # of the largest entry


def clip_matrix(matrix: Vectors, size: int, axes: Vectors) -> Lanes:
    """Set the negative eigenvalues of `matrix` to zero, in place. `axes` is work space.

    It works on vector lanes or on single numbers. Returns the lowest eigenvalue, or 0 if none is
    negative.
    """
    scale = fabs(matrix[0]) + 1e-300
    for k in range(size * size):
        scale = fmax(scale, fabs(matrix[k]))
    for k in range(size * size):
        matrix[k], axes[k] = matrix[k] / scale, k % (size + 1) == 0
    for _ in range(_MOST_SWEEPS):
        is_diagonal = True
        for p in range(size):
            for q in range(p):
                if any_lane(fabs(matrix[p * size + q]) > _NEGLIGIBLE):
                    _rotate(matrix, size, axes, p, q)
                    is_diagonal = False
        if is_diagonal:
            break
    lowest = scale * 0.0
    for k in range(size):
        eigenvalue = matrix[k * (size + 1)] * scale
        lowest, root = fmin(lowest, eigenvalue), sqrt(fmax(eigenvalue, 0.0))
        for j in range(size):
            axes[k * size + j] *= root
    for p in range(size):
        for q in range(p + 1):
            total = scale * 0.0
            for k in range(size):
                total += axes[k * size + p] * axes[k * size + q]
            matrix[p * size + q], matrix[q * size + p] = total, total
    return lowest


def _rotate(matrix: Vectors, size: int, axes: Vectors, p: int, q: int) -> None:
    """Make the entry (p, q) zero. The rows of `axes` gather the rotations."""
    first, second = matrix + p * size, matrix + q * size
    entry, gap = first[q], (second[q] - first[p]) * 0.5
    radius = sqrt(gap * gap + entry * entry)
    tangent = where(
        fabs(entry) > _NEGLIGIBLE, entry / (gap + where(gap < 0.0, -radius, radius)), 0.0
    )
    cosine = 1.0 / sqrt(1.0 + tangent * tangent)
    sine, own, other = tangent * cosine, first[p] - tangent * entry, second[q] + tangent * entry
    for k in range(size):
        a, b = cosine * first[k] - sine * second[k], sine * first[k] + cosine * second[k]
        first[k], second[k], matrix[k * size + p], matrix[k * size + q] = a, b, a, b
        a, b = axes[p * size + k], axes[q * size + k]
        axes[p * size + k], axes[q * size + k] = cosine * a - sine * b, sine * a + cosine * b
    first[p], second[q], first[q], second[p] = own, other, 0.0, 0.0


def clip_blocks(blocks: Floats, count: int, size: int, work: Vectors) -> float:
    """`clip_matrix` on each of (count, size, size)."""
    lowest = 0.0
    for group in range((count + LANES - 1) // LANES):
        gather(blocks, size * size, count, group, work)
        found = clip_matrix(work, size, work + size * size)
        scatter(blocks, size * size, count, group, work)
        work[0] = found
        for lane in range(LANES):
            lowest = fmin(lowest, floats(work)[lane])
    return lowest
