"""Moving curvature along the dynamics until every segment's share of it is convex.

Stage k has a quadratic form Q[k] in (v, z), and passes on z' = M[k] (v, z); `stages` defines these.
Adding z'ᵀ P[k+1] z' to stage k and subtracting it from stage k + 1 leaves the total unchanged on
every step that obeys the linearised dynamics. The Riccati recursion chooses the P backwards:

    W = Q[k] + M[k]ᵀ P[k+1] M[k],        P[k] = W_zz - W_zv W_vv⁻¹ W_vz.

What then remains in stage k is W - P[k] = Fᵀ F, a sum of squares, where F holds the first rows of
W's Cholesky factor. That needs W_vv to be positive definite, which it is at every stage if the
Hessian is positive on such steps. Where it is not, the negative eigenvalues of W are set to zero.
"""

from dataclasses import dataclass

import numpy as np

from quscp_dsl.core.arrays import Array
from quscp_dsl.engine.sqp.convexification.eigenvalues import convex_part
from quscp_dsl.engine.sqp.convexification.native_riccati import recurse
from quscp_dsl.engine.sqp.settings import CONVEXIFICATION
from quscp_dsl.kernels.native.machine import OPERATIONS_PER_CALL, compiled, usually_needed

usually_needed(recurse)
_OVERFLOW = 1e30  # an entry of W beyond which the recursion counts as blown up


@dataclass(frozen=True)
class Transfer:
    """The recursion's result: each stage's F, and each node's P."""

    factors: Array  # (segments, len(v), len(v) + len(z))
    values: Array  # (segments + 1, len(z), len(z))


def transfer(
    stages: Array, maps: Array, last: Array, floors: Array, usual: float
) -> Transfer | None:
    """Run the recursion. None means that it blew up.

    Args:
        stages: (segments, stage, stage) the forms Q, in (v, z).
        maps: (segments, passed, stage) the maps M.
        last: (passed, passed) the form of the last node, which is its P.
        floors: (segments,) twice the least pivot that counts as positive.
        usual: A usual size of P. A diagonal entry far below minus this counts as unbounded.
    """
    count, passed, size = maps.shape
    moved = Transfer(np.empty((count, size - passed, size)), np.empty((count + 1, passed, passed)))
    moved.values[count] = last
    deepest = CONVEXIFICATION.deepest_fall * float(usual)
    routine = compiled(recurse) if size <= CONVEXIFICATION.largest_native else None
    if routine is None:
        return _with_numpy(stages, maps, floors, deepest, moved)
    work, at_once = np.empty(3 * size**2), 1 + OPERATIONS_PER_CALL // (20 * size**3)
    for first in reversed(range(0, count, at_once)):
        given = [np.ascontiguousarray(it[first : first + at_once]) for it in (stages, maps, floors)]
        made, shape = (moved.factors[first:], moved.values[first:]), (len(given[0]), size, passed)
        if not routine(*given, deepest, _OVERFLOW, *made, *shape, work):
            return None
    return moved


def _with_numpy(
    stages: Array, maps: Array, floors: Array, deepest: float, moved: Transfer
) -> Transfer | None:
    """Fill in `moved`, as `native_riccati.recurse` does. `deepest` bounds -P's diagonal."""
    factors, values = moved.factors, moved.values
    controls = factors.shape[1]
    for k in reversed(range(len(maps))):
        whole = stages[k] + maps[k].T @ (values[k + 1] @ maps[k])
        rest = _eliminated(whole, factors[k], floors[k], -deepest)
        if rest is None:  # W has no minimum over v, so drop its negative curvature
            if not np.abs(whole).max() < _OVERFLOW:
                return None
            whole[:-1, :-1] = convex_part(whole[:-1, :-1])
            whole[:controls, :controls] += (floors[k] + 1e-13 * whole.max()) * np.eye(controls)
            rest = _eliminated(whole, factors[k], 0.0, -np.inf)
            if rest is None:
                return None
        values[k] = rest[controls:, controls:]
    return moved


def _eliminated(form: Array, factor: Array, floor: float, lowest: float) -> Array | None:
    """The Schur complement of `form` by its first variables, whose Cholesky rows go into `factor`.

    None if a pivot is not above `floor` / 2, or a diagonal entry of the result not above `lowest`.
    """
    for j in range(len(factor)):
        pivot = form[j, j]
        if not pivot > floor / 2:
            return None
        row = factor[j]
        np.multiply(form[j], pivot**-0.5, out=row)
        form = form - row[:, None] * row
    return form if (form.diagonal()[:-1] > lowest).all() else None
