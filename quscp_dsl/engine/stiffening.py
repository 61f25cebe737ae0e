"""Squares of the active constraints, which confine the Hessian to the steps that keep them."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from quscp_dsl.engine.optimality import ActiveSet, active_planes
from quscp_dsl.transcription.derivatives import Linearisation
from quscp_dsl.transcription.layout import POINT, Array, Cones, Indices
from quscp_dsl.transcription.problem import Problem

import os
P=lambda k,d: float(os.environ.get(k,d))
_AT_ENDS = P("RHO",100.0)  # times the usual curvature over the whole span
_AT_NODES = P("SIG",100.0)  # times the usual curvature of one segment
_ROUNDNESS = P('RND',0.1)  # the share of an active cone's curvature that stays in the cone


@dataclass(frozen=True)
class Stiffening:
    """`½ Σ weights (normals @ d + offsets)² + ½ Σ of_variables d²`, with `normals = planes @ A`."""

    planes: sparse.csr_array  # (k, m)
    normals: sparse.csr_array  # (k, n)
    offsets: Array  # (k,)
    weights: Array  # (k,)
    nodes: Indices  # (k,) -1 at the ends
    of_variables: Array  # (n,)
    rows: sparse.csr_array  # A, with the active cones flattened
    tangents: sparse.csr_array | None  # (m, m) projects on the directions round those cones

    def without_pull(self, multipliers: Array, change: Array) -> Array:
        if self.tangents is not None:
            multipliers = multipliers - (1 - _ROUNDNESS**0.5) * (self.tangents @ multipliers)
        return multipliers - (self.weights * (self.planes @ change + self.offsets)) @ self.planes


def stiffen(
    problem: Problem,
    at: Linearisation,
    multipliers: Array,
    active: ActiveSet,
    usual: float,
    closing: bool,
) -> Stiffening:
    cones, layout, values = problem.cones, problem.layout, at.at.rows
    planes = active_planes(active, values, cones)[problem.order.path_start :] if closing else None
    if planes is None:
        met = at.at.violations < 1e-3
        met[: problem.order.path_start] = False
        planes = active_planes(ActiveSet(active.rows & met, active.rims & met[cones.heads], active.variables), values, cones)
    leading = planes.indices[planes.indptr[:-1]]
    of_node = _AT_NODES * usual / problem.segments
    weights = np.where(layout.row_kinds[leading] == POINT, _AT_ENDS * usual, of_node)
    offsets = planes @ values * closing
    rows, tangents = at.rows, None
    if active.rims.any():
        # A cone's own curvature cannot offset the Hessian's unless it is moved into the Hessian.
        tangents, bends = _round_cones(cones, values, multipliers, active)
        around = np.flatnonzero(np.diff(tangents.indptr))
        planes = sparse.vstack([planes, tangents[around]], format="csr")
        leading = np.concatenate([leading, around])
        weights = np.concatenate([weights, (1 - _ROUNDNESS) * bends[around]])
        offsets = np.concatenate([offsets, np.zeros(len(around))])
        rows = rows - (1 - _ROUNDNESS**0.5) * (tangents @ rows)
    of_variables = active.variables * np.where(layout.nodes < 0, _AT_ENDS * usual, of_node)
    nodes = layout.row_nodes[leading]
    return Stiffening(planes, planes @ at.rows, offsets, weights, nodes, of_variables, rows, tangents)


def _round_cones(
    cones: Cones, values: Array, multipliers: Array, active: ActiveSet
) -> tuple[sparse.csr_array, Array]:
    """The projector on the directions round each active cone, and the curvature along them."""
    sizes, lengths = np.array(cones.sizes), cones.tail_norms(values)
    cone = np.concatenate([np.zeros(cones.linear, dtype=np.intp), np.repeat(np.arange(len(sizes)), sizes)])
    in_tail = (active.rims & (lengths > 1e-9))[cone]
    in_tail[: cones.linear] = in_tail[cones.heads] = False
    tails = np.flatnonzero(in_tail)
    owner = cone[tails]
    outward = sparse.csr_array(
        (values[tails] / lengths[owner], (tails, owner)), shape=(len(values), len(sizes))
    )
    bends = np.zeros(len(values))
    bends[tails] = multipliers[cones.heads[owner]] / lengths[owner]
    return sparse.csr_array(sparse.diags_array(in_tail * 1.0) - outward @ outward.T), bends
