"""The problem to second order about one point, with the states eliminated.

The linearised dynamics give the states from the decisions and the continuous variables
(condensing; Bock and Plitt, 1984). The Hessian is the Lagrangian's, with the costates of the point
itself. A point with defects is expanded about the step that closes them.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from quscp_dsl.core.arrays import Array, Indices, Mask
from quscp_dsl.engine.discrete.decisions import Decisions
from quscp_dsl.engine.discrete.logic import Logic
from quscp_dsl.engine.optimality import lagrangian_gradient
from quscp_dsl.transcription.derivatives import Derivatives, Linearisation
from quscp_dsl.transcription.problem import Evaluation

_LEAST_RADIUS = 0.05  # of a cone's curvature, in its scaled rows


@dataclass(frozen=True)
class Expansion:
    """Over a change d of the `open` coordinates, followed by one of the continuous variables.

    The cost is `cost + gradientᵀ d + ½ dᵀ hessian d`, and the limits are `limits + slopes @ d`.
    They are the problem's other rows, its cones' tangent planes, and its bounds.
    """

    point: Array  # (variables,) where d is zero
    moves: Array  # (variables, d)
    coordinates: Array  # of `point`
    open: Indices
    cost: float
    gradient: Array
    hessian: Array
    limits: Array
    slopes: Array
    multipliers: Array  # of the limits
    is_equality: Mask
    is_at_ends: Mask  # the limit holds once, and not at each node


class Expander:
    """`continuous` marks the variables that neither a schedule nor the dynamics fix."""

    def __init__(self, decisions: Decisions, continuous: Mask, relaxed: Evaluation) -> None:
        self._decisions, self._problem = decisions, decisions.problem
        problem, layout = self._problem, self._problem.layout
        self._derivatives = Derivatives(problem)
        self._relaxed = self._derivatives.linearise(relaxed)
        self.logic = logic = Logic(decisions, self._relaxed)
        self._states = problem.index.node_indices()[1:, : problem.program.flowing].ravel()
        self._continuous = np.flatnonzero(continuous)
        self._defects = problem.order.path_start
        self._rows = self._defects + np.flatnonzero(
            ~logic.is_exact[self._defects : problem.cones.linear]
        )
        bounded = np.concatenate([self._states, self._continuous])
        self._floored = bounded[np.isfinite(layout.lower[bounded])]
        self._capped = bounded[np.isfinite(layout.upper[bounded])]

    def expand(
        self, point: Array | None, own: Array | None, relaxed: Array, open_: Indices
    ) -> Expansion | None:
        """About `point`, or the relaxed solution. None if the model is not finite there.

        The limits' multipliers are the point's `own` if it has any, and else the `relaxed` ones.
        """
        at = self._relaxed
        if point is not None:
            at = self._derivatives.linearise(self._problem.evaluate(point))
        source, multipliers = (self._relaxed, relaxed) if own is None else (at, own)
        problem, here, layout = self._problem, at.evaluation, self._problem.layout
        if not (here.is_finite and at.is_finite):
            return None
        at_bounds = np.zeros(len(here.point))
        slope = lagrangian_gradient(source, multipliers)
        for variables, bound, sign in (
            (self._floored, layout.lower, 1),
            (self._capped, layout.upper, -1),
        ):
            is_on = np.abs(source.evaluation.point - bound)[variables] < 1e-4
            at_bounds[variables] += sign * np.maximum(sign * slope[variables], 0) * is_on
        dynamics = at.rows[: self._defects]
        of_states = splu(
            sparse.csc_matrix(dynamics[:, self._states]), "NATURAL", diag_pivot_thresh=0
        )
        multipliers = np.append(np.zeros(self._defects), multipliers[self._defects :])
        left = lagrangian_gradient(at, multipliers) - at_bounds
        multipliers[: self._defects] = of_states.solve(left[self._states], "T")

        # The last column closes the defects.
        moves = np.zeros((len(here.point), len(open_) + len(self._continuous) + 1))
        moves[:, : len(open_)] = self._decisions.spread[:, open_].toarray()
        moves[self._continuous, len(open_) + np.arange(len(self._continuous))] = 1.0
        pushes = dynamics @ moves
        pushes[:, -1] = here.rows[: self._defects]
        moves[self._states] = -of_states.solve(pushes)
        planes, bending = self._cones(here.rows, multipliers)
        bent = sparse.csr_array(bending @ at.rows)
        curved = (self._hessian(at, multipliers) + bent.T @ bent) @ moves
        used = np.flatnonzero(curved.any(axis=1))
        hessian, gradient = moves[used].T @ curved[used], at.gradient @ moves
        rows = sparse.vstack([at.rows[self._rows], planes @ at.rows])
        slopes = np.vstack([rows @ moves, moves[self._floored], -moves[self._capped]])
        if not np.isfinite(hessian.sum() + gradient.sum() + slopes.sum()):
            return None
        limits = [here.rows[self._rows], planes @ here.rows]
        limits += [
            (here.point - layout.lower)[self._floored],
            (layout.upper - here.point)[self._capped],
        ]
        of_limits = [multipliers[self._rows], multipliers[problem.cones.heads]]
        of_limits += [at_bounds[self._floored].clip(min=0), -at_bounds[self._capped].clip(max=0)]
        nodes = [layout.row_nodes[self._rows], layout.row_nodes[problem.cones.heads]]
        nodes += [layout.nodes[self._floored], layout.nodes[self._capped]]
        return Expansion(
            point=here.point + moves[:, -1],
            moves=moves[:, :-1],
            coordinates=here.point[self._decisions.variables],
            open=open_,
            cost=here.cost + gradient[-1] + hessian[-1, -1] / 2,
            gradient=gradient[:-1] + hessian[-1, :-1],
            hessian=hessian[:-1, :-1],
            limits=np.concatenate(limits) + slopes[:, -1],
            slopes=slopes[:, :-1],
            multipliers=np.concatenate(of_limits),
            is_equality=np.arange(len(slopes)) < np.sum(self._rows < problem.cones.equalities),
            is_at_ends=np.concatenate(nodes) < 0,
        )

    def _hessian(self, at: Linearisation, multipliers: Array) -> sparse.csr_array:
        blocks, size = self._derivatives.hessian_blocks(at, multipliers), len(at.gradient)
        total = sparse.csr_array((size, size))
        for block, variables in zip(blocks, self._derivatives.block_variables, strict=True):
            rows, columns = np.broadcast_arrays(variables[..., :, None], variables[..., None, :])
            kept = block != 0
            total += sparse.csr_array((block[kept], (rows[kept], columns[kept])), (size, size))
        return total

    def _cones(self, rows: Array, multipliers: Array) -> tuple[sparse.csr_array, sparse.csr_array]:
        """Each cone's tangent plane, and the root of its curvature, as combinations of the rows."""
        cones = self._problem.cones
        planes, roots = [np.zeros((0, cones.linear))], [np.zeros((0, cones.linear))]
        for head, size in zip(cones.heads, cones.sizes, strict=True):
            tail, pull = rows[head + 1 : head + size], multipliers[head + 1 : head + size]
            radius = float(np.linalg.norm(tail))
            outwards = tail if radius > 1e-6 else -pull  # at the apex, the multiplier picks a side
            outwards = outwards / (np.linalg.norm(outwards) + 1e-300)
            planes.append(np.append(1.0, -outwards)[None])
            root = np.sqrt(max(multipliers[head], 0.0) / max(radius, _LEAST_RADIUS))
            across = np.eye(size - 1) - np.outer(outwards, outwards)
            roots.append(np.pad(root * across, ((0, 0), (1, 0))))
        return sparse.block_diag(planes, "csr"), sparse.block_diag(roots, "csr")
