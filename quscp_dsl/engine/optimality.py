"""How far a point is from stationary, and which constraints are active there."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from quscp_dsl.core.arrays import Array, Mask
from quscp_dsl.core.cones import Cones
from quscp_dsl.core.layout import INTEGRAL, Layout
from quscp_dsl.core.sparsity import transposed_times
from quscp_dsl.engine.settings import OPTIMALITY
from quscp_dsl.transcription.derivatives import Linearisation

FEASIBLE = 1e-8  # the largest violation of a converged run


def lagrangian_gradient(linearisation: Linearisation, multipliers: Array) -> Array:
    return linearisation.gradient - transposed_times(linearisation.rows, multipliers)


def stationarity(
    linearisation: Linearisation, multipliers: Array, layout: Layout, cones: Cones
) -> float:
    """A bound on how far the linearised cost can fall if no variable moves by more than its scale.

    It is a share of the cost's scale, and does not depend on the number of segments.
    """
    slope, point = lagrangian_gradient(linearisation, multipliers), linearisation.evaluation.point
    slack = np.where(slope > 0, point - layout.lower, layout.upper - point)
    products = multipliers * linearisation.evaluation.rows
    slackness = np.abs(products[cones.equalities : cones.linear]).sum()
    if cones.sizes:
        slackness += np.abs(np.add.reduceat(products, cones.heads)).sum()
    falls, is_state = np.abs(slope) * np.clip(slack, 0.0, 1.0), layout.kinds <= INTEGRAL
    # States follow from the rest, so their share only shows the error of the multipliers.
    relative = max(1.0, np.abs(multipliers).max() / OPTIMALITY.ordinary_multiplier)
    return float(falls[~is_state].sum() + slackness + falls[is_state].sum() / relative)


@dataclass(frozen=True)
class ActiveSet:
    rows: Mask  # (m,) equalities, tight inequalities, and every row of a cone at its apex
    on_boundary: Mask  # (cones,) those on their boundary, away from the apex
    variables: Mask  # (n,) held at a bound


def active_set(
    point: Array, rows: Array, multipliers: Array, slope: Array, layout: Layout, cones: Cones
) -> ActiveSet:
    """A constraint is active when its slack is smaller than its multiplier, suitably scaled.

    `slope` is the Lagrangian's gradient, which gives the multipliers of the bounds.
    """
    nodes = layout.segments + 1  # a node's multipliers shrink with its share of the span
    margin = OPTIMALITY.slack_per_multiplier * nodes

    def is_active(slack: Array, multiplier: Array) -> Mask:
        return slack < np.clip(margin * multiplier, 0.0, OPTIMALITY.largest_active_slack)

    tight = is_active(np.maximum(rows, 0.0), multipliers)
    tight[: cones.equalities] = True
    multiplier, size = multipliers[cones.heads], cones.tail_norms(rows)
    on_boundary = is_active(np.maximum(rows[cones.heads] - size, 0.0), multiplier)
    at_apex = on_boundary & is_active(size, multiplier - cones.tail_norms(multipliers))
    tight[cones.linear :] = np.repeat(at_apex, cones.sizes) if cones.sizes else False
    held = is_active(point - layout.lower, slope) | is_active(layout.upper - point, -slope)
    return ActiveSet(tight, on_boundary & ~at_apex, held | (layout.lower == layout.upper))


def active_planes(
    active: ActiveSet, rows: Array, cones: Cones, first_row: int = 0
) -> sparse.csr_array:
    """(active constraints, m): each is a row itself, or a cone's tangent plane at `rows`."""
    members = first_row + np.flatnonzero(active.rows[first_row:])
    weights, counts = np.ones(len(members)), np.ones(len(members), dtype=np.intp)
    if active.on_boundary.any():
        sizes = np.array(cones.sizes)
        normals = -rows[cones.linear :] / np.repeat(cones.tail_norms(rows) + 1e-300, sizes)
        normals[cones.heads - cones.linear] = 1.0
        in_cones = np.flatnonzero(np.repeat(active.on_boundary, sizes))
        members = np.concatenate([members, cones.linear + in_cones])
        weights = np.concatenate([weights, normals[in_cones]])
        counts = np.concatenate([counts, sizes[active.on_boundary]])
    starts = np.concatenate([[0], np.cumsum(counts)])
    return sparse.csr_array((weights, members, starts), shape=(len(counts), len(rows)))
