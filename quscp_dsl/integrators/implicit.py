"""The stepper for stiff dynamics: Radau IIA collocation with five stages, of order 9."""

import numpy as np
from numpy.polynomial import legendre

from quscp_dsl.core.arrays import Array
from quscp_dsl.integrators.stepper import Stages
from quscp_dsl.kernels.function import Function

_STAGES = 5
_NEWTON_STEPS = 8
_NEWTON_SHARE = 0.03  # of the tolerance


class ImplicitStepper:
    order = _STAGES + 1

    def __init__(self) -> None:
        roots = legendre.legroots([0.0] * (_STAGES - 1) + [-1.0, 1.0])
        self.nodes = (np.sort(roots.real) + 1) / 2
        powers = np.arange(_STAGES)
        to_polynomial = np.linalg.inv(self.nodes[:, None] ** powers)
        self._coupling = (self.nodes[:, None] ** (powers + 1) / (powers + 1)) @ to_polynomial
        self._start_slope = to_polynomial[0] @ np.linalg.inv(self._coupling)

    def _system(self, jacobians: Array) -> Array:
        """(segments, stages * flowing, stages * flowing) Newton matrices of the stage equations."""
        stages, segments, flowing, _ = jacobians.shape
        coupled = np.einsum("ij,jnab->niajb", self._coupling, jacobians[..., :flowing])
        return np.eye(stages * flowing) - coupled.reshape(segments, stages * flowing, -1)

    def advance(
        self, rates: Function, start: Array, stages: Stages, tolerance: Array
    ) -> tuple[Array, Array]:
        flowing, segments = start.shape
        changes = np.zeros((flowing, _STAGES, segments))
        for _ in range(_NEWTON_STEPS):
            stages.inputs[:flowing] = start[:, None] + changes
            slopes = rates.value(stages.inputs, stages.fractions) * stages.length
            jacobians = rates.dense_jacobian(stages.inputs, stages.fractions, stages.length)
            residual = (self._coupling @ slopes - changes).T.reshape(segments, -1, 1)
            update = _solve(self._system(jacobians), residual).reshape(segments, _STAGES, -1).T
            changes += update
            unsettled = np.abs(update / tolerance[:, None]).max(axis=(0, 1))
            if not np.any(unsettled > _NEWTON_SHARE):
                break
        stages.inputs[:flowing] = start[:, None] + changes
        # The collocation polynomial's defect at the start, damped where the dynamics are stiff.
        before = self.nodes[0] / (self.nodes[1] - self.nodes[0])
        inputs = stages.inputs[:, 0] - before * (stages.inputs[:, 1] - stages.inputs[:, 0])
        inputs[:flowing] = start
        slope = rates.value(inputs, stages.fractions[0] - self.nodes[0] * stages.length)
        defect = slope * stages.length - self._start_slope @ changes
        damping = np.eye(flowing) - 0.16 * jacobians[0, :, :, :flowing]
        error = _solve(damping, 0.16 * defect.T[..., None])[..., 0].T / tolerance
        # The estimate is of order 6 and the step of order 9, so it is far too cautious.
        return changes[:, -1], np.maximum(np.abs(error).max(axis=0) / 300, unsettled)

    def push_forward(self, jacobians: Array, tangents: Array, start: Array) -> Array:
        segments, flowing, width = start.shape
        forcing = jacobians[..., flowing:] @ tangents[:, :, flowing:]
        known = start + np.tensordot(self._coupling, forcing, axes=1)
        solved = _solve(self._system(jacobians), known.swapaxes(0, 1).reshape(segments, -1, width))
        tangents[:, :, :flowing] = solved.reshape(segments, _STAGES, flowing, width).swapaxes(0, 1)
        return tangents[-1, :, :flowing]

    def pull_back(self, jacobians: Array, adjoint: Array) -> tuple[Array, Array]:
        segments, flowing = adjoint.shape
        seed = np.zeros((segments, _STAGES * flowing, 1))
        seed[:, -flowing:, 0] = adjoint
        solved = _solve(self._system(jacobians).swapaxes(1, 2), seed)
        by_stage = solved.reshape(segments, _STAGES, flowing).swapaxes(0, 1)
        return by_stage.sum(axis=0), np.tensordot(self._coupling.T, by_stage, axes=1)


def _solve(matrices: Array, sides: Array) -> Array:
    try:
        return np.asarray(np.linalg.solve(matrices, sides), dtype=float)
    except np.linalg.LinAlgError:
        return np.full(sides.shape, np.nan)
