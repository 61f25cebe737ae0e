"""Smaller scales for a state in the phases where it is far smaller than in others.

A launcher's last stage has a few percent of the mass at lift-off, and an orbit round a planet is
tiny beside the one round the Sun that follows it. In the scale of the whole, a gain or a miss there
would seem negligible long before it is.
"""

import numpy as np

from quscp_dsl.core.arrays import Array, Indices
from quscp_dsl.transcription.events.phases import crossing_segments, phase_nodes
from quscp_dsl.transcription.formulation import Formulation
from quscp_dsl.transcription.scaling.local_scales import least_asked, rate_slopes, within_reach
from quscp_dsl.transcription.scaling.settings import LOCAL
from quscp_dsl.transcription.trajectory import Values


def phase_factors(form: Formulation, values: Values, mesh: Array, scales: Array) -> Array | None:
    """(nodes, states), at most 1, on `scales` (node, frees); None where all would be 1."""
    if not len(form.instance.boundaries):
        return None
    firsts = np.array([nodes.start for nodes in phase_nodes(form.instance, mesh)])
    own = scales[: form.program.states]
    factors = np.minimum(
        _of_what_is_left(values.nodes[:, : len(own)], firsts, own),
        _of_small_phases(form, values, mesh, firsts, scales),
    )
    return factors[form.instance.phase_of(mesh)] if factors.min() < 1 else None


def jump_effects(form: Formulation, inputs: Array, mesh: Array) -> tuple[Array, Array]:
    """What the jumps add to the coupling of scales, at a guess whose nodes have these `inputs`.

    Returns:
        (states, inputs): how hard controls and frees push each state, as a rate over the span.
        (states, nodes): how much of a change at each node the later jumps let through, for the size
            that the state has after them. It is 1 unless that is little.
    """
    count, slopes = form.program.states, _jump_slopes(form, inputs, mesh)
    passed, sizes = _passed_on(slopes)[form.instance.phase_of(mesh)].T, np.abs(inputs[:count])
    shares = passed * (sizes.max(axis=1) / (sizes * passed).max(axis=1))[:, None]
    pushes = np.abs(slopes).max(axis=0, initial=0.0)
    pushes[:, :count] = 0.0
    return pushes, np.where(shares < LOCAL.worth, shares, 1.0)


def _jump_slopes(form: Formulation, inputs: Array, mesh: Array) -> Array:
    """(boundaries, states, inputs): the derivatives of what each state gains in each jump."""
    assert form.jumps
    last = crossing_segments(form.instance, mesh)
    slopes = form.jumps.dense_jacobian(inputs[:, last], mesh[last])
    return np.nan_to_num(slopes, posinf=0.0, neginf=0.0)


def _passed_on(slopes: Array) -> Array:
    """(phases, states): by how much the later jumps multiply a change in each phase."""
    own = np.arange(slopes.shape[1])
    gains = np.abs(1 + slopes[:, own, own])
    gains = np.vstack([np.where(gains > 0, gains, 1.0), np.ones(len(own))])  # 0 starts it afresh
    return np.cumprod(gains[::-1], axis=0, dtype=float)[::-1]


def _of_what_is_left(states: Array, firsts: Indices, scales: Array) -> Array:
    """(phases, states) factors for a state that falls from phase to phase without reaching zero.

    Its scale in a phase is the largest size that it has from that phase on. `firsts` are the
    phases' first nodes.
    """
    sizes = np.maximum.accumulate(np.abs(states[::-1]))[::-1][firsts]
    keeps_sign = (states * np.sign(states[0])).min(axis=0) > LOCAL.least_in_phase * sizes[0]
    falls = keeps_sign & (sizes[-1] < LOCAL.fall * sizes[0])
    return np.where(falls, np.clip(sizes / scales, LOCAL.least_in_phase, 1.0), 1.0)


def _of_small_phases(
    form: Formulation, values: Values, mesh: Array, firsts: Indices, scales: Array
) -> Array:
    """(phases, states) factors for a state that is small throughout some phases.

    It gets a smaller scale there only if nothing in that phase, or carried over from an earlier
    one, can make it large.
    """
    assert form.instance.model.phases
    sizes = np.maximum.reduceat(np.abs(values.nodes[:, : form.program.states]), firsts)
    own = scales[: sizes.shape[1]]
    by_jumps = np.ones_like(sizes)  # the factors that the jumps alone would explain
    if form.jumps:
        passed = _passed_on(_jump_slopes(form, values.at_nodes, mesh))
        by_jumps = passed.min(axis=0) / passed
    is_scaled = by_jumps < LOCAL.worth
    if not np.any(((sizes > 0) | is_scaled) & (LOCAL.multiple * sizes < LOCAL.worth * own)):
        return np.ones_like(sizes)
    reach = within_reach(form, values, mesh, rate_slopes(form, values, mesh), scales)
    factors = LOCAL.multiple * np.maximum.reduceat(reach, firsts) / own
    for k, phase in list(enumerate(form.instance.model.phases.each))[1:]:
        carries_over = ~np.isin(np.arange(len(own)), list(phase.jumps))
        factors[k] = np.maximum(factors[k], factors[k - 1] * carries_over)
    factors = np.maximum(factors, by_jumps * is_scaled)
    # Unless a jump or an end condition explains it, a tiny size may be noise about zero.
    named = LOCAL.worth * least_asked(form) / own
    is_real = is_scaled | (factors > np.clip(named, LOCAL.least, LOCAL.noise_in_phase))
    return np.where(is_real & (factors < LOCAL.worth), factors, 1.0)
