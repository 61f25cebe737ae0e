"""Stiffness that comes and goes with the states, as in a reactor that runs out of substrate.

A state at rest has no truncation error, so error control would allow an explicit step there that is
unstable for the sensitivities. Each propagation therefore looks at how fast each state decays by
itself, which is minus the diagonal entry `∂f_i / ∂x_i` of the rates' Jacobian.
"""

from functools import cache

import numpy as np

from quscp_dsl.core.arrays import Array
from quscp_dsl.integrators.stepper import Stepper
from quscp_dsl.kernels.function import Function

# A segment's length times the fastest decay rate, above which implicit steps are the cheaper.
STIFF_SEGMENT = 150.0


@cache
def implicit_stepper() -> Stepper:
    """The one implicit stepper. Its module is imported only for a stiff model."""
    from quscp_dsl.integrators.implicit import ImplicitStepper

    return ImplicitStepper()


def decay_rates(rates: Function, starts: Array, frees: Array, begins: Array) -> Array | None:
    """(segments,) the fastest decay at each segment's start or the next; None if it cannot vary.

    `starts` are (segments, width), and `frees` are (frees, segments).
    """
    own = rates.jacobian_rows == rates.jacobian_columns
    if not np.isin(rates.jacobian_rows[own], rates.curved_inputs).any():
        return None
    inputs = np.vstack([starts.T, frees])
    slopes = np.nan_to_num(rates.jacobian(inputs, begins)[own], posinf=0.0, neginf=0.0)
    decays = np.maximum(-slopes.min(axis=0), 0.0)
    return np.maximum(decays, np.append(decays[1:], 0.0))
