"""The horizon's program without its rows, solved by a Riccati recursion in native code.

With the cost to go ½ zᵀ P z + pᵀ z after a stage, that stage's whole Hessian is

    W = H + Cᵀ diag(weights) C + Mᵀ P M,

and eliminating v from W leaves the P before it (Rao, Wright and Rawlings, Application of
interior-point methods to model predictive control, 1998). `factors` keeps each W as eliminated.
`count` is the number of segments.
"""

from quscp_dsl.engine.receding.horizon import Horizon
from quscp_dsl.kernels.native.subset import LANES, Floats, lane_sum, lanes, vector_at


def add_row(target: Floats, factor: float, source: Floats, wide: int) -> None:
    """`target += factor * source`, for padded rows."""
    for i in range(wide // LANES):
        vector_at(target)[i] += factor * vector_at(source)[i]


def copy_row(target: Floats, source: Floats, wide: int) -> None:
    for i in range(wide // LANES):
        vector_at(target)[i] = vector_at(source)[i]


def clear_row(target: Floats, wide: int) -> None:
    for i in range(wide // LANES):
        vector_at(target)[i] = 0.0


def dot(first: Floats, second: Floats, wide: int) -> float:
    total = lanes(0.0)
    for i in range(wide // LANES):
        total += vector_at(first)[i] * vector_at(second)[i]
    return lane_sum(total)


def add_squares(h: Horizon, k: int, matrix: Floats) -> None:
    """Add stage k's Cᵀ diag(weights) C to `matrix`."""
    slopes = h.slopes + k * h.starts[h.rows]
    for r in range(h.rows):
        weight = h.weights[k * h.rows + r]
        if weight > 0.0:
            for a in range(h.starts[r], h.starts[r + 1]):
                for b in range(h.starts[r], h.starts[r + 1]):
                    matrix[h.columns[a] * h.wide + h.columns[b]] += weight * slopes[a] * slopes[b]


def factorise(h: Horizon, count: int) -> bool:
    """False if a pivot is not positive, which means that the program is not convex."""
    size, wide, row = h.size, h.wide, h.scratch
    for k in range(count, -1, -1):
        whole, own = h.factors + k * size * wide, h.maps + k * h.carried * wide
        copy_row(whole, h.hessians + k * size * wide, size * wide)
        add_squares(h, k, whole)
        if k < count:
            for i in range(h.carried):
                clear_row(row, wide)
                for j in range(h.carried):
                    add_row(row, whole[(size + i) * wide + j], own + j * wide, wide)
                for a in range(size):
                    if own[i * wide + a] != 0.0:
                        add_row(whole + a * wide, own[i * wide + a], row, wide)
            for j in range(size - 1, h.carried - 1, -1):
                if not whole[j * wide + j] > 0.0:
                    return False
                inverse = -1.0 / whole[j * wide + j]
                for a in range(j):
                    add_row(whole + a * wide, inverse * whole[j * wide + a], whole + j * wide, wide)
            # Unstable dynamics would magnify the rounding that makes P lose its symmetry.
            for a in range(h.carried):
                for b in range(a):
                    whole[b * wide + a] = whole[a * wide + b]
    return True


def solve(h: Horizon, count: int) -> None:
    """Fill in `steps` and `costates`, for the gradients in `sides`, which are overwritten."""
    size, wide, carried, pulled = h.size, h.wide, h.carried, h.scratch
    for k in range(count - 1, -1, -1):
        whole, side = h.factors + k * size * wide, h.sides + k * wide
        copy_row(pulled, side + wide, wide)
        for j in range(carried):
            add_row(pulled, h.defects[k * carried + j], whole + (size + j) * wide, wide)
        for i in range(carried):
            add_row(side, pulled[i], h.maps + (k * carried + i) * wide, wide)
        for j in range(size - 1, carried - 1, -1):
            side[j] = side[j] / whole[j * wide + j]
            for a in range(j):
                side[a] -= side[j] * whole[j * wide + a]
    clear_row(h.steps, (count + 1) * wide)
    for i in range(carried):
        h.steps[i] = h.defects[count * carried + i]
    for k in range(count + 1):
        whole, step = h.factors + k * size * wide, h.steps + k * wide
        for i in range(carried):
            h.costates[k * carried + i] = h.sides[k * wide + i] + dot(whole + i * wide, step, wide)
        if k < count:
            for j in range(carried, size):  # the later entries of `step` are still zero
                along = dot(whole + j * wide, step, wide) / whole[j * wide + j]
                step[j] = -h.sides[k * wide + j] - along
            for i in range(carried):
                reached = dot(h.maps + (k * carried + i) * wide, step, wide)
                step[wide + i] = h.defects[k * carried + i] + reached
