"""Automatic scaling. Only SI values are used, so the user's choice of units changes nothing.

A state's scale is how far it moves, and a control's or a free's is how large it is. A row's
scale, and the cost's, is how much it changes when every variable moves by its own.
"""

from dataclasses import dataclass

import numpy as np

from quscp_dsl.transcription.compiled import Block
from quscp_dsl.transcription.formulation import Formulation, block_starts
from quscp_dsl.transcription.kernel import Function
from quscp_dsl.transcription.layout import Array
from quscp_dsl.transcription.trajectory import Values

_LEAST_SHARE = 1e-3  # of a state's size
_NOISE = 1e-7  # of the previous scale: less than this says nothing about a variable's size
_PUSH_SHARE = 0.05  # of the distance that its rates alone would take a state
_PROBE = 0.1
_PROBES = 32


@dataclass(frozen=True)
class Scales:
    variables: Array  # (width + frees,)
    path: Array  # for each row
    ends: Array
    cost: float

    def distance(self, other: "Scales") -> float:
        """The largest factor between a scale here and there."""
        mine, theirs = np.append(self.variables, self.cost), np.append(other.variables, other.cost)
        return float(np.maximum(mine / theirs, theirs / mine).max())


def first_variable_scales(form: Formulation, values: Values, mesh: Array) -> Array:
    """Scales from a guess, where the dynamics must tell how far each variable will go."""
    program = form.program
    inputs = values.at_nodes
    size, room = np.abs(inputs).max(axis=1), np.minimum(form.most - form.least, _path_room(form, inputs, mesh))
    is_state = np.arange(form.size) < program.states
    seen = np.where(is_state, _movement(form, values), 2 * size)
    seen[program.flowing + np.array(program.angles, dtype=int)] = 1.0
    seen[program.states : program.flowing] = 0.0
    seen = _shared_in_vectors(form, seen)
    slopes = _typical(np.moveaxis(form.rates.dense_jacobian(inputs, mesh), 0, -1))[: program.states]
    damping = 1.0 + np.diagonal(slopes)
    np.fill_diagonal(slopes, 0.0)
    drift = _typical(form.rates.value(inputs, mesh))[: program.states]
    limit = np.where(np.isfinite(room) & (room > 0), room, np.inf)

    def needed(scales: Array) -> Array:
        """The size at which a variable moves some state by that state's scale."""
        reach = (scales[: program.states] * damping)[:, None] / slopes
        return np.where(reach > 0, reach, np.inf).min(axis=0, initial=np.inf)

    scales = np.minimum(seen, limit)
    # A range far wider than the dynamics call for was written only to be out of the way.
    by_range = np.minimum(limit, 100 * needed(scales))
    scales = np.where((scales == 0) & ~is_state & np.isfinite(limit), by_range, scales)
    driven = np.zeros(form.size)
    while not scales.all():
        driven[: program.states] = (drift + slopes @ scales) / damping
        by_size = np.where(np.isfinite(limit), limit, np.maximum(size, _edge(form)))
        wanted = needed(scales)
        between = np.sqrt(np.maximum(driven, wanted) * wanted) * (driven > 0)
        sources = between, driven, wanted, by_size, 1.0 * ~is_state, np.ones(form.size)
        for source in sources:
            usable = (scales == 0) & (source > 0) & np.isfinite(source)
            if usable.any():
                scales = np.where(usable, np.minimum(source, limit), scales)
                break
    own = slice(program.states)
    for _ in range(2):  # what one state learns may matter to the next
        pushed = (drift + (seen[own] == 0) * (slopes @ scales)) / damping
        scales[own] = np.maximum(scales[own], np.minimum(_PUSH_SHARE * pushed, limit[own]))
    return _floored(form, scales, size)


def later_variable_scales(form: Formulation, values: Values, previous: Array) -> Array:
    """Scales from an iterate that nearly obeys the dynamics."""
    program = form.program
    size = np.abs(values.at_nodes).max(axis=1)
    seen = np.where(np.arange(form.size) < program.states, _movement(form, values), size)
    seen[program.flowing + np.array(program.angles, dtype=int)] = 1.0
    scales = np.where(seen > _NOISE * previous, np.maximum(seen, 1e-3 * previous), previous)
    return _floored(form, scales, size)


def scales_around(form: Formulation, values: Values, mesh: Array, variables: Array) -> Scales:
    """All scales, given those of the states, controls and frees."""
    program = form.program
    variables = variables.copy()
    inputs, fractions, probes = node_probes(form, values, mesh, variables)
    running = slice(program.states, program.flowing)
    here = np.abs(_finite(form.rates.value(values.at_nodes, mesh)[running])).mean(axis=1)
    nearby = _typical(form.rates.value(probes, fractions)[running])
    variables[running] = _positive(np.maximum(here, nearby))
    path = _row_scales(form.path, inputs, probes, fractions, variables)
    at_ends, end_probes = ends_probes(form, values, variables)
    ends = _row_scales(form.ends, at_ends, end_probes, 0.0, for_ends(form, variables))
    return Scales(
        variables,
        _shared_in_blocks(path, program.path_blocks),
        _shared_in_blocks(ends[1:], program.end_blocks),
        float(ends[0]),
    )


