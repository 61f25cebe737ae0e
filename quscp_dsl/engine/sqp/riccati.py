"""Moving curvature along the dynamics until every segment's share of it is convex.

Adding `½ zᵀ P z` of a segment's end to that segment, and taking it from the next, changes no
step that obeys the linearised dynamics. With P from a Riccati recursion, each segment is left
with a sum of squares whenever the Hessian is positive on such steps.
"""

from dataclasses import dataclass

import numpy as np

from quscp_dsl.core.arrays import Array
from quscp_dsl.engine.sqp.settings import (
    CONVEXIFICATION,
)


@dataclass(frozen=True)
class Transfer:
    factors: Array  # (segments, controls, stage): a segment's share is factorsᵀ factors
    values: Array  # (segments + 1, passed, passed): each node's P


def transfer(
    stages: Array, maps: Array, last: Array, floors: Array, usual: float, balances: Array
) -> Transfer | None:
    """A stage's variables are (next controls, passed), and what is passed ends with a 1.

    `stages` (segments, stage, stage) and `last` (passed, passed) are quadratic forms, `maps`
    (segments, passed, stage) give what each stage passes on, `floors` (segments,) are the least
    curvature of a control, and `usual` is a usual size of P once a stage, without its
    1, is multiplied by its `balances`. None means that the recursion blew up.
    """
    count, passed, size = maps.shape
    controls = size - passed
    factors = np.empty((count, controls, size))
    values = np.empty((count + 1, passed, passed))
    values[count] = last
    lowest = -CONVEXIFICATION.deepest_fall * usual / np.einsum("kii->ki", balances)
    for k in reversed(range(count)):
        whole = stages[k] + maps[k].T @ (values[k + 1] @ maps[k])
        rest = _eliminated(whole, factors[k], floors[k], lowest[k])
        if rest is None:  # not a minimum: give up the negative curvature gathered so far
            if not np.abs(whole).max() < CONVEXIFICATION.overflow:
                return None
            whole[:-1, :-1] = convex_part(whole[:-1, :-1] * balances[k]) / balances[k]
            whole[:controls, :controls] += (floors[k] + 1e-13 * whole.max()) * np.eye(controls)
            rest = _eliminated(whole, factors[k], 0.0, -np.inf)
            if rest is None:
                return None
        values[k] = rest[controls:, controls:]
    return Transfer(factors, values)


def _eliminated(form: Array, factor: Array, floor: float, lowest: Array | float) -> Array | None:
    """The form minimised over its first variables, or None if that is not safely bounded."""
    for j in range(len(factor)):
        pivot = form[j, j]
        if not pivot > floor / 2:
            return None
        row = factor[j]
        np.multiply(form[j], pivot**-0.5, out=row)
        form = form - row[:, None] * row
    return form if (form.diagonal()[:-1] > lowest).all() else None


def convex_part(forms: Array) -> Array:
    """Symmetric matrices (..., k, k) with their negative eigenvalues set to zero."""
    eigenvalues, vectors = np.linalg.eigh(forms)
    return (vectors * np.maximum(eigenvalues, 0.0)[..., None, :]) @ vectors.swapaxes(-1, -2)
