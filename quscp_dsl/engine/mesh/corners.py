"""Finding the corners at which a path breaks its limits.

A limit's excess over time peaks at a corner if its second difference there grows in proportion to
the step, and not to the step's square. The corner runs along the plane whose normal is the jump of
the limit's gradient. For a table of one state, that is the plane of the table's knot.
"""

import numpy as np

from quscp_dsl.core.arrays import Array
from quscp_dsl.engine.mesh.inspection import Inspection
from quscp_dsl.engine.mesh.settings import LIMITS
from quscp_dsl.transcription.between_nodes.closest_approach import least_along
from quscp_dsl.transcription.between_nodes.corner_nodes import Corner
from quscp_dsl.transcription.between_nodes.tangents import rows_of


def broken_corners(look: Inspection, number: int) -> list[Corner]:
    """The corners at which the path limit of this number is broken, the worst first."""
    limit = look.state.problem.form.instance.model.path_limits[number]
    if limit.is_equality or not limit.relation:
        return []
    segments = look.violations.peaks(number, look.tolerance)[: LIMITS.most_corners]
    found = (_corner_in(look, number, segment) for segment in segments)
    return [corner for corner in found if corner]


def _corner_in(look: Inspection, number: int, segment: int) -> Corner | None:
    """The corner at the worst moment of this segment; None if the limit is smooth there."""
    instance, dense = look.state.problem.form.instance, look.dense
    sides = instance.function(instance.model.limit_sides)

    def room(fractions: Array) -> Array:
        values = sides.value(dense.inputs(dense.moments(fractions.ravel())), fractions.ravel())
        return (values[2 * number + 1] - values[2 * number]).reshape(fractions.shape)

    begin, end = look.mesh[segment : segment + 2]
    worst = look.violations.fractions[number, segment : segment + 1]
    reach = np.minimum((end - begin) / 2, np.minimum(worst, 1 - worst))
    beside, shares = least_along(room, worst - reach, worst + reach)
    fraction = float((shares * beside).sum())
    moments = fraction + LIMITS.corner_step * (end - begin) * np.arange(-2, 3)
    values = room(moments.clip(0, 1))
    bend, wider = values[1] + values[3] - 2 * values[2], values[0] + values[4] - 2 * values[2]
    if not (begin < moments[1] and moments[3] < end and 0 < wider < 3 * bend):
        return None
    states = dense.inputs(dense.moments(moments[1:4]))[instance.states]
    normal = _gradient_jump(look, number, segment, states[:, ::2])
    if not normal.any():
        return None
    return Corner(fraction, tuple(normal.tolist()), float(normal @ states[:, 1]), number)


def _gradient_jump(look: Inspection, number: int, segment: int, states: Array) -> Array:
    """The change of the limit's gradient between two `states` (states, 2), as a direction.

    Its largest scaled component is 1. It is zero if the corner is one in time or in a control.
    """
    problem, count = look.state.problem, len(states)
    form, scales = problem.form, problem.scales.variables[:count]
    inputs = look.evaluation.values.at_nodes[:, [segment, segment]]
    inputs[:count] = states
    rows = rows_of(form.base.program, form.instance.model.path_limits[number])[0]
    slopes = form.own_path.dense_jacobian(inputs, problem.mesh[[segment, segment]])
    slopes = np.nan_to_num(slopes[:, rows, :count] * scales, posinf=0.0, neginf=0.0)
    jumps = slopes[1] - slopes[0]
    jump = jumps[np.abs(jumps).max(axis=1).argmax()]
    largest = jump[np.abs(jump).argmax()]
    if abs(largest) <= LIMITS.least_jump * np.abs(slopes).max():
        return np.zeros(count)
    return jump / largest * (np.abs(jump / largest) > LIMITS.least_jump) / scales
