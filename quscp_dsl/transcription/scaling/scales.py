"""Automatic scaling. Only SI values are used, so the user's choice of units changes nothing.

A state's scale is how far it moves, and a control's or a free's is how large it is. A row's
scale, and the cost's, is how much it changes when every variable moves by its own.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from quscp_dsl.compiler.compiled import Block
from quscp_dsl.core.arrays import Array, Indices
from quscp_dsl.kernels.function import Function
from quscp_dsl.transcription.durations import largest_time_slopes
from quscp_dsl.transcription.formulation import Formulation
from quscp_dsl.transcription.rounding_noise import ZERO_MULTIPLE, noise_of
from quscp_dsl.transcription.rows import block_starts
from quscp_dsl.transcription.scaling.local_scales import local_factors
from quscp_dsl.transcription.scaling.phase_scales import phase_factors
from quscp_dsl.transcription.scaling.probes import (
    ends_probes,
    finite,
    for_ends,
    node_probes,
    typical,
)
from quscp_dsl.transcription.scaling.settings import SCALING
from quscp_dsl.transcription.trajectory import Values


@dataclass(frozen=True)
class Scales:
    variables: Array  # (width + frees,)
    path: Array  # for each row
    ends: Array
    cost: float
    local: Array | None = None  # (nodes, states) factors on the states' scales; see `local_scales`

    @classmethod
    def restored(cls, saved: dict[str, Any]) -> "Scales":
        """From the lists of a snapshot. Raises `ValueError` unless all are positive numbers."""
        parts = {key: np.array(value, float) for key, value in saved.items() if value is not None}
        if not all(np.all((part > 0) & (part < np.inf)) for part in parts.values()):
            raise ValueError("a scale is not a positive number")
        variables, path, ends = (parts[key] for key in ("variables", "path", "ends"))
        return cls(variables, path, ends, float(parts["cost"]), parts.get("local"))

    def at_nodes(self, nodes: int, width: int) -> Array:
        """(nodes, width): the scale of each variable of each node."""
        table = np.tile(self.variables[:width], (nodes, 1))
        if self.local is not None:
            table[:, : self.local.shape[1]] *= self.local
        return table

    def distance(self, other: "Scales") -> float:
        """The largest factor between a scale here and there."""
        mine, theirs = np.append(self.variables, self.cost), np.append(other.variables, other.cost)
        ratios = mine / theirs
        local = np.ravel(_or_one(self.local) / _or_one(other.local))
        ratios = np.append(ratios, local)
        return float(np.maximum(ratios, 1 / ratios).max())


def _or_one(factors: Array | None) -> Array:
    return np.ones(1) if factors is None else factors


def later_variable_scales(form: Formulation, values: Values, previous: Array) -> Array:
    """Scales for (node, frees) from an iterate that nearly obeys the dynamics.

    A state's is its range over the nodes, and any other variable's is its largest size. One that is
    mere noise beside its `previous` scale keeps that scale.
    """
    program = form.program
    size = np.abs(values.at_nodes).max(axis=1)
    seen = np.where(np.arange(form.size) < program.states, movement(form, values), size)
    seen[program.flowing + np.array(program.angle_controls, dtype=int)] = 1.0
    # A first scale can be absurd, so a size that suits the declared unit is believed regardless.
    units = form.declared_units
    is_real = (seen > SCALING.noise * previous) | (
        (seen > SCALING.believable * units) & (previous > SCALING.absurd * units)
    )
    scales = np.where(is_real, np.maximum(seen, SCALING.largest_fall * previous), previous)
    scales = within_span(form, floored(form, scales, size), values)
    return (
        _with_phases_movable(form, scales, previous, values)
        if form.instance.model.phases
        else scales
    )


def _with_phases_movable(
    form: Formulation, scales: Array, previous: Array, values: Values
) -> Array:
    """A phase that has shrunk to nothing keeps a scale, so that a gain from its growth shows."""
    own = form.of_user[form.instance.frees]
    slopes = largest_time_slopes(form.instance, values.frees[: form.user_frees], previous[own])
    least = np.minimum(previous[own], SCALING.least_phase / slopes)
    scales[own] = np.where(slopes > 0, np.maximum(scales[own], least), scales[own])
    return scales


def scales_around(
    form: Formulation, values: Values, mesh: Array, variables: Array, least_cost: float = np.inf
) -> Scales:
    """All scales, given those of the states, controls and frees.

    A heavy weight on a term that is nearly zero would hide the rest of the cost. So the cost's
    scale may come down to its slope at `values`, but not below `least_cost`.
    """
    program = form.program
    variables = _above_noise(form, values, mesh, _with_helpers(form, values, mesh, variables))
    inputs, fractions, probes = node_probes(form, values, mesh, variables)
    running = slice(program.states, program.flowing)
    here = np.abs(finite(form.rates.value(values.at_nodes, mesh)[running])).mean(axis=1)
    phases = form.instance.phase_of(fractions)
    nearby = typical(form.rates.value(probes, fractions)[running], phases)
    here, nearby = np.maximum([here, nearby], form.impulses[:, running])
    sizes = np.maximum(here, nearby)
    if ((sizes > 0) & (sizes < SCALING.tiny_integrand)).any():
        sizes *= sizes > ZERO_MULTIPLE * typical(noise_of(form.rates, probes, fractions))[running]
    variables[running] = _positive(sizes)
    path = _row_scales(form.path, inputs, probes, fractions, variables, phases)
    local = _local(form, values, mesh, variables)
    of_ends = for_ends(values, variables, local)
    at_ends, end_probes = ends_probes(form, values, of_ends)
    ends = _row_scales(form.ends, at_ends, end_probes, 0.0, of_ends)
    sizes = variables.copy()
    sizes[running] = here
    slopes = form.ends.calibrated(end_probes, 0.0).dense_jacobian(values.at_ends)[0]
    slope = float(np.abs(finite(slopes)) @ for_ends(values, sizes, local))
    return Scales(
        variables,
        _shared_in_blocks(path, program.path_blocks),
        _shared_in_blocks(ends[1:], program.end_blocks),
        float(
            min(ends[0], max(SCALING.cost_slope * slope, least_cost, SCALING.cost_share * ends[0]))
        ),
        local,
    )


def _local(form: Formulation, values: Values, mesh: Array, variables: Array) -> Array | None:
    """(nodes, states): the smaller of the factors from `local_scales` and `phase_scales`."""
    found = (factors(form, values, mesh, variables) for factors in (local_factors, phase_factors))
    graded = [factors for factors in found if factors is not None]
    if not graded:
        return None
    local = np.min(graded, axis=0)
    for state in form.instance.model.states:
        if state.phases and state.unit.si_text:  # a jump may turn it out of its plane
            local[:, state.span] = local[:, state.span].max(axis=1, keepdims=True)
    return local


def _with_helpers(form: Formulation, values: Values, mesh: Array, variables: Array) -> Array:
    """The scales, with each helper variable's raised to cover the changes of its term."""
    variables, helpers = variables.copy(), form.program.helper_controls
    if helpers.outputs:
        inputs, fractions, probes = node_probes(form, values, mesh, variables)
        meaning = form.helper_controls
        moves = meaning.value(probes, fractions) - meaning.value(inputs, fractions)
        change = typical(moves, form.instance.phase_of(fractions))
        own = variables[form.program.flowing + form.user_controls :][: helpers.outputs]
        own[:] = np.maximum(own, SCALING.helper_moves * change)
    if count := form.program.helper_frees.outputs:
        at_ends, probes = ends_probes(form, values, for_ends(values, variables))
        meaning = form.instance.function(form.program.helper_frees)
        change = typical(meaning.value(probes) - meaning.value(at_ends))
        own = variables[form.program.width + form.user_frees :][:count]
        own[:] = np.maximum(own, SCALING.helper_moves * change)
    return variables


