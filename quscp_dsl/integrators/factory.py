"""The propagator that suits the dynamics: explicit, or implicit where they are stiff."""

import numpy as np

from quscp_dsl.core.arrays import Array
from quscp_dsl.core.holds import Holds
from quscp_dsl.integrators.explicit import STABLE_STEP, ExplicitStepper
from quscp_dsl.integrators.propagator import Propagator
from quscp_dsl.integrators.step_guard import make_guard
from quscp_dsl.integrators.stepper import Stepper
from quscp_dsl.integrators.stiffness import STIFF_SEGMENT, implicit_stepper
from quscp_dsl.kernels.function import Function

_MANY_STATES = 100


def make_propagator(
    rates: Function,
    holds: Holds,
    states: int,
    tolerance: Array,
    inputs: Array,
    fractions: Array,
    segment: float,
) -> Propagator:
    """Stiffness is judged at `inputs` and `fractions`, for a segment of this share of the span."""
    radii = np.sort(_spectral_radii(rates, states, inputs[:, ::4], fractions[::4]))
    # All segments advance together, so the stiffest ones set the cost of explicit steps.
    fastest, stiffest = radii[len(radii) // 2], radii[9 * (len(radii) - 1) // 10]
    stepper: Stepper = ExplicitStepper()
    # At rest the error estimate is blind to a step that is too long for the sensitivities.
    longest = STABLE_STEP / max(fastest, STABLE_STEP)
    if stiffest * segment > STIFF_SEGMENT:
        stepper, longest = implicit_stepper(), 1.0
    controls = slice(len(tolerance), len(tolerance) + len(holds))
    guard = make_guard(rates, inputs, fractions, controls)
    return Propagator(rates, holds, stepper, tolerance, longest, guard)


def _spectral_radii(rates: Function, states: int, inputs: Array, fractions: Array) -> Array:
    """Of the states' Jacobian at each point, or at one where it is constant."""
    own = (rates.jacobian_rows < states) & (rates.jacobian_columns < states)
    entries = rates.jacobian(inputs, fractions)[own].T
    entries = np.where(np.isfinite(entries), entries, 0.0)
    if (entries == entries[0]).all():
        entries = entries[:1]
    slopes = np.zeros((len(entries), states, states))
    slopes[:, rates.jacobian_rows[own], rates.jacobian_columns[own]] = entries
    # Large ones go singly, so that a Ctrl-C is seen in between.
    batches = [slopes] if states < _MANY_STATES else slopes[:, None]
    return np.concatenate([np.abs(np.linalg.eigvals(each)).max(axis=1) for each in batches])
