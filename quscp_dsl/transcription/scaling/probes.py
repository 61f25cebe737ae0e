"""Probes: points near an iterate, at which functions are evaluated to find their typical sizes.

A probe moves each variable by about a tenth of its scale. The moves are irregular but fixed, so
that a solve is repeatable.
"""

from functools import lru_cache

import numpy as np

from quscp_dsl.core.arrays import Array, Indices
from quscp_dsl.transcription.events.phases import phase_nodes
from quscp_dsl.transcription.formulation import Formulation
from quscp_dsl.transcription.scaling.settings import SCALING
from quscp_dsl.transcription.trajectory import Values


def node_probes(
    form: Formulation, values: Values, mesh: Array, variables: Array
) -> tuple[Array, Array, Array]:
    """Some nodes' inputs, their fractions, and the inputs moved a little within the bounds."""
    phases = [own for own in phase_nodes(form.instance, mesh) if own.stop > own.start]
    count = max(SCALING.probes // len(phases), SCALING.phase_probes)
    spread = [np.linspace(own.start, own.stop - 1, count) for own in phases]
    chosen = np.concatenate(spread).round().astype(int)
    inputs = values.at_nodes[:, chosen]
    return inputs, mesh[chosen], moved(inputs, variables, form.least, form.most)


def ends_probes(form: Formulation, values: Values, scales: Array) -> tuple[Array, Array]:
    """The inputs of the ends' functions, and the same moved a little by `scales` of those."""
    inputs = np.repeat(values.at_ends[:, None], SCALING.probes, axis=1)
    return inputs, moved(inputs, scales, *(for_ends(values, it) for it in (form.least, form.most)))


def for_ends(values: Values, vector: Array, local: Array | None = None) -> Array:
    """A vector over (node, frees) as one over the inputs of a function of the ends.

    `local` (nodes, states) holds factors on the states' entries.
    """
    width = values.nodes.shape[1]
    nodes = np.tile(vector[:width], (len(values.nodes), 1))
    if local is not None:
        nodes[:, : local.shape[1]] *= local
    return Values(nodes, vector[width:], values.at_boundaries).at_ends


@lru_cache(maxsize=32)
def scatter(shape: tuple[int, ...]) -> Array:
    """Fixed, irregular numbers between -1 and 1, from k² times the golden ratio, modulo 1."""
    counts = np.arange(1.0, np.prod(shape) + 1).reshape(shape)
    return 2 * (counts**2 * 0.6180339887498949 % 1) - 1


def moved(inputs: Array, scales: Array, least: Array, most: Array) -> Array:
    """A probe for each column of `inputs`, kept between `least` and `most`."""
    probes = inputs + 2 * SCALING.probe * scales[:, None] * scatter(inputs.shape)
    # A variable that an equation fixes is moved too, or that equation would seem to be flat.
    least, most = np.where(least < most, (least, most), np.array([[-np.inf], [np.inf]]))
    probes = np.where(probes < least[:, None], 2 * least[:, None] - probes, probes)
    return np.clip(probes, least[:, None], most[:, None])


def finite(values: Array) -> Array:
    """The values, with zero for each that is infinite or NaN."""
    return np.where(np.isfinite(values), values, 0.0)


def typical(values: Array, phases: Indices | None = None) -> Array:
    """The upper quartile of the sizes along the last axis, which one singular point cannot sway.

    If `phases` gives the phase of each entry along that axis, it is the largest of the phases' own
    quartiles.
    """
    if phases is not None and phases[0] != phases[-1]:
        return np.max([typical(values[..., phases == k]) for k in np.unique(phases)], axis=0)
    return np.sort(np.abs(finite(values)))[..., 3 * values.shape[-1] // 4]
