"""The slopes of a trajectory's controls."""

import numpy as np

from quscp_dsl.compiler.instance import Instance
from quscp_dsl.core.arrays import Array
from quscp_dsl.transcription.events.grid import carries_a_jump
from quscp_dsl.transcription.trajectory import Trajectory


def slopes_of(instance: Instance, path: Trajectory) -> Array:
    """(nodes, slopes) in SI, for those that the model uses: on the segment after each node.

    The last node, and the first of a jump's two, have the slope of the segment before.
    """
    durations = np.diff(path.mesh) * np.diff(instance.span(path.frees))
    slopes = (
        np.diff(path.controls[:, list(instance.model.exact.sloped)], axis=0) / durations[:, None]
    )
    is_idle = np.append(carries_a_jump(instance, path.mesh), True)
    return slopes[np.maximum.accumulate(np.arange(len(is_idle)) * ~is_idle)]
