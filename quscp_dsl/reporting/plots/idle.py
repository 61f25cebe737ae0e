"""Finds where a control has no effect, as a thrust angle has none while the engine is off.

The control is moved by a finite step, and the change in each rate and integrand is compared with
the change that the same step would make if the other controls were at their strongest. Both are
taken at the same state and time, so a control is not called idle merely because its effect is
smaller early than late.
"""

import numpy as np
import sympy

from quscp_dsl.core.arrays import Array
from quscp_dsl.language.walk import symbols_of
from quscp_dsl.reporting.plots.curves import Curves, Values

NEGLIGIBLE = 1e-3  # of the effect that the control could have
STEP = 0.3  # of the control's largest size
MOST_CONTROLS = 24


def _effect(curves: Curves, rates: list[sympy.Expr], control: sympy.Symbol, at: Values) -> Array:
    """(rates, times): the most that a step up or down changes each."""
    own = curves.values[control]
    step = STEP * (np.abs(own).max() or 1.0)
    here, up, down = (curves.evaluate(rates, at | {control: own + by}) for by in (0, step, -step))
    return np.fmax(np.abs(up - here), np.abs(down - here))


def mark_idle_controls(curves: Curves) -> None:
    """Fill in `idle` of the panels of `curves` whose control has no effect for some time."""
    model = curves.model
    controls = [it for each in model.controls for it in each.symbols] if model else []
    if model is None or len(controls) > MOST_CONTROLS or len(curves.time) < 2:
        return
    everything = [rate for line in model.dynamics for rate in line.rates]
    everything += [integral.integrand for integral in model.integrals]
    uses = [symbols_of(rate) for rate in everything]
    strongest = {it: curves.values[it][np.abs(curves.values[it]).argmax()] for it in controls}
    found = {}
    for control in controls:
        if rates := [rate for rate, used in zip(everything, uses, strict=True) if control in used]:
            actual, possible = (_effect(curves, rates, control, at) for at in ({}, strongest))
            idle = np.asarray((actual <= NEGLIGIBLE * possible).all(axis=0))
            if (idle[1:] & idle[:-1]).any():
                found[control] = idle
    for panel in curves.panels:
        panel.idle = {line: found[it] for line, it in enumerate(panel.expressions) if it in found}
