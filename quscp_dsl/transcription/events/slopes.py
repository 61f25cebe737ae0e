"""The slopes of a trajectory's controls."""

import numpy as np

from quscp_dsl.compiler.instance import Instance
from quscp_dsl.core.arrays import Array
from quscp_dsl.core.holds import Hold
from quscp_dsl.transcription.events.grid import carries_a_jump
from quscp_dsl.transcription.events.phases import phase_count
from quscp_dsl.transcription.trajectory import Trajectory


def slopes_of(instance: Instance, path: Trajectory) -> Array:
    """(nodes, slopes) in SI, for those that the model uses: on the segment after each node.

    A linear control's slope is its change over the segment. A held control's is its change from the
    segment before, which for the first is the value that the model gives it `before`, or else its
    own. The last node, and the first of a jump's two, have the slope of the segment before.
    """
    speeds = np.diff(instance.phase_times(path.frees)) * phase_count(instance)
    durations = (np.diff(path.mesh) * speeds[instance.phase_of(path.mesh[:-1])])[:, None]
    program = instance.model.exact
    controls = path.controls[:, list(program.sloped)]
    rises = np.diff(controls, axis=0)
    is_idle = np.append(carries_a_jump(instance, path.mesh), True)
    latest = np.maximum.accumulate(np.arange(len(is_idle)) * ~is_idle)  # of the real segments
    if program.before:
        before = instance.function(program.before).value(np.zeros(0))
        earlier = np.vstack([np.where(np.isnan(before), controls[0], before), controls[latest]])
        is_held = [program.holds[control] is Hold.ZERO_ORDER for control in program.sloped]
        rises = np.where(is_held, controls[:-1] - earlier[:-2], rises)
    slopes = np.divide(rises, durations, np.zeros_like(rises), where=durations != 0)
    return slopes[latest]
