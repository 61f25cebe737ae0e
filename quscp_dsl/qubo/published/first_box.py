"""How wide the first box of a subproblem is. The paper leaves this to physical reasoning."""

import numpy as np

from quscp_dsl.subproblem import Subproblem
from quscp_dsl.transcription.layout import CONTROL, FREE, Array

_NARROWEST_STATE = 1e-3  # of the widest control
_DEFECT_ROOM = 2.0  # a box reaches as far as a defect, each way


def first_widths(subproblem: Subproblem, weights: Array, radius: float, widest: float) -> Array:
    """(n,) what the l2 trust region allows a control, and how far that moves each state.

    With one width for all, the states' rounding errors would hide the controls' whole effect.
    """
    layout = subproblem.layout
    allowed = np.minimum(2 * radius / np.maximum(weights, 1e-100), widest)
    allowed = np.minimum(allowed, subproblem.upper - subproblem.lower)
    is_state = ~np.isin(layout.kinds, (CONTROL, FREE))
    states = np.flatnonzero(is_state).reshape(layout.segments + 1, layout.defects)
    chosen = allowed[~is_state].max(initial=0.0) or allowed.max()
    widths = np.where(is_state, 0.0, allowed)
    widths[states[0]] = np.minimum(allowed[states[0]], chosen)
    squares = subproblem.rows.power(2)
    for segment, following in enumerate(states[1:]):
        rows = slice(segment * layout.defects, (segment + 1) * layout.defects)
        moved = squares[rows] @ widths**2 + (_DEFECT_ROOM * subproblem.offsets[rows]) ** 2
        widths[following] = np.minimum(np.sqrt(moved), widest)
    widths[states] = np.maximum(widths[states].max(axis=0), _NARROWEST_STATE * chosen)
    return np.minimum(widths, allowed)
