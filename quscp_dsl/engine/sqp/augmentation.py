"""Squares of the active constraints, as in an augmented Lagrangian.

They vanish on steps that keep the constraints active, and make the Hessian positive on the others.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from quscp_dsl.core.arrays import Array, Indices, Mask
from quscp_dsl.core.cones import Cones
from quscp_dsl.core.layout import POINT
from quscp_dsl.core.sparsity import transposed_times
from quscp_dsl.engine.optimality import ActiveSet, active_planes
from quscp_dsl.engine.sqp.settings import (
    CONVEXIFICATION,
)
from quscp_dsl.transcription.derivatives import Linearisation
from quscp_dsl.transcription.problem import Problem


@dataclass(frozen=True)
class Augmentation:
    """`½ Σ weights (normals @ d + offsets)² + ½ Σ of_variables d²`, with `normals = planes @ A`."""

    planes: sparse.csr_array  # (k, m)
    normals: sparse.csr_array  # (k, n)
    offsets: Array  # (k,)
    weights: Array  # (k,)
    nodes: Indices  # (k,) -1 at the ends
    of_variables: Array  # (n,)
    rows: sparse.csr_array  # A, with the active cones flattened
    flattening: sparse.csr_array | None  # (m, m): `rows` is A less this times A

    def own_multipliers(self, multipliers: Array, change: Array) -> Array:
        """The subproblem's multipliers, less the part that only balances these squares."""
        if self.flattening is not None:
            multipliers = multipliers - self.flattening @ multipliers
        return multipliers - transposed_times(
            self.planes, self.weights * (self.planes @ change + self.offsets)
        )


def augment(
    problem: Problem,
    linearisation: Linearisation,
    multipliers: Array,
    active: ActiveSet,
    usual: float,
) -> Augmentation:
    cones, layout, values = problem.cones, problem.layout, linearisation.evaluation.rows
    planes = active_planes(active, values, cones, first_row=problem.order.path_start)
    leading = planes.indices[planes.indptr[:-1]]
    of_node = CONVEXIFICATION.at_nodes * usual / problem.segments
    weights = np.where(layout.row_kinds[leading] == POINT, CONVEXIFICATION.at_ends * usual, of_node)
    offsets = planes @ values
    rows, flattening = linearisation.rows, None
    if active.on_boundary.any():
        # A cone's own curvature cannot offset the Hessian's unless it is moved into the Hessian.
        tangents, bends, wide = _cone_curvature(cones, values, multipliers, active)
        around = np.flatnonzero(np.diff(tangents.indptr))
        planes = sparse.vstack([planes, tangents[around]], format="csr")
        leading = np.concatenate([leading, around])
        weights = np.concatenate([weights, (1 - CONVEXIFICATION.cone_share) * bends[around]])
        offsets = np.concatenate([offsets, np.zeros(len(around))])
        flattening = sparse.diags_array((1 - CONVEXIFICATION.cone_share**0.5) * wide) @ tangents
        rows = rows - flattening @ rows
    of_variables = (
        np.where(layout.nodes < 0, CONVEXIFICATION.at_ends * usual, of_node) * active.variables
    )
    nodes = layout.row_nodes[leading]
    return Augmentation(
        planes, planes @ linearisation.rows, offsets, weights, nodes, of_variables, rows, flattening
    )


def _cone_curvature(
    cones: Cones, values: Array, multipliers: Array, active: ActiveSet
) -> tuple[sparse.csr_array, Array, Mask]:
    """The projector on the directions round each active cone, the curvature along them, and the
    rows of the cones that are far enough from their apex to be flattened."""
    sizes, lengths = np.array(cones.sizes), cones.tail_norms(values)
    cone = np.concatenate(
        [np.zeros(cones.linear, dtype=np.intp), np.repeat(np.arange(len(sizes)), sizes)]
    )
    in_tail = (active.on_boundary & (lengths > CONVEXIFICATION.at_apex))[cone]
    in_tail[: cones.linear] = in_tail[cones.heads] = False
    tails = np.flatnonzero(in_tail)
    owner = cone[tails]
    outward = sparse.csr_array(
        (values[tails] / lengths[owner], (tails, owner)), shape=(len(values), len(sizes))
    )
    bends = np.zeros(len(values))
    bends[tails] = multipliers[cones.heads[owner]] / np.maximum(
        lengths[owner], CONVEXIFICATION.near_apex
    )
    projector = sparse.csr_array(sparse.diags_array(in_tail * 1.0) - outward @ outward.T)
    return projector, bends, in_tail & (lengths > CONVEXIFICATION.near_apex)[cone]