def _above_noise(form: Formulation, values: Values, mesh: Array, variables: Array) -> Array:
    """The scales, raised for each state whose rate is only the rounding error of solved equations.

    That error is a share of the other states' rates, and must stay below the solver's tolerances.
    """
    if not form.solves_for_rates:
        return variables
    _, fractions, probes = node_probes(form, values, mesh, variables)
    own = slice(form.program.states)
    noise = noise_of(form.rates, probes, fractions).max(axis=1)[own]
    is_noise = np.abs(form.rates.value(probes, fractions)).max(axis=1)[own] < ZERO_MULTIPLE * noise
    variables[own] = np.maximum(variables[own], is_noise * noise / SCALING.tolerated_noise)
    return variables


def _row_scales(
    function: Function,
    inputs: Array,
    probes: Array,
    fractions: Array | float,
    variables: Array,
    phases: Indices | None = None,
) -> Array:
    """For each output of `function`, how much it changes when the `variables` move by their scales.

    That is the typical |Jacobian| · scales, but at least the typical change from `inputs` to
    `probes`, and at most a multiple of that change, since a slope can be huge beside a root.
    """
    calibrated = function.calibrated(probes, fractions)
    here = function.value(inputs, fractions)
    slope = typical(calibrated.slope_sizes(inputs, fractions, variables), phases)
    change = typical(function.value(probes, fractions) - here, phases)
    return _positive(
        np.maximum(
            np.minimum(slope, SCALING.slope_limit * change),
            np.maximum(change, SCALING.row_share * typical(here, phases)),
        )
    )


