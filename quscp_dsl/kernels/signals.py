"""A kernel whose last inputs are given functions of the fraction, and not variables."""

from collections.abc import Callable
from copy import copy

import numpy as np

from quscp_dsl.core.arrays import Array
from quscp_dsl.kernels.function import Function

# From fractions: those that the kernel is to see, and the (signals, ...) there.
Signals = Callable[[Array], tuple[Array, Array]]


class WithSignals(Function):
    """It is called like any function. `plain` takes the signals after the variables."""

    def __init__(self, plain: Function, signals: Signals) -> None:
        vars(self).update(vars(plain))
        self.plain, self.signals = plain, signals
        self.write_value = lambda inputs, fraction, weights, out: plain.write_value(
            *self.extended(inputs, fraction), weights, out
        )

    def extended(self, inputs: Array, fraction: Array | float) -> tuple[Array, Array]:
        """The arguments for `plain`."""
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
