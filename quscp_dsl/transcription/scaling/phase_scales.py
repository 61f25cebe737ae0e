"""Smaller scales for a state that ends its phases far smaller than it began.

A launcher's last stage has a few percent of the mass at lift-off. In the scale of the whole, a
gain in payload would seem negligible long before it is.
"""

import numpy as np

from quscp_dsl.core.arrays import Array
from quscp_dsl.transcription.events.phases import phase_nodes
from quscp_dsl.transcription.formulation import Formulation
from quscp_dsl.transcription.scaling.settings import LOCAL
from quscp_dsl.transcription.trajectory import Values


def phase_factors(form: Formulation, values: Values, mesh: Array, scales: Array) -> Array | None:
    """(nodes, states), at most 1, on `scales` (node, frees); None where all would be 1.

    A state that keeps its sign is scaled by the largest size that it has from each phase on.
    """
    if not len(form.instance.boundaries):
        return None
    states = values.nodes[:, : form.program.states]
    to_come = np.maximum.accumulate(np.abs(states[::-1]))[::-1]
    firsts = np.array([nodes.start for nodes in phase_nodes(form.instance, mesh)])
    sizes = to_come[firsts[form.instance.phase_of(mesh)]]
    factors = np.clip(sizes / scales[: states.shape[1]], LOCAL.least_in_phase, 1.0)
    keeps_sign = (states * np.sign(states[0])).min(axis=0) > LOCAL.least_in_phase * sizes[0]
    falls = keeps_sign & (sizes[-1] < LOCAL.fall * sizes[0])
    return np.where(falls, factors, 1.0) if falls.any() else None