def _shared_in_blocks(scales: Array, blocks: tuple[Block, ...]) -> Array:
    """One scale for a cone: its tail's, since the head may be a constant."""
    shared = scales.copy()
    for start, block in block_starts(blocks):
        if block.cone == "norm":
            shared[start : start + block.size] = scales[start + 1 : start + block.size].max()
    return shared


def movement(form: Formulation, values: Values) -> Array:
    """For (node, frees): the range of each over the nodes and the fixed values of its ends."""
    inputs = values.at_nodes
    least, most = inputs.min(axis=1), inputs.max(axis=1)
    for index, value in form.targets:
        if value in (form.first[index], form.last[index]):
            least[index], most[index] = min(least[index], value), max(most[index], value)
    return most - least


def floored(form: Formulation, scales: Array, size: Array) -> Array:
    """The scales after the rules that always hold.

    An angle's is at most a few radians, none is below the rounding of its variable's `size`, the
    components of a vector share one, and the free variable of a jump has that of its state.
    """
    scales, angles = scales.copy(), list(form.program.angle_states)
    scales[angles] = np.minimum(scales[angles], SCALING.turn)
    scales = shared_in_vectors(form, np.maximum(scales, SCALING.least_share * size))
    for state, _, free in form.instance.model.phases.freed if form.instance.model.phases else ():
        scales[form.program.width + free] = scales[state]
    return scales


def within_span(form: Formulation, scales: Array, values: Values) -> Array:
    """The scales, with that of a free time cut down to about the span's length.

    A date is a large number that moves by little, so its own size would be a poor scale.
    """
    own = slice(form.program.width, form.program.width + form.user_frees)
    if form.user_frees:
        slopes = largest_time_slopes(form.instance, values.frees[: form.user_frees], scales[own])
        scales[own] = np.minimum(np.fmax(2 / slopes, 1e-6 * scales[own]), scales[own])
    if count := form.program.time_sums.outputs:  # the root sum square of its terms' scales
        frees = values.frees[: form.user_frees, None]
        nudged = frees + 1e-6 * np.diag(scales[own])
        changes = (form.with_time_sums(nudged) - form.with_time_sums(frees))[-count:]
        scales[-count:] = _positive(1e6 * np.linalg.norm(finite(changes), axis=1))
    return scales


def mixed_in_vectors(form: Formulation, scales: Array, share: float) -> Array:
    """The scales, none below `share` of its vector state's largest if the rates solve a system.

    A linear solve, as with a mass matrix, spreads each rate's rounding error over the others, and
    makes a push seem to fade by a factor from each component to the next. A zero stays unknown.
    """
    mixed, tape = scales.copy(), form.program.rates.tape
    for state in form.instance.model.states if tape and tape.solves_linear_system else ():
        own = scales[state.span]
        mixed[state.span] = np.maximum(own, share * own.max()) * (own > 0)
    return mixed


def shared_in_vectors(form: Formulation, scales: Array) -> Array:
    """The scales, with all components of a vector that has a unit given the largest of theirs."""
    shared = mixed_in_vectors(form, scales, SCALING.least_in_vector)
    for variable, place in form.instance.variables:
        if variable.unit.si_text:
            shared[form.of_user[place]] = scales[form.of_user[place]].max()
    return shared


def _positive(scales: Array) -> Array:
    return np.where(scales > 0, scales, 1.0)
