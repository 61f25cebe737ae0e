"""The slopes of a trajectory's controls."""

import numpy as np

from quscp_dsl.compiler.instance import Instance
from quscp_dsl.core.arrays import Array
from quscp_dsl.transcription.events.grid import carries_a_jump
from quscp_dsl.transcription.events.phases import phase_count
from quscp_dsl.transcription.trajectory import Trajectory


def slopes_of(instance: Instance, path: Trajectory) -> Array:
    """(nodes, slopes) in SI, for those that the model uses: on the segment after each node.

    The last node, and the first of a jump's two, have the slope of the segment before.
    """
    speeds = np.diff(instance.phase_times(path.frees)) * phase_count(instance)
    durations = (np.diff(path.mesh) * speeds[instance.phase_of(path.mesh[:-1])])[:, None]
    rises = np.diff(path.controls[:, list(instance.model.exact.sloped)], axis=0)
    slopes = np.divide(rises, durations, np.zeros_like(rises), where=durations != 0)
    is_idle = np.append(carries_a_jump(instance, path.mesh), True)
    return slopes[np.maximum.accumulate(np.arange(len(is_idle)) * ~is_idle)]
