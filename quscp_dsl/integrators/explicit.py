"""The explicit stepper: Dormand and Prince's Runge-Kutta method of order 8, DOP853.

For the rates f and a step of length h from x, with the coefficients a and b of `dop853`:

    k_i = h f(x + Σ_{j<i} a_ij k_j),    the change over the step = Σ_i b_i k_i.

Embedded formulas of orders 5 and 3 give two error norms, which are combined as `E5² / sqrt(E5² +
0.01 E3²)` (Hairer, Nørsett and Wanner, Solving Ordinary Differential Equations I, section II.10).
`push_forward` is the derivative of the formula above, and `pull_back` is its transpose.
"""

import numpy as np

from quscp_dsl.core.arrays import Array
from quscp_dsl.integrators import dop853
from quscp_dsl.integrators.dop853 import COUPLING, STAGES, WEIGHTS
from quscp_dsl.integrators.stepper import Stages
from quscp_dsl.kernels.function import Function

# The longest step, times the spectral radius of the rates' Jacobian. Stability ends at about 6.
STABLE_STEP = 4.0
TIME_ROUNDING = 1e-14  # the error of a stage's time, as a fraction of the span
_COMBINATIONS = np.stack([WEIGHTS, dop853.ERROR_5, dop853.ERROR_3])


class ExplicitStepper:
    """A `Stepper`, whose protocol describes the methods and their arrays."""

    nodes = dop853.NODES
    order = 8

    def advance(
        self, rates: Function, start: Array, stages: Stages, tolerance: Array
    ) -> tuple[Array, Array]:
        flowing = len(start)
        slopes = np.empty((STAGES, *start.shape))
        flat = slopes.reshape(STAGES, -1)
        for i in range(STAGES):
            inputs = stages.inputs[:, i]
            np.add(start, (COUPLING[i, :i] @ flat[:i]).reshape(start.shape), out=inputs[:flowing])
            rates.write_value(inputs, stages.fractions[i], None, slopes[i])
            slopes[i] *= stages.length
        combined = (_COMBINATIONS @ flat).reshape(3, *start.shape)
        # No step can do better than the rounding of the time at which the rates change.
        tolerance = tolerance + np.abs(combined[0]) * (TIME_ROUNDING / (stages.length + 1e-280))
        fifth, third = ((combined[1:] / tolerance) ** 2).sum(axis=1)
        return combined[0], fifth / np.sqrt(fifth + 0.01 * third + 1e-300)

    def push_forward(self, jacobians: Array, tangents: Array, start: Array) -> Array:
        flowing = start.shape[1]
        slopes = np.empty((STAGES, *start.shape))
        flat = slopes.reshape(STAGES, -1)
        for i in range(STAGES):
            tangents[i, :, :flowing] = start + (COUPLING[i, :i] @ flat[:i]).reshape(start.shape)
            np.matmul(jacobians[i], tangents[i], out=slopes[i])
        return start + (WEIGHTS @ flat).reshape(start.shape)

    def pull_back(self, jacobians: Array, adjoint: Array) -> tuple[Array, Array]:
        flowing = adjoint.shape[1]
        weights = WEIGHTS[:, None, None] * adjoint
        pulled = np.empty_like(weights)
        flat = pulled.reshape(STAGES, -1)
        for i in reversed(range(STAGES)):
            weights[i] += (COUPLING[i + 1 :, i] @ flat[i + 1 :]).reshape(adjoint.shape)
            np.matmul(weights[i, :, None], jacobians[i, :, :, :flowing], out=pulled[i, :, None])
        return adjoint + pulled.sum(axis=0), weights
