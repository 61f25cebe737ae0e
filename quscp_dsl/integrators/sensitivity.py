"""First and second derivatives of a propagation, by differentiating the steps that it took.

This is internal numerical differentiation: the derivatives are exact for the discrete map.
Tangents are pushed forward through each step, and adjoints are pulled back for the Hessian.
"""

import numpy as np

from quscp_dsl.core.arrays import Array
from quscp_dsl.integrators.propagator import Propagation, Propagator


class Sensitivity:
    """Exact derivatives of a propagation with respect to w = (first node, last controls, frees)."""

    def __init__(
        self, propagator: Propagator, propagation: Propagation, controls: int, frees: int
    ) -> None:
        self._propagator, self._propagation = propagator, propagation
        count, flowing = propagation.ends.shape
        width = flowing + controls
        columns = width + controls + frees
        rates = propagator.rates
        self._curved = rates.curved_inputs
        self._tape: list[tuple[Array, Array]] = []
        held, constant = np.arange(flowing, width), np.arange(width, width + frees)
        self.matrices = np.tile(np.eye(flowing, columns), (count, 1, 1))  # [Â, B̂⁻, B̂⁺, frees]
        for step in propagation.steps:
            stages = step.stages
            jacobians = rates.dense_jacobian(stages.inputs, stages.fractions, stages.length)
            tangents = np.zeros((*stages.shares.shape, width + frees, columns))
            weights = propagator.holds.weights(stages.shares)
            tangents[..., held, held] = 1.0 - weights
            tangents[..., held, held + controls] = weights
            tangents[..., constant, constant + controls] = 1.0
            start = self.matrices[step.segments]
            self.matrices[step.segments] = propagation.stepper.push_forward(
                jacobians, tangents, start
            )
            self._tape.append((jacobians, tangents[:, :, self._curved]))

    def curvature(self, adjoints: Array) -> Array:
        """(segments, w, w) Hessians of `adjoints · ends`."""
        rates, curved = self._propagator.rates, self._curved
        count, _, columns = self.matrices.shape
        total = np.zeros((count, columns, columns))
        if not len(curved):
            return total
        rows = np.searchsorted(curved, rates.hessian_rows)
        others = np.searchsorted(curved, rates.hessian_columns)
        adjoints = adjoints.copy()
        for step, (jacobians, tangents) in zip(
            reversed(self._propagation.steps), reversed(self._tape), strict=True
        ):
            stages, chosen = step.stages, step.segments
            adjoints[chosen], weights = self._propagation.stepper.pull_back(
                jacobians, adjoints[chosen]
            )
            weights = weights.transpose(2, 0, 1) * stages.length
            entries = rates.hessian(stages.inputs, stages.fractions, weights).T
            local = np.zeros((*entries.shape[:2], len(curved), len(curved)))
            local[..., rows, others] = local[..., others, rows] = entries
            stacked = tangents.swapaxes(0, 1)
            bent = (local @ stacked).reshape(len(entries), -1, columns)
            total[chosen] += stacked.reshape(bent.shape).swapaxes(1, 2) @ bent
        return total
