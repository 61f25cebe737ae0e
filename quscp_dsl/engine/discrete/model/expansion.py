"""The problem to second order about one point, with the states eliminated.

The linearised dynamics give the states from the decisions and the continuous variables
(condensing; Bock and Plitt, 1984). The Hessian is the Lagrangian's, with the costates of the point
itself. A point with defects is expanded about the step that closes them.

With the defects' Jacobian split into A by the states and B by the other variables d, the variables
move by M d, where the states' rows of M are -A⁻¹ B. The gradient is Mᵀ g, and the Hessian Mᵀ H M.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from quscp_dsl.core.arrays import Array, Indices, Mask
from quscp_dsl.engine.discrete.decisions import Decisions
from quscp_dsl.engine.discrete.model.flow import Flow
from quscp_dsl.engine.discrete.rules.logic import Logic
from quscp_dsl.engine.discrete.settings import MODEL
from quscp_dsl.engine.optimality import lagrangian_gradient
from quscp_dsl.transcription.derivatives import Derivatives, Linearisation
from quscp_dsl.transcription.problem import Evaluation

_ON_BOUND = 1e-4  # the scaled distance within which a variable is on its bound
_NEGLIGIBLE = 1e-6  # the continuous variables' share of a limit's slope that counts as none
_LEAST_RADIUS = 0.05  # the least scaled radius that a cone's curvature is computed with


@dataclass(frozen=True)
class Expansion:
    """Over a change d of the `open` coordinates, followed by one of the continuous variables.

    The cost is `cost + gradientᵀ d + ½ dᵀ hessian d`, and the limits are `limits + slopes @ d`.
    They are the problem's other rows, its cones' tangent planes, and its bounds.
    """

    point: Array  # (variables,) where d is zero
    moves: Array  # (variables, d)
    states: Indices  # the variables that follow the dynamics, without the running integrals
    coordinates: Array  # of `point`
    open: Indices
    cost: float
    gradient: Array
    hessian: Array
    limits: Array
    slopes: Array
    multipliers: Array  # of the limits
    is_equality: Mask
    is_active: Mask
    was_active: Mask  # in the relaxed solution
    is_steered: Mask  # a continuous variable moves the limit
    shares: Array  # each limit's weight in a sum of squares; less for one along the path
    nodes: int
    is_partial: bool  # later decisions are left relaxed


class Expander:
    """`relaxed` and its `multipliers` solve the problem of `decisions`.

    `continuous` marks the variables that neither a schedule nor the dynamics fix.
    """

    def __init__(
        self, decisions: Decisions, continuous: Mask, relaxed: Evaluation, multipliers: Array
    ) -> None:
        self._decisions, self._problem, self._multipliers = (
            decisions,
            decisions.problem,
            multipliers,
        )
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
        movable = np.append(self._states, self._continuous)
        self._floored, self._capped = decisions.bounded(movable, relaxed.point)
        of_rows = layout.row_nodes[np.append(self._rows, problem.cones.heads)]
        self._is_at_ends = (
            np.append(of_rows, layout.nodes[np.append(self._floored, self._capped)]) < 0
        )

    def growth_rates(self) -> Array:
        """(segments,) the log of each transition matrix's spectral radius, on the relaxed path."""
        problem, states = self._problem, slice(self._problem.program.states)
        if not (states.stop and self._relaxed.is_finite):
            return np.zeros(problem.segments)
        matrices = self._relaxed.sensitivity.matrices[:, states, states]
        return np.log(np.abs(np.linalg.eigvals(matrices)).max(axis=1).clip(min=1e-12))

    def expand(
        self, point: Array | None, own: Array | None, open_: Indices, loose: Indices | None = None
    ) -> Expansion | None:
        """About `point`, or the relaxed solution. None if the model is not finite there.

        The limits' multipliers are the point's `own` if it has any, and else the relaxed ones.
        The `loose` coordinates count as continuous variables.
        """
        problem, at = self._problem, self._relaxed
        if point is not None:
            at = self._derivatives.linearise(problem.evaluate(point))
        here, layout = at.evaluation, problem.layout
        if not (here.is_finite and at.is_finite):
            return None
        relaxed = self._of_limits(self._relaxed, self._multipliers)
        of_limits, at_bounds = relaxed if own is None else self._of_limits(at, own)
        multipliers = (self._multipliers if own is None else own).copy()
        multipliers[: self._defects], dynamics = 0.0, at.rows[: self._defects]
        flow = Flow(dynamics[:, self._states], problem.segments)
        left = lagrangian_gradient(at, multipliers) - at_bounds
        multipliers[: self._defects] = flow.backward(left[self._states])

        # The last column of `moves` is the step that closes the defects.
        columns = open_ if loose is None else np.append(open_, loose)
        moves = np.zeros((len(here.point), len(columns) + len(self._continuous) + 1))
        moves[:, : len(columns)] = self._decisions.spread[:, columns].toarray()
        moves[self._continuous, len(columns) + np.arange(len(self._continuous))] = 1.0
        pushes = dynamics @ moves
        pushes[:, -1] = here.rows[: self._defects]
        moves[self._states] = -flow.forward(pushes)
        planes, bending = self._cones(here.rows, multipliers)
        bent = sparse.csr_array(bending @ at.rows)
        curved = (lagrangian_hessian(self._derivatives, at, multipliers) + bent.T @ bent) @ moves
        used = np.flatnonzero(curved.any(axis=1))
        hessian, gradient = moves[used].T @ curved[used], at.gradient @ moves
        rows = sparse.vstack([at.rows[self._rows], planes @ at.rows])
        slopes = np.vstack([rows @ moves, moves[self._floored], -moves[self._capped]])
        if not np.isfinite(hessian.sum() + gradient.sum() + slopes.sum()):
            return None
        above, below = here.point - layout.lower, layout.upper - here.point
        limits = (
            here.rows[self._rows],
            planes @ here.rows,
            above[self._floored],
            below[self._capped],
        )
        by_schedule, by_others = (
            np.abs(part).max(axis=1, initial=0.0)
            for part in np.split(slopes[:, :-1], [len(open_)], 1)
        )
        nodes = problem.segments + 1
        return Expansion(
            point=here.point + moves[:, -1],
            moves=moves[:, :-1],
            states=problem.index.node_indices()[1:, : problem.program.states].ravel(),
            coordinates=here.point[self._decisions.variables],
            open=open_,
            cost=here.cost + gradient[-1] + hessian[-1, -1] / 2,
            gradient=gradient[:-1] + hessian[-1, :-1],
            hessian=hessian[:-1, :-1],
            limits=np.concatenate(limits) + slopes[:, -1],
            slopes=slopes[:, :-1],
            multipliers=of_limits,
            is_equality=np.arange(len(slopes)) < np.sum(self._rows < problem.cones.equalities),
            is_active=of_limits * nodes > MODEL.active,
            was_active=relaxed[0] * nodes > MODEL.active,
            is_steered=by_others > _NEGLIGIBLE * by_schedule + _NEGLIGIBLE**2,
            shares=np.where(self._is_at_ends, 1.0, min(MODEL.path_share / nodes, 1.0)),
            nodes=nodes,
            is_partial=loose is not None,
        )

    def _of_limits(self, optimum: Linearisation, multipliers: Array) -> tuple[Array, Array]:
        """(limits,) their multipliers, and (variables,) the signed multipliers of the bounds."""
        layout, slope = self._problem.layout, lagrangian_gradient(optimum, multipliers)
        point, by_variable = optimum.evaluation.point, np.zeros(len(slope))
        floors = (slope.clip(min=0) * (point - layout.lower < _ON_BOUND))[self._floored]
        caps = (-slope.clip(max=0) * (layout.upper - point < _ON_BOUND))[self._capped]
        by_variable[self._floored] += floors
        by_variable[self._capped] -= caps
        of_rows = multipliers[self._rows], multipliers[self._problem.cones.heads]
        return np.concatenate([*of_rows, floors, caps]), by_variable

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


def lagrangian_hessian(
    derivatives: Derivatives, at: Linearisation, multipliers: Array
) -> sparse.csr_array:
    """(variables, variables): the sum of the blocks of the segments and of the ends."""
    blocks, size = derivatives.hessian_blocks(at, multipliers), len(at.gradient)
    total = sparse.csr_array((size, size))
    for block, variables in zip(blocks, derivatives.block_variables, strict=True):
        rows, columns = np.broadcast_arrays(variables[..., :, None], variables[..., None, :])
        kept = block != 0
        total += sparse.csr_array((block[kept], (rows[kept], columns[kept])), (size, size))
    return total