def for_ends(form: Formulation, vector: Array) -> Array:
    """A vector over (node, frees) as one over (first node, last node, frees)."""
    return np.concatenate([vector[: form.program.width], vector])


def node_probes(
    form: Formulation, values: Values, mesh: Array, variables: Array
) -> tuple[Array, Array, Array]:
    """Some nodes' inputs, their fractions, and the inputs moved a little within the bounds."""
    chosen = np.linspace(0, len(mesh) - 1, _PROBES).round().astype(int)
    inputs = values.at_nodes[:, chosen]
    return inputs, mesh[chosen], _moved(inputs, variables, form.least, form.most)


def ends_probes(form: Formulation, values: Values, variables: Array) -> tuple[Array, Array]:
    inputs = np.repeat(values.at_ends[:, None], _PROBES, axis=1)
    limits = (for_ends(form, each) for each in (variables, form.least, form.most))
    return inputs, _moved(inputs, *limits)


def scatter(shape: tuple[int, ...]) -> Array:
    """Fixed, irregular numbers between -1 and 1."""
    counts = np.arange(1.0, np.prod(shape) + 1).reshape(shape)
    return 2 * (counts**2 * 0.6180339887498949 % 1) - 1


def _moved(inputs: Array, scales: Array, least: Array, most: Array) -> Array:
    moved = inputs + 2 * _PROBE * scales[:, None] * scatter(inputs.shape)
    moved = np.where(moved < least[:, None], 2 * least[:, None] - moved, moved)
    return np.clip(moved, least[:, None], most[:, None])


def _row_scales(
    function: Function, inputs: Array, probes: Array, fractions: Array | float, variables: Array
) -> Array:
    calibrated = function.calibrated(probes, fractions)
    here = function.value(inputs, fractions)
    slope = _typical((np.abs(calibrated.dense_jacobian(inputs, fractions)) @ variables).T)
    change = _typical(function.value(probes, fractions) - here)
    return _positive(np.maximum(np.minimum(slope, 1e3 * change), np.maximum(change, 1e-6 * _typical(here))))


def _shared_in_blocks(scales: Array, blocks: tuple[Block, ...]) -> Array:
    """One scale for a cone: its tail's, since the head may be a constant."""
    shared = scales.copy()
    for start, block in block_starts(blocks):
        if block.cone == "norm":
            shared[start : start + block.size] = scales[start + 1 : start + block.size].max()
    return shared


def _movement(form: Formulation, values: Values) -> Array:
    inputs = values.at_nodes
    least, most = inputs.min(axis=1), inputs.max(axis=1)
    for index, value in form.targets:
        if value in (form.first[index], form.last[index]):
            least[index], most[index] = min(least[index], value), max(most[index], value)
    return most - least


def _edge(form: Formulation) -> Array:
    """The size of the numbers that bound each variable."""
    edges = np.maximum(_finite(np.abs(form.least)), _finite(np.abs(form.most)))
    for index, value in form.targets:
        edges[index] = max(edges[index], abs(value))
    return edges


def _path_room(form: Formulation, inputs: Array, mesh: Array) -> Array:
    """How large each control can typically be before a path constraint stops it."""
    room, program = np.full(form.size, np.inf), form.program
    controls = slice(program.flowing, program.flowing + form.user_controls)
    rows, slopes = form.path.value(inputs, mesh), form.path.dense_jacobian(inputs, mesh)[..., controls]
    for start, block in block_starts(program.path_blocks):
        if block.cone != "zero" and block.variable is None and block.relation:
            steepest = np.abs(slopes[:, start : start + block.size]).max(axis=1)
            reach = _typical((rows[start, :, None] / steepest + np.abs(inputs[controls].T)).T)
            if rows[start].min() > 0:
                room[controls] = np.minimum(room[controls], np.where(reach > 0, reach, np.inf))
    return room


def _floored(form: Formulation, scales: Array, size: Array) -> Array:
    return _shared_in_vectors(form, np.maximum(scales, _LEAST_SHARE * size))


def _shared_in_vectors(form: Formulation, scales: Array) -> Array:
    """The components of a vector with a unit are alike."""
    shared = scales.copy()
    for variable, place in form.instance.variables:
        if variable.unit.si_text:
            shared[form.of_user[place]] = scales[form.of_user[place]].max()
    return shared


def _finite(values: Array) -> Array:
    return np.where(np.isfinite(values), values, 0.0)


def _typical(values: Array) -> Array:
    """The upper quartile of the sizes along the last axis, which a singular point cannot sway."""
    return np.sort(np.abs(_finite(values)))[..., 3 * values.shape[-1] // 4]


def _positive(scales: Array) -> Array:
    return np.where(scales > 0, scales, 1.0)
