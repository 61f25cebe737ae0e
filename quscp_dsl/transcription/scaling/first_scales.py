"""Scales before anything is solved, where the dynamics must tell how far each variable will go.

A scale that is too small does more harm than one that is too large, and all are revised later.
"""

import numpy as np

from quscp_dsl.core.arrays import Array
from quscp_dsl.transcription.events.phases import phase_count
from quscp_dsl.transcription.events.settings import BREAKS
from quscp_dsl.transcription.formulation import Formulation
from quscp_dsl.transcription.local_frees import local_form
from quscp_dsl.transcription.rounding_noise import ZERO_MULTIPLE, noise_of
from quscp_dsl.transcription.rows import block_starts
from quscp_dsl.transcription.scaling.phase_scales import jump_effects
from quscp_dsl.transcription.scaling.probes import finite, moved, scatter, typical
from quscp_dsl.transcription.scaling.scales import (
    floored,
    mixed_in_vectors,
    movement,
    shared_in_vectors,
    within_span,
)
from quscp_dsl.transcription.scaling.settings import FIRST
from quscp_dsl.transcription.scaling.targets import meant_targets
from quscp_dsl.transcription.trajectory import Values


def first_variable_scales(form: Formulation, values: Values, mesh: Array) -> Array:
    """A scale for each variable of a node and each free, from a guess that has these `values`.

    A size that is only rounding error says nothing, so its variable is scaled as if it were zero.
    """
    coupling = _Coupling(form, values.at_nodes, mesh)
    negligible = _negligible_guesses(form, values)
    scales = _scales_above(negligible, form, values, mesh, coupling)
    states = slice(form.program.states)
    sizes = np.maximum(scales, np.abs(values.at_nodes).max(axis=1))[states]
    suspect = FIRST.largest_noise * form.declared_units[states]
    if not (sizes < suspect).any():
        return scales
    probes = moved(values.at_nodes, scales, form.least, form.most)
    noise = np.median(noise_of(form.rates, probes, mesh), axis=1)[states] / coupling.damping
    zero = np.minimum(ZERO_MULTIPLE * noise, suspect)
    negligible[states] = np.maximum(negligible[states], np.where(sizes < zero, zero, 0.0))
    return _scales_above(negligible, form, values, mesh, coupling)


def _negligible_guesses(form: Formulation, values: Values) -> Array:
    """The size of each state and control whose guess is only an error; 0 for the other variables.

    An earlier solution that serves as a guess has tiny values where it should have zeros. So a
    tiny guess is believed only if an end condition names a value for its variable.
    """
    size = np.abs(values.at_nodes).max(axis=1)
    is_tiny = size < FIRST.tiny_guess * form.declared_units
    is_tiny[form.program.flowing + form.user_controls :] = False  # helpers only follow the rest
    targets = meant_targets(form)
    for (index, given), (_, meant) in zip(form.targets, targets, strict=True):
        is_tiny[index] |= given != meant and size[index] <= 2 * abs(given)
    is_tiny[[index for index, meant in targets if meant]] = False
    return np.where(is_tiny, 2 * size, 0.0)


def _scales_above(
    negligible: Array, form: Formulation, values: Values, mesh: Array, coupling: "_Coupling"
) -> Array:
    """The scales, if for each variable a size up to its entry in `negligible` counts as zero."""
    program, inputs = form.program, values.at_nodes
    is_state, own = np.arange(form.size) < program.states, slice(program.states)
    size = np.abs(inputs).max(axis=1)
    seen = np.where(is_state, movement(form, values), 2 * size)
    seen *= seen > FIRST.least_move * size  # a state that moves by its own rounding stays
    size, seen = (np.where(each <= negligible, 0.0, each) for each in (size, seen))
    seen[program.flowing + np.array(program.angle_controls, dtype=int)] = 1.0
    seen = np.maximum(seen, _fixed_sizes(form, inputs, mesh))
    seen[program.states : program.flowing] = 1.0  # `scales_around` sets these
    seen = within_span(form, shared_in_vectors(form, seen), values)
    limit = np.minimum(form.most - form.least, _path_limits(form, inputs, mesh))
    limit = np.where(limit > 0, limit, np.inf)
    scales = np.minimum(seen * coupling.before_jumps, limit)
    called_for = coupling.called_for(scales)
    believable = np.where(limit <= FIRST.widest_unsupported * form.declared_units, limit, 0.0)
    by_range = np.where(called_for > 0, np.minimum(limit, FIRST.wide * called_for), believable)
    scales = np.where((scales == 0) & ~is_state & np.isfinite(limit), by_range, scales)
    by_size = np.where(believable > 0, believable, np.maximum(size, _compared_with(form)))
    pulled = 0 * scales if scales.all() else _pulled_by_integrands(form, inputs, mesh) * is_state
    while not scales.all():
        driven, needed = coupling.driven(scales), coupling.needed(scales)
        between = np.sqrt(np.maximum(driven, called_for) * called_for) * (driven > 0)
        best_first = [between, driven, needed, by_size * ~is_state, pulled, 1.0 * ~is_state]
        last_resort = np.maximum(1.0, 2 * negligible)
        for source in [*best_first, coupling.stirred(scales), by_size, last_resort]:
            # A tiny control is no error if so little of it moves a state by that state's scale.
            least = negligible * is_state if source is needed else negligible
            usable = (scales == 0) & (source > least) & np.isfinite(source)
            if usable.any():
                scales = np.where(usable, np.minimum(source, limit), scales)
                scales = np.minimum(mixed_in_vectors(form, scales, 1.0), np.maximum(limit, scales))
                break
    for _ in range(2):  # what one state learns may matter to the next
        pushed = np.where(seen > 0, coupling.driven(0 * scales), coupling.driven(scales))
        scales[own] = np.maximum(scales, np.minimum(FIRST.push_share * pushed, limit))[own]
    scales[own] = np.maximum(scales, FIRST.still_share * size * (seen == 0))[own]
    return within_span(form, floored(form, scales, size), values)


