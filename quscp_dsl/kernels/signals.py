"""A kernel whose last inputs, its signals, are looked up by the fraction of the span.

They carry what differs from one stretch of the grid to the next and is no variable, such as which
events bound that stretch. The wrapper supplies them, so that callers pass only the variables.
"""

from collections.abc import Callable
from copy import copy

import numpy as np

from quscp_dsl.core.arrays import Array
from quscp_dsl.kernels.function import Function

# Takes fractions of the span. Returns the fractions to pass to the kernel, which may be moved to
# one side of a jump, and the (signals, ...) values there.
Signals = Callable[[Array], tuple[Array, Array]]


class WithSignals(Function):
    """`plain`, which takes signals after its variables, as a function of the variables alone."""

    def __init__(self, plain: Function, signals: Signals) -> None:
        vars(self).update(vars(plain))
        self.plain, self.signals = plain, signals
        self.write_value = lambda inputs, fraction, weights, out: plain.write_value(
            *self.extended(inputs, fraction), weights, out
        )

    def extended(self, inputs: Array, fraction: Array | float) -> tuple[Array, Array]:
        """The inputs with the signals appended, and the fractions, as `plain` takes them."""
        seen, signals = self.signals(np.broadcast_to(fraction, inputs.shape[1:]))
        return (np.concatenate([inputs, signals]) if len(signals) else inputs), seen

    def jacobian(self, inputs: Array, fraction: Array | float = 0.0) -> Array:
        return self.plain.jacobian(*self.extended(inputs, fraction))

    def hessian(self, inputs: Array, fraction: Array | float, weights: Array) -> Array:
        return self.plain.hessian(*self.extended(inputs, fraction), weights)

    def at_params(self, constants: Array) -> Function:
        return WithSignals(self.plain.at_params(constants), self.signals)

    def calibrated(self, probes: Array, fraction: Array | float) -> Function:
        plain = self.plain.calibrated(*self.extended(probes, fraction))
        return copy(self) if plain is self.plain else WithSignals(plain, self.signals)
