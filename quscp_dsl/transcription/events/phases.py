"""Where a model's phases lie on a grid. A model that declares none has one."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from quscp_dsl.compiler.instance import Instance
from quscp_dsl.core.arrays import Array, Indices
from quscp_dsl.transcription.events.settings import BREAKS


def phase_count(instance: Instance) -> int:
    return len(instance.boundaries) + 1


def even_mesh(counts: Sequence[int]) -> Array:
    """The grid with so many equal segments in each phase, and one node on each boundary."""
    parts = (k + np.linspace(0.0, 1.0, count + 1)[1:] for k, count in enumerate(counts))
    return np.concatenate([[0.0], *parts]) / len(counts)


def with_boundaries(instance: Instance, mesh: Array) -> Array:
    """The grid with a node on each side of each boundary, and no other near it."""
    boundaries = instance.boundaries
    if not len(boundaries):
        return mesh
    is_clear = np.abs(mesh[:, None] - boundaries).min(axis=1) > BREAKS.short
    sides = boundaries[:, None] + BREAKS.half_gap * np.array([-1.0, 1.0])
    return np.sort(np.append(mesh[is_clear], sides))


def crossing_segments(instance: Instance, mesh: Array) -> Indices:
    """The segments that lead from one phase to the next."""
    return np.flatnonzero(np.diff(instance.phase_of(mesh)))


def boundary_nodes(instance: Instance, mesh: Array) -> tuple[Indices, Indices]:
    """For each of the model's values at boundaries: its node, and its index among the user's states
    and controls. A held control's last value is that of the phase's last segment."""
    if not (instance.model.phases and (values := instance.model.phases.boundary_values)):
        return np.zeros(0, dtype=np.intp), np.zeros(0, dtype=np.intp)
    variables, phases, is_initial = np.array(values, dtype=np.intp).T
    firsts = np.concatenate([[0], np.searchsorted(mesh, instance.boundaries), [len(mesh)]])
    is_held = np.append(np.zeros(instance.states.stop), instance.holds.weights(np.ones(())) == 0)
    lasts = firsts[phases + 1] - 1 - is_held[variables].astype(np.intp)
    return np.where(is_initial, firsts[phases], lasts).clip(0, len(mesh) - 1), variables


def phase_nodes(instance: Instance, mesh: Array) -> list[slice]:
    """The nodes of each phase."""
    firsts = np.searchsorted(mesh, instance.boundaries).tolist()
    return [slice(*ends) for ends in pairwise([0, *firsts, len(mesh)])]
