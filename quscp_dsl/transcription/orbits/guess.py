"""An itinerary as a trajectory on a grid."""

import numpy as np

from quscp_dsl.core.arrays import Array, Mask
from quscp_dsl.transcription.events.phases import phase_nodes
from quscp_dsl.transcription.orbits import kepler
from quscp_dsl.transcription.orbits.craft import Craft
from quscp_dsl.transcription.orbits.itineraries import Itineraries
from quscp_dsl.transcription.orbits.settings import THRUSTER
from quscp_dsl.transcription.trajectory import Trajectory, interpolated

_FORWARD = np.array([[0.1], [1.0], [0.1]])  # radial, transverse and normal


@np.errstate(all="ignore")
def trajectory_of(craft: Craft, found: Itineraries, plain: Trajectory, given: Mask) -> Trajectory:
    """The only itinerary in `found`, on the grid of the `plain` guess.

    The plain guess supplies the states and controls that the model guesses itself, which are
    marked in `given`, and the states that have nothing to do with the orbit.
    """
    form, frame, motion, mesh = craft.form, craft.frame, craft.motion, plain.mesh
    instance, ends = form.instance, found.states[:, :, 0]
    frees = craft.with_freed(found.frees, found.states)
    states, pushes = plain.states.T.copy(), np.zeros((3, len(mesh)))
    nodes = phase_nodes(instance, mesh)
    for phase, own in enumerate(nodes):
        position, velocity, pushes[:, own], used = _in_phase(craft, found, phase, mesh[own])
        states[motion.position, own] = frame.outward(position, frame.length)
        states[motion.velocity, own] = frame.outward(velocity, frame.speed)
        first, last = ends[2 * phase : 2 * phase + 2, craft.spent, None]
        states[craft.spent, own] = first + (last - first) * used
    states = np.where(given[instance.states, None], plain.states.T, states)
    states = states.T.clip(form.least[instance.states], form.most[instance.states])

    inputs = craft.node_inputs(states.T, frees)
    controls = form.of_user[instance.controls]
    inputs[controls] = plain.controls.T
    for thruster, own in zip(craft.thrusters, nodes, strict=True):
        if thruster.has_thrust and pushes[:, own].any():
            wanted = frame.outward(pushes[:, own], frame.speed / frame.time)
            inputs[:, own] = thruster.steered(inputs[:, own], mesh[own], wanted)
    is_plain = given[instance.controls] | ~np.isfinite(inputs[controls].T)
    return Trajectory(
        mesh, states, np.where(is_plain, plain.controls, inputs[controls].T), frees[:, 0]
    )


def _in_phase(
    craft: Craft, found: Itineraries, phase: int, fractions: Array
) -> tuple[Array, Array, Array, Array]:
    """At the nodes of one phase: the position, the velocity, the thrust's acceleration, and the
    share of the phase's Δv that has been spent.
    """
    shares = np.interp(fractions, craft.route.fractions[2 * phase :][:2], (0.0, 1.0))
    legs = (number for number, leg in enumerate(craft.route.legs) if phase in leg.phases)
    if not (craft.thrusters[phase].has_thrust and (leg := next(legs, None)) in found.shapes):
        elapsed = shares * (found.times[phase + 1] - found.times[phase])
        position, velocity = kepler.coasted(*craft.orbit_at(found.states, 2 * phase), elapsed)
        return position, velocity, 0 * position, shares
    own, shape = found.shapes[leg]
    elements, pushes, spent = (
        interpolated(fractions, own, it[..., 0].T).T
        for it in (shape.elements, shape.acceleration, shape.spent[None])
    )
    position, velocity = kepler.state_of(elements)
    pushes += THRUSTER.idle * kepler.length(pushes).max() * _FORWARD * (pushes == 0).all(axis=0)
    axes = kepler.local_axes(position, kepler.cross(position, velocity))
    used = (spent[0] - spent[0, 0]) / (np.ptp(spent) + 1e-300)
    return position, velocity, (axes * pushes[:, None]).sum(axis=0), used
