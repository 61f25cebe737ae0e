"""A convex quadratic model that is as close to Newton's as it can be.

The Lagrangian's Hessian is indefinite even at an optimum, and clipping its blocks' eigenvalues
costs the quadratic convergence. Adding a stiff square of each active constraint changes no step
that keeps them active, and near an optimum it makes the Hessian positive definite by itself.
"""

from dataclasses import dataclass

import numpy as np
import qdldl
from scipy import sparse

from quscp_dsl.engine.optimality import ActiveSet, active_planes
from quscp_dsl.transcription.derivatives import Derivatives, Linearisation
from quscp_dsl.transcription.layout import Array, Cones
from quscp_dsl.transcription.pattern import Pattern

import os
P=lambda k,d: float(os.environ.get(k,d))
_BLENDS = (1e-4, 1e-2, 0.1)  # shares of the clipping to try before taking all of it
_EQUALITY_STIFFNESS = P("RHO",100.0)  # times the worst negative curvature and segments²
_INEQUALITY_STIFFNESS = P("SIG",1000.0)  # times the worst negative curvature


@dataclass(frozen=True)
class QuadraticModel:
    """`hessian` and `gradient` include `½ Σ stiffness (planes @ (rows @ d + offsets))²`."""

    hessian: sparse.csc_array
    gradient: Array
    plain: sparse.csc_array  # the Hessian without the stiff terms
    blend: float = 1.0
    planes: sparse.csr_array | None = None
    stiffness: Array | None = None

    def own_multipliers(self, multipliers: Array, rows: Array, cones: Cones) -> Array:
        """The subproblem's multipliers without the pull of the stiff terms at the rows' values."""
        if self.planes is None:
            return multipliers
        own = multipliers - (self.stiffness * (self.planes @ rows)) @ self.planes
        one_sided = slice(cones.equalities, cones.linear)
        own[one_sided] = np.maximum(own[one_sided], 0.0)
        own[cones.heads] = np.maximum(own[cones.heads], cones.tail_norms(own))
        return own


class Convexifier:
    def __init__(self, derivatives: Derivatives) -> None:
        self._derivatives, problem = derivatives, derivatives.problem
        self._cones, self._segments = problem.cones, problem.segments
        size = len(problem.scale)
        groups = derivatives.block_variables
        rows = [np.repeat(each, each.shape[1], axis=1).ravel() for each in groups]
        columns = [np.tile(each, each.shape[1]).ravel() for each in groups]
        diagonal = [np.arange(size)]
        self._pattern = Pattern(
            np.concatenate(rows + diagonal), np.concatenate(columns + diagonal), (size, size)
        )

    def model(
        self, at: Linearisation, multipliers: Array, active: ActiveSet, damping: Array, exact: bool
    ) -> QuadraticModel:
        """`damping` is added to the diagonal. Without `exact`, the blocks are simply clipped."""
        blocks = self._derivatives.hessian_blocks(at, multipliers)
        lifts, worst = [], 0.0
        for block, variables in zip(blocks, self._derivatives.block_variables, strict=True):
            _uncouple(block, active.variables[variables])
            eigenvalues, vectors = np.linalg.eigh(block)
            negative = np.maximum(-eigenvalues, 0.0)
            lifts.append(((vectors * negative[:, None]) @ vectors.swapaxes(1, 2)).ravel())
            worst = max(worst, negative.max(initial=0.0))
        newton = self._pattern.summed(np.concatenate([*map(np.ravel, blocks), damping]))
        lift = self._pattern.summed(np.concatenate([*lifts, np.zeros(len(damping))]))
        if exact and worst > damping.min():
            planes = active_planes(active, at.at.rows, self._cones)
            stiffness = np.full(planes.shape[0], _INEQUALITY_STIFFNESS * worst)
            stiffness[: self._cones.equalities] = _EQUALITY_STIFFNESS * worst * self._segments**2
            normals = planes @ at.rows
            stiff = normals.T @ (sparse.diags_array(stiffness) @ normals)
            stiff += sparse.diags_array(active.variables * _INEQUALITY_STIFFNESS * worst)
            for blend in _BLENDS:
                plain = self._pattern.transpose(newton + blend * lift)
                hessian = sparse.csc_array(plain + stiff)
                if _is_positive_definite(hessian):
                    pull = (stiffness * (planes @ at.at.rows)) @ normals
                    return QuadraticModel(hessian, at.gradient + pull, plain, blend, planes, stiffness)
        clipped = self._pattern.transpose(newton + P("FLIP",1.0)*lift)
        return QuadraticModel(clipped, at.gradient, clipped)


def _uncouple(blocks: Array, held: np.ndarray) -> None:
    """A variable held at its bound will not move, so only its own curvature is kept."""
    own = np.abs(np.einsum("kii->ki", blocks)) * held
    blocks *= ~held[:, :, None] & ~held[:, None, :]
    np.einsum("kii->ki", blocks)[:] += own


def _is_positive_definite(matrix: sparse.csc_array) -> bool:
    try:
        return bool(qdldl.Solver(matrix).factors()[1].min() > 0)
    except (RuntimeError, ValueError):  # a pivot of exactly zero
        return False