class _Coupling:
    """How the rates tie scales together. Vectors run over (node, frees); 0 means unknown."""

    def __init__(self, form: Formulation, inputs: Array, mesh: Array) -> None:
        mesh = _irregular(mesh)
        self._form, self._inputs, self._mesh = form, inputs, mesh
        self._states = slice(form.program.states)
        jacobians = np.moveaxis(form.rates.dense_jacobian(inputs, mesh), 0, -1)[self._states]
        if form.solves_for_rates:
            # Solving equations leaves rounding errors in the place of derivatives that are zero.
            largest = np.abs(finite(jacobians)).max(axis=0)
            jacobians = np.where(np.abs(jacobians) < FIRST.solve_error * largest, 0.0, jacobians)
        self._phases = form.instance.phase_of(mesh)
        self.before_jumps = np.ones(form.size)  # times the size that the guess shows
        if form.jumps:
            pushes, shares = jump_effects(form, inputs, mesh)
            self.before_jumps[self._states] = 1 / shares.min(axis=1)
            shares *= self.before_jumps[self._states, None]
            slopes = typical(jacobians * shares[:, None], self._phases) + pushes
        else:
            slopes = typical(jacobians, self._phases)
        self._slopes = np.where(slopes < FIRST.singular, slopes, 0.0)
        self.damping = 1.0 + np.diagonal(self._slopes)
        np.fill_diagonal(self._slopes, 0.0)
        # Two states that drive each other oscillate, so a push acts for a radian, not the span.
        pairs = self._slopes[:, self._states]
        self._frequency = np.sqrt(pairs * pairs.T).max(axis=1, initial=0.0)
        drift = typical(form.rates.value(inputs, mesh), self._phases)[self._states]
        if form.solves_for_rates:
            # Solving equations turns rates that are exactly zero into 1e-16.
            noise = noise_of(form.rates, inputs, mesh).max(axis=1)[self._states]
            drift = np.where(drift > ZERO_MULTIPLE * noise, drift, 0.0)
        self._drift = np.maximum(drift, form.impulses[0, self._states])

    def _of_states(self, rates: Array) -> Array:
        return np.append(
            rates / np.maximum(self.damping, self._frequency),
            np.zeros(self._form.size - len(rates)),
        )

    def driven(self, scales: Array) -> Array:
        """How far each state goes when the other variables move by their scales."""
        return self._of_states(self._drift + self._slopes @ scales)

    def stirred(self, scales: Array) -> Array:
        """The same from finite moves, for rates such as u² that have no slope at the guess."""
        probes = moved(self._inputs, 5 * scales, self._form.least, self._form.most)
        rates = self._form.rates.value(probes, self._mesh)
        return self._of_states(typical(rates, self._phases)[self._states])

    def needed(self, scales: Array) -> Array:
        """The size at which each variable moves some state by that state's scale, in one phase."""
        damping = self.damping + len(self._form.instance.boundaries)
        sizes = (scales[self._states] * damping)[:, None] / self._slopes
        return finite(np.where(sizes > 0, sizes, np.inf).min(axis=0, initial=np.inf))

    def called_for(self, scales: Array) -> Array:
        """`needed`, passed down the chains of integrators."""
        for _ in self._drift:
            scales = np.where(scales > 0, scales, self.needed(scales))
        return scales


