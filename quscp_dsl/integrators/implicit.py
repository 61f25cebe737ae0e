"""The stepper for stiff dynamics: Radau IIA collocation with five stages, of order 9.

For the rates f and a step of length h from x, the changes z_i up to the stages solve

    z_i = h Σ_j a_ij f(x + z_j),

by Newton's method, and the last of them is the change over the step. `COUPLING` holds a_ij, the
integral from 0 to node i of the Lagrange polynomial of node j.

The error estimate is `(I - γ h J)⁻¹ γ d`. Here d is the defect of the collocation polynomial at the
start of the step, and J is the rates' Jacobian, which damps the stiff components (Hairer and
Wanner, Solving Ordinary Differential Equations II, section IV.8). `push_forward` and `pull_back`
differentiate the stage equations by the implicit function theorem.
"""

import numpy as np

from quscp_dsl.core.arrays import Array
from quscp_dsl.integrators.stepper import Stages
from quscp_dsl.kernels.function import Function

STAGES = 5
NEWTON_STEPS = 8  # the most for one step; the last update then counts as an error
NEWTON_SHARE = 0.03  # Newton's method ends when its update is below this share of the tolerance
DAMPING = 0.16  # γ in the error estimate: about the real eigenvalue of the matrix a
CAUTION = 300.0  # divides the error estimate, which is of order 6 although the step is of order 9

NODES = np.array(
    [0.05710419611451768, 0.2768430136381238, 0.5835904323689168, 0.8602401356562195, 1]
)
_POWERS = np.arange(STAGES)
_TO_POLYNOMIAL = np.linalg.inv(NODES[:, None] ** _POWERS)
COUPLING = (NODES[:, None] ** (_POWERS + 1) / (_POWERS + 1)) @ _TO_POLYNOMIAL
START_SLOPE = _TO_POLYNOMIAL[0] @ np.linalg.inv(COUPLING)


class ImplicitStepper:
    """A `Stepper`, whose protocol describes the methods and their arrays."""

    nodes = NODES
    order = STAGES + 1

    def _system(self, jacobians: Array) -> Array:
        """(segments, stages * flowing, stages * flowing) Newton matrices of the stage equations."""
        stages, segments, flowing, _ = jacobians.shape
        coupled = np.einsum("ij,jnab->niajb", COUPLING, jacobians[..., :flowing])
        return np.eye(stages * flowing) - coupled.reshape(segments, stages * flowing, -1)

    def advance(
        self, rates: Function, start: Array, stages: Stages, tolerance: Array
    ) -> tuple[Array, Array]:
        flowing, segments = start.shape
        changes = np.zeros((flowing, STAGES, segments))
        for _ in range(NEWTON_STEPS):
            stages.inputs[:flowing] = start[:, None] + changes
            slopes = rates.value(stages.inputs, stages.fractions) * stages.length
            jacobians = rates.dense_jacobian(stages.inputs, stages.fractions, stages.length)
            residual = (COUPLING @ slopes - changes).T.reshape(segments, -1, 1)
            update = _solve(self._system(jacobians), residual).reshape(segments, STAGES, -1).T
            changes += update
            unsettled = np.abs(update / tolerance[:, None]).max(axis=(0, 1))
            if not np.any(unsettled > NEWTON_SHARE):
                break
        stages.inputs[:flowing] = start[:, None] + changes
        # The collocation polynomial's defect at the start, damped where the dynamics are stiff.
        before = self.nodes[0] / (self.nodes[1] - self.nodes[0])
        inputs = stages.inputs[:, 0] - before * (stages.inputs[:, 1] - stages.inputs[:, 0])
        inputs[:flowing] = start
        slope = rates.value(inputs, stages.fractions[0] - self.nodes[0] * stages.length)
        defect = slope * stages.length - START_SLOPE @ changes
        damping = np.eye(flowing) - DAMPING * jacobians[0, :, :, :flowing]
        error = _solve(damping, DAMPING * defect.T[..., None])[..., 0].T / tolerance
        return changes[:, -1], np.maximum(np.abs(error).max(axis=0) / CAUTION, unsettled)

    def push_forward(self, jacobians: Array, tangents: Array, start: Array) -> Array:
        segments, flowing, width = start.shape
        forcing = jacobians[..., flowing:] @ tangents[:, :, flowing:]
        known = start + np.tensordot(COUPLING, forcing, axes=1)
        solved = _solve(self._system(jacobians), known.swapaxes(0, 1).reshape(segments, -1, width))
        tangents[:, :, :flowing] = solved.reshape(segments, STAGES, flowing, width).swapaxes(0, 1)
        return tangents[-1, :, :flowing]

    def pull_back(self, jacobians: Array, adjoint: Array) -> tuple[Array, Array]:
        segments, flowing = adjoint.shape
        seed = np.zeros((segments, STAGES * flowing, 1))
        seed[:, -flowing:, 0] = adjoint
        solved = _solve(self._system(jacobians).swapaxes(1, 2), seed)
        by_stage = solved.reshape(segments, STAGES, flowing).swapaxes(0, 1)
        return by_stage.sum(axis=0), np.tensordot(COUPLING.T, by_stage, axes=1)


def _solve(matrices: Array, sides: Array) -> Array:
    """The solutions of a batch of linear systems; NaN if one is singular, which rejects the
    step.
    """
    try:
        return np.asarray(np.linalg.solve(matrices, sides), dtype=float)
    except np.linalg.LinAlgError:
        return np.full(sides.shape, np.nan)
