"""The first-order optimality (KKT) error of a point, and the constraints that are active there.

The Lagrangian is L = cost - λᵀ rows, with multipliers λ. Everything here is in scaled variables.
"""

from dataclasses import dataclass

import numpy as np

from quscp_dsl.core.arrays import Array, Mask
from quscp_dsl.core.cones import Cones
from quscp_dsl.core.layout import INTEGRAL, Layout
from quscp_dsl.core.sparsity import transposed_times
from quscp_dsl.engine.settings import OPTIMALITY
from quscp_dsl.transcription.derivatives import Linearisation

FEASIBLE = 1e-8  # the largest violation of a converged run


def lagrangian_gradient(linearisation: Linearisation, multipliers: Array) -> Array:
    """(n,) ∇L = ∇cost - Jᵀ λ, where J is the rows' Jacobian."""
    return linearisation.gradient - transposed_times(linearisation.rows, multipliers)


def stationarity(
    linearisation: Linearisation, multipliers: Array, layout: Layout, cones: Cones
) -> float:
    """How far the linearised cost can fall if no variable moves by more than its scale.

        Σ |∇L| · min(room, 1)  +  Σ |λ · row|

    The first sum is over variables, where `room` is the distance to the bound in the downhill
    direction. The second is the complementarity error of inequalities and cones. The result is a
    share of the cost's scale, and does not depend on the number of segments.
    """
    slope, point = lagrangian_gradient(linearisation, multipliers), linearisation.evaluation.point
    slack = np.where(slope > 0, point - layout.lower, layout.upper - point)
    products = multipliers * linearisation.evaluation.rows
    slackness = np.abs(products[cones.equalities : cones.linear]).sum()
    if cones.sizes:
        slackness += np.abs(np.add.reduceat(products, cones.heads)).sum()
    falls, is_state = (
        np.abs(slope) * np.minimum(np.maximum(slack, 0.0), 1.0),
        layout.kinds <= INTEGRAL,
    )
    # The controls and free variables determine the states, so the states' terms only measure the
    # multipliers' error. They are taken relative to large multipliers.
    relative = max(1.0, np.abs(multipliers).max() / OPTIMALITY.ordinary_multiplier)
    return float(falls[~is_state].sum() + slackness + falls[is_state].sum() / relative)


@dataclass(frozen=True)
class ActiveSet:
    """The constraints that hold with equality."""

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
        return slack < np.minimum(
            np.maximum(margin * multiplier, 0.0), OPTIMALITY.largest_active_slack
        )

    tight = is_active(np.maximum(rows, 0.0), multipliers)
    tight[: cones.equalities] = True
    on_boundary = np.zeros(0, dtype=bool)
    if cones.sizes:
        multiplier, size = multipliers[cones.heads], cones.tail_norms(rows)
        on_boundary = is_active(np.maximum(rows[cones.heads] - size, 0.0), multiplier)
        at_apex = on_boundary & is_active(size, multiplier - cones.tail_norms(multipliers))
        tight[cones.linear :], on_boundary = np.repeat(at_apex, cones.sizes), on_boundary & ~at_apex
    held = is_active(point - layout.lower, slope) | is_active(layout.upper - point, -slope)
    return ActiveSet(tight, on_boundary, held | (layout.lower == layout.upper))