def _irregular(mesh: Array) -> Array:
    """A moment in each segment, since evenly spaced nodes can all fall on the zeros of a cycle."""
    lengths = np.append(np.diff(mesh), 0.0)
    return mesh + lengths * (lengths > BREAKS.short) * (1 + scatter(mesh.shape)) / 2


def _pulled_by_integrands(form: Formulation, inputs: Array, mesh: Array) -> Array:
    """How far each variable is from the minimum of the integrands, as in a tracking cost.

    That is the length of a Newton step, |slope| / curvature; 0 where there is no curvature.
    """
    rates, flowing = form.rates, form.program.flowing
    mesh = _irregular(mesh)
    weights = np.zeros((flowing, len(mesh)))
    weights[form.is_quadrature] = 1.0
    slopes, curvatures = np.zeros((2, form.size, len(mesh)))
    entries = rates.jacobian(inputs, mesh) * weights[rates.jacobian_rows]
    np.add.at(slopes, rates.jacobian_columns, entries)
    own = rates.hessian_rows == rates.hessian_columns
    curvatures[rates.hessian_rows[own]] = rates.hessian(inputs, mesh, weights)[own]
    return typical(np.where(curvatures > 0, slopes / curvatures, 0.0))


def shortfall(form: Formulation, values: Values, mesh: Array) -> float:
    """The largest factor by which a state must move further than its rates can take it.

    The controls are at the ends of their ranges for this. It is 0 if one of those is infinite.
    """
    states, limits = slice(form.program.states), form.most - form.least
    reach = np.zeros(form.size)
    controls = form.of_user[form.instance.controls]
    reach[controls] = np.maximum(np.abs(form.least), np.abs(form.most))[controls]
    if not (len(controls) and np.isfinite(reach).all()):
        return 0.0
    coupling, moves = _Coupling(form, values.at_nodes, mesh), movement(form, values)[states]
    for _ in range(FIRST.chain):
        reach[states] = np.minimum(coupling.driven(reach), limits)[states]
    return float(np.max(moves / reach[states], where=reach[states] > 0, initial=0.0))


def _fixed_sizes(form: Formulation, inputs: Array, mesh: Array) -> Array:
    """How far each control must move to meet a linear equation in that control alone."""
    path, sizes = local_form(form.own_path), np.zeros(form.size)
    for row, block in block_starts(form.base.program.path_blocks):
        columns = path.jacobian_columns[path.jacobian_rows == row]
        if block.cone != "zero" or len(columns) != 1 or columns[0] in path.curved_inputs:
            continue
        if form.program.flowing <= columns[0] < form.program.width:
            local = form.local_frees.inputs(inputs, mesh)
            slopes = path.jacobian(local, mesh)[path.jacobian_rows == row][0]
            sizes[columns[0]] = np.abs(finite(path.value(local, mesh)[row] / slopes)).max()
    return sizes


def _path_limits(form: Formulation, inputs: Array, mesh: Array) -> Array:
    """How large each control can typically be before a path constraint stops it."""
    limit, program = np.full(form.size, np.inf), form.program
    controls = slice(program.flowing, program.flowing + form.user_controls)
    phases = form.instance.phase_of(mesh)
    limits = np.full((phase_count(form.instance), form.user_controls), np.inf)
    rows, local_inputs = form.path.value(inputs, mesh), form.local_frees.inputs(inputs, mesh)
    slopes = local_form(form.path).dense_jacobian(local_inputs, mesh)[..., controls]
    for start, block in block_starts(program.path_blocks):
        has_slack = block.cone != "zero" and rows[start].min() > 0
        if has_slack and block.variable is None and block.relation:
            steepest = np.abs(slopes[:, start : start + block.size]).max(axis=1)
            room = (rows[start, :, None] / steepest + np.abs(inputs[controls].T)).T
            for k in block.phases or range(len(limits)):
                sizes = typical(room[:, phases == k]) if k in phases else 0.0
                limits[k] = np.minimum(limits[k], np.where(sizes > 0, sizes, np.inf))
    for index, own in enumerate(program.control_phases[: form.user_controls]):
        limit[program.flowing + index] = limits[list(own) or slice(None), index].max()
    return limit


def _compared_with(form: Formulation) -> Array:
    """The size of the numbers that each variable's ends, or its one bound, are compared with."""
    one_sided = np.isinf(form.most - form.least)
    sizes = np.maximum(finite(np.abs(form.least)), finite(np.abs(form.most))) * one_sided
    sizes[sizes > FIRST.widest_unsupported * form.declared_units] = 0.0
    for index, value in meant_targets(form):
        sizes[index] = max(sizes[index], abs(value))
    return sizes
