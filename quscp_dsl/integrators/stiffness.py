"""Stiffness that comes and goes with the states, as in a reactor that runs out of substrate.

A state at rest shows the error estimate nothing, so an explicit step there can be far too long
for the sensitivities. Each propagation therefore looks at how fast each state decays by itself.
"""

from functools import cache

import numpy as np

from quscp_dsl.core.arrays import Array
from quscp_dsl.integrators.stepper import Stepper
from quscp_dsl.kernels.function import Function

STIFF_SEGMENT = 60.0  # segment × decay rate, above which implicit steps are cheaper


@cache
def implicit_stepper() -> Stepper:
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
