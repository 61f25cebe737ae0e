"""Automatic scaling. Only SI values are used, so the user's choice of units changes nothing.

A state's scale is how far it moves, and a control's or a free's is how large it is. A row's
scale, and the cost's, is how much it changes when every variable moves by its own.
"""

from dataclasses import dataclass

import numpy as np

from quscp_dsl.compiler.compiled import Block
from quscp_dsl.core.arrays import Array
from quscp_dsl.kernels.function import Function
from quscp_dsl.transcription.formulation import Formulation, block_starts
from quscp_dsl.transcription.trajectory import Values

_LEAST_SHARE = 1e-6  # of a state's size
_NOISE = 1e-8  # of the previous scale: less than this says nothing about a variable's size
_TURN = 3.0  # radians; however far a phase goes, the dynamics are quite different after this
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


def later_variable_scales(form: Formulation, values: Values, previous: Array) -> Array:
    """Scales from an iterate that nearly obeys the dynamics."""
    program = form.program
    size = np.abs(values.at_nodes).max(axis=1)
    seen = np.where(np.arange(form.size) < program.states, movement(form, values), size)
    seen[program.flowing + np.array(program.angle_controls, dtype=int)] = 1.0
    # A first scale can be absurd, so a size that suits the declared unit is believed regardless.
    units = form.declared_units
    is_real = (seen > _NOISE * previous) | ((seen > 1e-5 * units) & (previous > 1e3 * units))
    scales = np.where(is_real, np.maximum(seen, 1e-4 * previous), previous)
    return within_span(form, floored(form, scales, size), values)


def scales_around(
    form: Formulation, values: Values, mesh: Array, variables: Array, least_cost: float = np.inf
) -> Scales:
    """All scales, given those of the states, controls and frees.

    A heavy weight on a term that is nearly zero would hide the rest of the cost. So the cost's
    scale may come down to its slope at `values`, but not below `least_cost`.
    """
    program = form.program
    variables = variables.copy()
    inputs, fractions, probes = node_probes(form, values, mesh, variables)
    running = slice(program.states, program.flowing)
    here = np.abs(finite(form.rates.value(values.at_nodes, mesh)[running])).mean(axis=1)
    nearby = typical(form.rates.value(probes, fractions)[running])
    variables[running] = _positive(np.maximum(here, nearby))
    path = _row_scales(form.path, inputs, probes, fractions, variables)
    at_ends, end_probes = ends_probes(form, values, variables)
    ends = _row_scales(form.ends, at_ends, end_probes, 0.0, for_ends(form, variables))
    sizes = variables.copy()
    sizes[running] = here
    slopes = form.ends.calibrated(end_probes, 0.0).dense_jacobian(values.at_ends)[0]
    slope = float(np.abs(finite(slopes)) @ for_ends(form, sizes))
    return Scales(
        variables,
        _shared_in_blocks(path, program.path_blocks),
        _shared_in_blocks(ends[1:], program.end_blocks),
        float(min(ends[0], max(10 * slope, least_cost, 1e-8 * ends[0]))),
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
    return inputs, mesh[chosen], moved(inputs, variables, form.least, form.most)


def ends_probes(form: Formulation, values: Values, variables: Array) -> tuple[Array, Array]:
    inputs = np.repeat(values.at_ends[:, None], _PROBES, axis=1)
    limits = (for_ends(form, each) for each in (variables, form.least, form.most))
    return inputs, moved(inputs, *limits)


def scatter(shape: tuple[int, ...]) -> Array:
    """Fixed, irregular numbers between -1 and 1."""
    counts = np.arange(1.0, np.prod(shape) + 1).reshape(shape)
    return 2 * (counts**2 * 0.6180339887498949 % 1) - 1


def moved(inputs: Array, scales: Array, least: Array, most: Array) -> Array:
    probes = inputs + 2 * _PROBE * scales[:, None] * scatter(inputs.shape)
    probes = np.where(probes < least[:, None], 2 * least[:, None] - probes, probes)
    return np.clip(probes, least[:, None], most[:, None])


def _row_scales(
    function: Function, inputs: Array, probes: Array, fractions: Array | float, variables: Array
) -> Array:
    calibrated = function.calibrated(probes, fractions)
    here = function.value(inputs, fractions)
    slope = typical((np.abs(calibrated.dense_jacobian(inputs, fractions)) @ variables).T)
    change = typical(function.value(probes, fractions) - here)
    return _positive(
        np.maximum(np.minimum(slope, 1e3 * change), np.maximum(change, 1e-6 * typical(here)))
    )


def _shared_in_blocks(scales: Array, blocks: tuple[Block, ...]) -> Array:
    """One scale for a cone: its tail's, since the head may be a constant."""
    shared = scales.copy()
    for start, block in block_starts(blocks):
        if block.cone == "norm":
            shared[start : start + block.size] = scales[start + 1 : start + block.size].max()
    return shared


def movement(form: Formulation, values: Values) -> Array:
    inputs = values.at_nodes
    least, most = inputs.min(axis=1), inputs.max(axis=1)
    for index, value in form.targets:
        if value in (form.first[index], form.last[index]):
            least[index], most[index] = min(least[index], value), max(most[index], value)
    return most - least


def floored(form: Formulation, scales: Array, size: Array) -> Array:
    scales, phases = scales.copy(), list(form.program.angle_states)
    scales[phases] = np.minimum(scales[phases], _TURN)
    return shared_in_vectors(form, np.maximum(scales, _LEAST_SHARE * size))


def within_span(form: Formulation, scales: Array, values: Values) -> Array:
    """An end of the span is measured by the span's length, wherever the clock stands."""
    own = slice(form.program.width, form.program.width + form.user_frees)
    if form.user_frees:
        slopes = form.span_slopes(values.frees[: form.user_frees], scales[own])
        scales[own] = np.minimum(np.fmax(2 / np.abs(slopes), 1e-6 * scales[own]), scales[own])
    return scales


def shared_in_vectors(form: Formulation, scales: Array) -> Array:
    """The components of a vector with a unit are alike."""
    shared = scales.copy()
    for variable, place in form.instance.variables:
        if variable.unit.si_text:
            shared[form.of_user[place]] = scales[form.of_user[place]].max()
    return shared


def finite(values: Array) -> Array:
    return np.where(np.isfinite(values), values, 0.0)


def typical(values: Array) -> Array:
    """The upper quartile of the sizes along the last axis, which a singular point cannot sway."""
    return np.sort(np.abs(finite(values)))[..., 3 * values.shape[-1] // 4]


def _positive(scales: Array) -> Array:
    return np.where(scales > 0, scales, 1.0)
