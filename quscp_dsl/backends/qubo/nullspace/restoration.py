"""Restoring feasibility, by projection on the subproblem's feasible set.

The projection minimises `|W C (x - target)|²` over the feasible x, where C holds the slopes of the
linear constraints and W weighs the active ones more. This is classical work, and none of it sees
the cost.
"""

import numpy as np
from scipy import sparse

from quscp_dsl.backends.qubo.nullspace.least_squares import least_squares
from quscp_dsl.backends.qubo.nullspace.region import Region
from quscp_dsl.backends.qubo.nullspace.settings import RESTORATION
from quscp_dsl.core.arrays import Array
from quscp_dsl.core.cones import Cones
from quscp_dsl.core.subproblem import Outcome, Solution


def nearest_feasible(region: Region, target: Array, anchor: Array) -> Array | None:
    """The feasible position nearest to `target`, or `None` if there is none.

    Moving a constraint counts for more if it is near a bound at `anchor`, so that a correction
    does not undo the active set. Each round corrects what the last one left, magnified to size 1,
    so the answer is more accurate than the solver's tolerances.
    """
    position, shortfall = target, _shortfall(region, target)
    moved = np.abs(target - anchor).max(initial=0.0)
    size, tolerance = max(shortfall, moved), RESTORATION.tolerance + RESTORATION.move_share * moved
    if shortfall <= tolerance:
        return target
    constraints = region.linear_constraints(anchor)
    weights = 1 / np.clip(constraints.slack / size, 1 / RESTORATION.active_weight, 1.0)
    metric = constraints.slopes.T @ sparse.diags_array(weights**2) @ constraints.slopes
    for _ in range(RESTORATION.most_rounds if region.size else 0):
        correction = _correction(region, position, metric, shortfall)
        if correction.status != Outcome.SOLVED:
            break
        position = position + region.equalities.projected(shortfall * correction.step)
        if (shortfall := _shortfall(region, position)) <= tolerance:
            return position
    else:
        if shortfall <= RESTORATION.left_over * size:
            return position
    return position if shortfall <= RESTORATION.rounding else None


def _shortfall(region: Region, position: Array) -> float:
    """The largest violation of any bound, row or cone at `position`."""
    linear = region.linear_constraints(position)
    cones = region.cones.violations(region.cone_values(position))
    return float(np.concatenate([-linear.below, -linear.above, cones]).max(initial=0.0))


def _correction(region: Region, position: Array, metric: sparse.sparray, unit: float) -> Solution:
    """The shortest move, in this `unit`, into a set that holds the region and is like it nearby.

    Distant bounds are left out, and a cone whose apex is distant is replaced by a tangent plane.
    """
    linear, size = region.linear_constraints(position), region.size
    below, above = (_nearby(slack, unit) for slack in (linear.below, linear.above))
    near = size + np.flatnonzero(np.isfinite(below[size:]))
    equalities = region.equalities.rows
    rows, offsets = [equalities, linear.slopes[near]], [np.zeros(equalities.shape[0]), below[near]]
    inequalities, sizes = len(near), np.array(region.cones.sizes, dtype=np.intp)
    if len(sizes):
        frames, heads = region.frames(position), region.cones.heads
        gaps = _nearby(frames.below[heads], unit)
        is_curved = region.cones.tail_norms(frames.row_values) < RESTORATION.flat * unit
        is_curved &= np.isfinite(gaps)
        is_flat = np.isfinite(gaps) & ~is_curved
        values = frames.row_values / unit
        values[heads] += RESTORATION.tolerance / 2 / unit
        members = np.flatnonzero(np.repeat(is_curved, sizes))
        rows += [frames.slopes[heads[is_flat]], region.cone_slopes[members]]
        offsets += [gaps[is_flat], values[members]]
        inequalities, sizes = inequalities + int(is_flat.sum()), sizes[is_curved]
    return least_squares(
        metric,
        np.zeros(size),
        sparse.vstack(rows, format="csr"),
        np.concatenate(offsets),
        Cones(equalities.shape[0], inequalities, tuple(sizes.tolist())),
        (-below[:size], above[:size]),
    )


def _nearby(slacks: Array, unit: float) -> Array:
    """The `slacks` in this `unit`, with room for rounding; a distant one becomes infinite."""
    scaled = (slacks + RESTORATION.tolerance / 2) / unit
    return np.where(scaled < RESTORATION.distant, scaled, np.inf)
