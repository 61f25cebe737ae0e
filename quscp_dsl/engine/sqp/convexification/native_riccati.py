"""The recursion of `riccati` as native code, whose notation it shares.

Matrices are flat and row by row. `size` is len(v) + len(z), `passed` is len(z), and `controls` is
len(v). It uses no vector lanes, since each stage needs the result of the next.
"""

from quscp_dsl.engine.sqp.convexification.jacobi import clip_matrix
from quscp_dsl.kernels.native.memory import add_multiple, clear, copy
from quscp_dsl.kernels.native.subset import Floats, fabs, fmax, sqrt

_INFINITY = float("inf")


def recurse(
    stages: Floats,
    maps: Floats,
    floors: Floats,
    deepest: float,
    overflow: float,
    factors: Floats,
    values: Floats,
    count: int,
    size: int,
    passed: int,
    work: Floats,
) -> int:
    """Fill in each F in `factors`, and each P in `values` from the last. 0 means a blow-up."""
    controls, whole, form = size - passed, work, work + size * size
    for k in range(count - 1, -1, -1):
        own, factor = maps + k * passed * size, factors + k * controls * size
        copy(whole, stages + k * size * size, size * size)
        _add_carried_back(whole, own, values + (k + 1) * passed * passed, size, passed, form)
        copy(form, whole, size * size)
        if not _eliminate(form, factor, size, controls, floors[k], deepest):
            if not _is_below(whole, size * size, overflow):
                return 0
            _give_up_curvature(whole, size, controls, floors[k], form)
            copy(form, whole, size * size)
            if not _eliminate(form, factor, size, controls, 0.0, _INFINITY):
                return 0
        for i in range(passed):
            copy(
                values + (k * passed + i) * passed, form + (controls + i) * size + controls, passed
            )
    return 1


def _add_carried_back(
    whole: Floats, step: Floats, value: Floats, size: int, passed: int, row: Floats
) -> None:
    """Add Mᵀ P M to `whole`, where M is `step` and P is `value`. `row` is work space."""
    for i in range(passed):
        clear(row, size)
        for j in range(passed):
            add_multiple(row, value[i * passed + j], step + j * size, size)
        for a in range(size):
            if step[i * size + a] != 0.0:
                add_multiple(whole + a * size, step[i * size + a], row, size)


def _eliminate(
    form: Floats, factor: Floats, size: int, controls: int, floor: float, deepest: float
) -> bool:
    """Turn `form` into its Schur complement by v, and write F into `factor`.

    False if a pivot is not above `floor` / 2, or if a diagonal entry falls below -`deepest`.
    """
    for j in range(controls):
        if not form[j * size + j] > floor / 2:
            return False
        row, inverse = factor + j * size, 1.0 / sqrt(form[j * size + j])
        for a in range(size):
            row[a] = form[j * size + a] * inverse
        for a in range(size):
            add_multiple(form + a * size, -row[a], row, size)
    is_bounded = True
    for a in range(size - 1):
        is_bounded &= form[a * size + a] > -deepest
    return is_bounded


def _is_below(numbers: Floats, count: int, limit: float) -> bool:
    is_below = True
    for k in range(count):
        is_below &= fabs(numbers[k]) < limit
    return is_below


def _give_up_curvature(whole: Floats, size: int, controls: int, floor: float, work: Floats) -> None:
    """Set the negative eigenvalues of W, without its last row and column, to zero.

    Then add `floor` to the diagonal of W_vv, so that the elimination succeeds.
    """
    inner = size - 1
    for a in range(inner):
        for b in range(a + 1):
            entry = whole[a * size + b]
            work[a * inner + b], work[b * inner + a] = entry, entry
    clip_matrix(work, inner, work + inner * inner)
    for a in range(inner):
        for b in range(inner):
            whole[a * size + b] = work[a * inner + b]
    largest = whole[0]
    for k in range(size * size):
        largest = fmax(largest, whole[k])
    for j in range(controls):
        whole[j * size + j] += floor + 1e-13 * largest
