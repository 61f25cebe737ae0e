"""Sparse LU factorisation on lanes, of a matrix of small square blocks.

The pattern is that of the dynamics, so a chain of n states costs n and not n³. Lanes cannot pivot
each in its own way, so the order is fixed beforehand, by Markowitz's rule. That suits the matrices
`I - h A ⊗ J` of an implicit step: a pivot that vanishes fails the step, and a shorter one is tried.
Each diagonal block is left as its inverse. Right sides are (rows of blocks, columns, block's size).
"""

import numpy as np

from quscp_dsl.core.arrays import Mask
from quscp_dsl.integrators.native.model import Elimination, listed
from quscp_dsl.kernels.native.memory import clear, copy
from quscp_dsl.kernels.native.subset import Lanes, Static, Vectors, lanes


def elimination_for(pattern: Mask) -> Elimination:
    """The pivot order and the filled pattern for a square `pattern`.

    Each pivot is the diagonal entry with the least (entries in its row - 1) × (entries in its
    column - 1) among those that are left, which is Markowitz's bound on the fill that it causes.
    """
    size = len(pattern)
    left = pattern | np.eye(size, dtype=bool)
    below, beside = np.zeros((2, size, size), dtype=bool)
    order = []
    for _ in range(size):
        fill = (left.sum(axis=0) - 1) * (left.sum(axis=1) - 1)
        pivot = int(np.where(left.diagonal(), fill, size**2).argmin())
        left[pivot, pivot] = False
        below[pivot], beside[pivot] = left[:, pivot], left[pivot]
        left[pivot] = left[:, pivot] = False
        left[below[pivot]] |= beside[pivot]
        order.append(pivot)
    filled = below.T | beside | np.eye(size, dtype=bool)
    (below_starts, rows), (beside_starts, columns) = listed(below), listed(beside)
    return Elimination(
        size=size,
        blocks=filled.sum(),
        order=order,
        places=filled.ravel().cumsum() - 1,
        below_starts=below_starts,
        below=rows,
        beside_starts=beside_starts,
        beside=columns,
    )


def place(n: Static, plan: Elimination, row: int, column: int) -> int:
    """The index in the matrix at which the n by n block of this row and column begins."""
    return plan.places[row * plan.size + column] * (n * n)


def factorise(n: Static, plan: Elimination, matrix: Vectors, spare: Vectors) -> None:
    """Replace `matrix` by its LU factors. `spare` has room for one block."""
    for step in range(plan.size):
        k = plan.order[step]
        inverse = matrix + place(n, plan, k, k)
        _invert(n, inverse)
        for e in range(plan.below_starts[k], plan.below_starts[k + 1]):
            i = plan.below[e]
            factor = matrix + place(n, plan, i, k)
            copy(spare, factor, n * n)
            clear(factor, n * n)
            _add_product(n, factor, lanes(1.0), inverse, 1, n, spare, n)
            for f in range(plan.beside_starts[k], plan.beside_starts[k + 1]):
                target = matrix + place(n, plan, i, plan.beside[f])
                upper = matrix + place(n, plan, k, plan.beside[f])
                _add_product(n, target, lanes(-1.0), upper, 1, n, factor, n)


def _invert(n: Static, block: Vectors) -> None:
    """Replace an n by n block by its inverse, by Gauss-Jordan elimination without pivoting."""
    for k in range(n):
        inverse = 1.0 / block[k * n + k]
        block[k * n + k] = 1.0
        for j in range(n):
            block[k * n + j] *= inverse
        for i in range(n):
            if i != k:
                factor = block[i * n + k]
                block[i * n + k] = 0.0
                for j in range(n):
                    block[i * n + j] -= factor * block[k * n + j]


def _add_product(
    n: Static,
    target: Vectors,
    sign: Lanes,
    block: Vectors,
    down: int,
    across: int,
    sides: Vectors,
    count: int,
) -> None:
    """`target[c] += sign * block @ sides[c]` for `count` vectors of length n.

    The block's entry (i, j) is at `i * down + j * across`, so swapping the two transposes it.
    """
    for c in range(count):
        for i in range(n):
            total = block[i * down] * sides[c * n]
            for j in range(1, n):
                total += block[i * down + j * across] * sides[c * n + j]
            target[c * n + i] += sign * total


def _apply(
    n: Static, block: Vectors, down: int, across: int, sides: Vectors, count: int, spare: Vectors
) -> None:
    """Replace each of the `count` vectors in `sides` by the block times that vector."""
    copy(spare, sides, count * n)
    clear(sides, count * n)
    _add_product(n, sides, lanes(1.0), block, down, across, spare, count)


def solve(
    n: Static, plan: Elimination, matrix: Vectors, sides: Vectors, count: int, spare: Vectors
) -> None:
    """Replace `count` right sides by their solutions. `spare` has room for one row of blocks."""
    row = count * n
    for step in range(plan.size):
        k = plan.order[step]
        for e in range(plan.below_starts[k], plan.below_starts[k + 1]):
            i = plan.below[e]
            block = matrix + place(n, plan, i, k)
            _add_product(n, sides + i * row, lanes(-1.0), block, n, 1, sides + k * row, count)
    for step in range(plan.size - 1, -1, -1):
        k = plan.order[step]
        for e in range(plan.beside_starts[k], plan.beside_starts[k + 1]):
            j = plan.beside[e]
            block = matrix + place(n, plan, k, j)
            _add_product(n, sides + k * row, lanes(-1.0), block, n, 1, sides + j * row, count)
        _apply(n, matrix + place(n, plan, k, k), n, 1, sides + k * row, count, spare)


def solve_transposed(
    n: Static, plan: Elimination, matrix: Vectors, side: Vectors, spare: Vectors
) -> None:
    """Replace one right side by its solution with the transposed matrix."""
    for step in range(plan.size):
        k = plan.order[step]
        _apply(n, matrix + place(n, plan, k, k), 1, n, side + k * n, 1, spare)
        for e in range(plan.beside_starts[k], plan.beside_starts[k + 1]):
            j = plan.beside[e]
            block = matrix + place(n, plan, k, j)
            _add_product(n, side + j * n, lanes(-1.0), block, 1, n, side + k * n, 1)
    for step in range(plan.size - 1, -1, -1):
        k = plan.order[step]
        for e in range(plan.below_starts[k], plan.below_starts[k + 1]):
            i = plan.below[e]
            block = matrix + place(n, plan, i, k)
            _add_product(n, side + k * n, lanes(-1.0), block, 1, n, side + i * n, 1)
