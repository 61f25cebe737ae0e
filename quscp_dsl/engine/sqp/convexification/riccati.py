"""Moving curvature along the dynamics until every segment's share of it is convex.

Adding `½ zᵀ P z` of a segment's end to that segment, and taking it from the next, changes no
step that obeys the linearised dynamics. With P from a Riccati recursion, each segment is left
with a sum of squares whenever the Hessian is positive on such steps.
"""

from dataclasses import dataclass

import numpy as np

from quscp_dsl.core.arrays import Array
from quscp_dsl.engine.sqp.convexification.eigenvalues import convex_part
from quscp_dsl.engine.sqp.convexification.native_riccati import recurse
from quscp_dsl.engine.sqp.settings import CONVEXIFICATION
from quscp_dsl.kernels.native.machine import OPERATIONS_PER_CALL, compiled, usually_needed

usually_needed(recurse)


@dataclass(frozen=True)
class Transfer:
    """The curvature, once it has been moved."""

    factors: Array  # (segments, controls, stage): a segment's share is factorsᵀ factors
    values: Array  # (segments + 1, passed, passed): each node's P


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
        if not routine(*given, deepest, CONVEXIFICATION.overflow, *made, *shape, work):
            return None
    return moved


def _with_numpy(
    stages: Array, maps: Array, floors: Array, deepest: float, moved: Transfer
) -> Transfer | None:
    factors, values = moved.factors, moved.values
    controls = factors.shape[1]
    for k in reversed(range(len(maps))):
        whole = stages[k] + maps[k].T @ (values[k + 1] @ maps[k])
        rest = _eliminated(whole, factors[k], floors[k], -deepest)
        if rest is None:  # not a minimum: give up the negative curvature gathered so far
            if not np.abs(whole).max() < CONVEXIFICATION.overflow:
                return None
            whole[:-1, :-1] = convex_part(whole[:-1, :-1])
            whole[:controls, :controls] += (floors[k] + 1e-13 * whole.max()) * np.eye(controls)
            rest = _eliminated(whole, factors[k], 0.0, -np.inf)
            if rest is None:
                return None
        values[k] = rest[controls:, controls:]
    return moved


def _eliminated(form: Array, factor: Array, floor: float, lowest: float) -> Array | None:
    """The form minimised over its first variables, or None if that is not safely bounded."""
    for j in range(len(factor)):
        pivot = form[j, j]
        if not pivot > floor / 2:
            return None
        row = factor[j]
        np.multiply(form[j], pivot**-0.5, out=row)
        form = form - row[:, None] * row
    return form if (form.diagonal()[:-1] > lowest).all() else None
