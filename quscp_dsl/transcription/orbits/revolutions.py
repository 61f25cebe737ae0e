"""Counting a trajectory's revolutions, and the grids that so many call for."""

from collections.abc import Callable

import numpy as np

from quscp_dsl.compiler.instance import Instance
from quscp_dsl.core.arrays import Array
from quscp_dsl.transcription.events.phases import phase_nodes
from quscp_dsl.transcription.formulation import Formulation
from quscp_dsl.transcription.orbits.gravity import find_longitude, find_motion, gravity_of
from quscp_dsl.transcription.orbits.settings import REVOLUTIONS
from quscp_dsl.transcription.trajectory import Trajectory


def turns_of(form: Formulation, trajectory: Callable[[], Trajectory]) -> Array | None:
    """The revolutions in each phase, or None if the model is no orbit.

    In Cartesian states the periods of the nodes' orbits count them, so nodes may be far apart.
    """
    instance = form.instance
    if (longitude := find_longitude(form)) is not None:
        path = trajectory()
        gains = [np.ptp(path.states[it, longitude]) for it in phase_nodes(instance, path.mesh)]
        return np.array(gains) / (2 * np.pi)
    if not (motion := find_motion(form)):
        return None
    path = trajectory()
    radii, speeds = (
        np.linalg.norm(path.states[:, it], axis=1) for it in (motion.position, motion.velocity)
    )
    mu = gravity_of(form, motion, form.completed(path).at_nodes[:, 0], radii[0])
    if mu is None:
        return None
    rates = np.sqrt(mu * np.maximum(2 / radii - speeds**2 / mu, 0.0) ** 3) / (2 * np.pi)
    times = instance.times(path.mesh, path.frees)
    # A guess that is no orbit, such as a line past the centre, is far from the circular speed.
    if not np.all(np.abs(np.log(speeds**2 * radii / mu)) < REVOLUTIONS.off_circular):
        return None
    return np.array([np.trapezoid(rates[it], times[it]) for it in phase_nodes(instance, path.mesh)])


def segments_for(instance: Instance, turns: Array, is_coarse: bool) -> list[int]:
    """For each phase, the segments that its revolutions call for."""
    steered = {phase for control in instance.model.controls for phase in control.phases or (0,)}
    with_thrust = REVOLUTIONS.coarse_segments if is_coarse else REVOLUTIONS.segments
    each = [
        with_thrust if it in steered else REVOLUTIONS.coast_segments for it in range(len(turns))
    ]
    counts = np.nan_to_num(turns * each).clip(0, REVOLUTIONS.most_segments / len(turns))
    return np.ceil(counts).astype(int).tolist()
