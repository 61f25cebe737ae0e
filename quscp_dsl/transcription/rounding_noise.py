"""How much of a function's value is rounding error.

A state such as z, with z' = 3 x - y where y = 3 x, or with z' = u sin(b) where b = 180°, is zero in
exact arithmetic and about 1e-16 in floating point. That size must not become a scale or a
tolerance: no integrator or solver can resolve a fraction of it.

The error is measured, as in stochastic arithmetic: every input, param and the time are changed by
a few units in their last place, and the change in the function's value is its noise. That is done
a little way off the given points, since a point may lie exactly on a jump of the function.
"""

from collections.abc import Sequence

import numpy as np

from quscp_dsl.core.arrays import Array, Mask
from quscp_dsl.kernels.function import Function

ZERO_MULTIPLE = 1e3  # a quantity below this many times its noise is zero up to rounding
_LAST_PLACES = 4 * np.finfo(float).eps  # the relative change of each input
_ASIDE = 1e3  # in such changes: how far off the given points the noise is measured
_MOST_POINTS = 64  # at which it is measured
_TRIALS = 3  # changes at each point


def noise_of(
    function: Function, inputs: Array, fractions: Array | float, errors: Array | float = 0.0
) -> Array:
    """(outputs, some points): the rounding error of `function` near the points `inputs`.

    Args:
        inputs: (variables, points).
        fractions: Of the span, at each point.
        errors: (variables,) the error that each variable has already, beyond its own rounding.
    """
    chosen = slice(None, None, 1 + inputs.shape[1] // _MOST_POINTS)
    fractions = np.broadcast_to(fractions, inputs.shape[1:])[chosen]
    inputs, random = inputs[:, chosen], np.random.default_rng(0)
    given = inputs, fractions, function.constants
    changes = [_LAST_PLACES * np.abs(each) for each in given]
    changes[0] = changes[0] + np.reshape(errors, (-1, 1))

    def moved(values: Sequence[Array], multiple: float) -> list[Array]:
        """Each value, moved either way by between a half and the whole of `multiple` changes."""
        found = []
        for own, change in zip(values, changes, strict=True):
            shares = random.uniform(-0.5, 0.5, own.shape)
            shares += np.copysign(0.5, shares)
            found.append(own + multiple * shares * np.nan_to_num(change, posinf=0.0))
        return found

    def value_at(inputs: Array, fractions: Array, constants: Array) -> Array:
        return function.at_params(constants).value(inputs, fractions)

    aside = moved(given, _ASIDE)
    usual = value_at(*aside)
    differences = np.abs([value_at(*moved(aside, 1.0)) - usual for _ in range(_TRIALS)])
    return np.where(np.isfinite(differences), differences, 0.0).max(axis=0)


def state_noise(
    rates: Function, inputs: Array, fractions: Array, sizes: Array
) -> tuple[Array, Mask]:
    """How far rounding alone can move each state over the span, and which states go no further.

    A state that is only noise passes that noise on to the states that it drives, so the
    measurement is repeated until it finds no more such states.

    Args:
        rates: Per unit of the span's fraction. The states are its first inputs and outputs.
        sizes: (states,) the largest absolute value of each.
    """
    count = len(sizes)
    errors, noise, is_zero = np.zeros(len(inputs)), np.zeros(count), np.zeros(count, dtype=bool)
    while True:
        largest = noise_of(rates, inputs, fractions, errors).max(axis=1)
        noise[~is_zero] = largest[:count][~is_zero]
        is_new = ~is_zero & (sizes < ZERO_MULTIPLE * noise)
        if not is_new.any():
            return noise, is_zero
        is_zero |= is_new
        errors[:count][is_new] = noise[is_new]
