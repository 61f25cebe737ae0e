"""How far a point is from stationary, and which constraints hold it."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from quscp_dsl.core.arrays import Array, Mask
from quscp_dsl.core.cones import Cones
from quscp_dsl.core.layout import INTEGRAL, Layout
from quscp_dsl.core.sparsity import transposed_times
from quscp_dsl.transcription.derivatives import Linearisation

FEASIBLE = 1e-8  # the largest violation of a converged run
_ORDINARY_MULTIPLIER = 100.0


def lagrangian_gradient(at: Linearisation, multipliers: Array) -> Array:
    return at.gradient - transposed_times(at.rows, multipliers)


def stationarity(at: Linearisation, multipliers: Array, layout: Layout, cones: Cones) -> float:
    """A bound on how far the linearised cost can fall if no variable moves by more than its scale.

    It is a share of the cost's scale, and does not depend on the number of segments.
    """
    slope, point = lagrangian_gradient(at, multipliers), at.evaluation.point
    room = np.where(slope > 0, point - layout.lower, layout.upper - point)
    products = multipliers * at.evaluation.rows
    slackness = np.abs(products[cones.equalities : cones.linear]).sum()
    if cones.sizes:
        slackness += np.abs(np.add.reduceat(products, cones.heads)).sum()
    falls, is_state = np.abs(slope) * np.clip(room, 0.0, 1.0), layout.kinds <= INTEGRAL
    # States follow from the rest, so their share only shows the error of the multipliers.
    relative = max(1.0, np.abs(multipliers).max() / _ORDINARY_MULTIPLIER)
    return float(falls[~is_state].sum() + slackness + falls[is_state].sum() / relative)


@dataclass(frozen=True)
class ActiveSet:
    rows: Mask  # (m,) equalities, tight inequalities, and every row of a cone at its apex
    rims: Mask  # (cones,) those on their boundary, away from the apex
    variables: Mask  # (n,) held at a bound


def active_set(
    point: Array, rows: Array, multipliers: Array, slope: Array, layout: Layout, cones: Cones
) -> ActiveSet:
    """Whatever has less room than force. `slope` is the Lagrangian's gradient."""
    nodes = layout.segments + 1  # a node's multipliers shrink with its share of the span
    margin = 1e-4 * nodes

    def holds(room: Array, force: Array) -> Mask:
        return room < np.clip(margin * force, 0.0, 1e-3)

    tight = holds(np.maximum(rows, 0.0), multipliers)
    tight[: cones.equalities] = True
    force, size = multipliers[cones.heads], cones.tail_norms(rows)
    on_boundary = holds(np.maximum(rows[cones.heads] - size, 0.0), force)
    at_apex = on_boundary & holds(size, force - cones.tail_norms(multipliers))
    tight[cones.linear :] = np.repeat(at_apex, cones.sizes) if cones.sizes else False
    held = holds(point - layout.lower, slope) | holds(layout.upper - point, -slope)
    return ActiveSet(tight, on_boundary & ~at_apex, held | (layout.lower == layout.upper))


def active_planes(
    active: ActiveSet, rows: Array, cones: Cones, first_row: int = 0
) -> sparse.csr_array:
    """(active constraints, m): each is a row itself, or a cone's tangent plane at `rows`."""
    members = first_row + np.flatnonzero(active.rows[first_row:])
    weights, counts = np.ones(len(members)), np.ones(len(members), dtype=np.intp)
    if active.rims.any():
        sizes = np.array(cones.sizes)
        normals = -rows[cones.linear :] / np.repeat(cones.tail_norms(rows) + 1e-300, sizes)
        normals[cones.heads - cones.linear] = 1.0
        in_rims = np.flatnonzero(np.repeat(active.rims, sizes))
        members = np.concatenate([members, cones.linear + in_rims])
        weights = np.concatenate([weights, normals[in_rims]])
        counts = np.concatenate([counts, sizes[active.rims]])
    starts = np.concatenate([[0], np.cumsum(counts)])
    return sparse.csr_array((weights, members, starts), shape=(len(counts), len(rows)))
