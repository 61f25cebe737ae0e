"""A model seen as one craft that moves about a central body between known places."""

import numpy as np

from quscp_dsl.core.arrays import Array
from quscp_dsl.transcription.formulation import Formulation
from quscp_dsl.transcription.orbits import kepler
from quscp_dsl.transcription.orbits.gravity import Frame, Motion, gravity_of, unit_gravity
from quscp_dsl.transcription.orbits.route import Leg, Route
from quscp_dsl.transcription.orbits.settings import SHAPE
from quscp_dsl.transcription.orbits.thruster import Thruster
from quscp_dsl.transcription.trajectory import Trajectory


class Craft:
    """What stays the same for every candidate itinerary.

    Attributes:
        usual: (points, states and integrals) of the plain guess, for what nothing else decides.
        frees: Those of the plain guess.
        sizes: Scales of a node's variables and the frees.
        period: The shortest of circular orbits through the known places, in the frame's units.
        thrusters: One for each phase.
        others: The states and integrals that are no position or velocity.
        spent: Those of the other states that thrust uses up, such as the mass.
        growth: The rise in the logarithm of the acceleration for each unit of Δv.
        computed_jumps: The points after which the velocity jumps by an expression.
    """

    def __init__(
        self,
        form: Formulation,
        motion: Motion,
        route: Route,
        frame: Frame,
        plain: Trajectory,
        scales: Array,
    ) -> None:
        """`plain` is the plain guess at the route's points, and `scales` are its scales."""
        self.form, self.motion, self.route, self.frame = form, motion, route, frame
        program, self.frees = form.program, plain.frees
        self.usual = form.completed(plain).nodes[:, : program.flowing]
        self.usual[:, program.states :] = 0.0
        self.sizes = scales.copy()
        own = slice(program.flowing)
        self.sizes[own] = np.maximum(scales[own], np.abs(self.usual).max(axis=0))
        self.sizes[motion.position], self.sizes[motion.velocity] = frame.length, frame.speed
        places = route.pinned(plain.frees[:, None])[0][:, motion.position, 0]
        radii = np.linalg.norm(np.nan_to_num(places[~np.isnan(places[:, 0])]), axis=1)
        self.period = 2 * np.pi * (radii.min() / frame.length) ** 1.5

        typical = self.usual[0, :, None].copy()
        orbit = np.eye(3)[:, :, None] + 0.01
        typical[motion.position] = frame.outward(orbit[0], frame.length)
        typical[motion.velocity] = frame.outward(orbit[1], frame.speed)
        inputs = self.node_inputs(typical, plain.frees[:, None])
        self.thrusters = [
            Thruster(form, phase, motion.velocity, inputs[:, 0], scales, self._gravity)
            for phase in range(len(route.fractions) // 2)
        ]
        self.others = np.setdiff1d(range(program.flowing), [motion.position, motion.velocity])
        self.spent, self.growth = self.others[:0], 0.0
        if thruster := next((it for it in self.thrusters if it.has_thrust), None):
            self._measure_consumption(thruster, inputs)
        phases = form.instance.model.phases
        freed = {
            phase
            for state, phase, _ in (phases.freed if phases else ())
            if state in motion.velocity
        }
        self.computed_jumps = [
            2 * k - 1
            for k in range(1, len(self.thrusters))
            if route.owners[2 * k] == 2 * k and k not in freed
        ]
        self.longest = np.diff(form.instance.phase_times(plain.frees)) / frame.time

    def _gravity(self, inputs: Array) -> Array:
        return self.frame.length * self.frame.speed**2 * unit_gravity(inputs[self.motion.position])

    def _measure_consumption(self, thruster: Thruster, inputs: Array) -> None:
        idle, full = thruster.rates(inputs)
        full[self.others] += thruster.is_always_on * idle[self.others]
        states = self.others[self.others < self.form.program.states]
        self.spent = states[full[states, 0] != 0]
        strength, step = kepler.length(full[self.motion.velocity]), 1e-3
        later = inputs.copy()
        later[self.spent] += full[self.spent] * step * self.frame.speed / strength
        ratio = kepler.length(thruster.rates(later)[1][self.motion.velocity]) / strength
        self.growth = max(float(np.nan_to_num(np.log(ratio[0]))) / step, 0.0)

    def is_shaped(self, leg: Leg) -> bool:
        """Whether the leg has thrust with which to reach a known position."""
        return leg.is_aimed and any(self.thrusters[it].has_thrust for it in leg.phases)

    def shape_segments(self, phase: int, is_fine: bool) -> int:
        """How many steps a shape takes in this phase."""
        if not self.thrusters[phase].has_thrust:
            return 1
        turns = max(self.longest[phase] / self.period, 1.0)
        if is_fine:
            return int(SHAPE.guess_nodes * turns)
        return int(min(SHAPE.survey_nodes * turns**0.75, SHAPE.most_survey_nodes))

    def node_inputs(self, states: Array, frees: Array) -> Array:
        """(node and frees, candidates) with these states and frees, and controls of zero."""
        form = self.form
        inputs = np.zeros((form.size, states.shape[1]))
        inputs[: len(states)] = states
        inputs[form.program.width :] = form.with_time_sums(frees)
        return inputs

    def with_freed(self, frees: Array, states: Array) -> Array:
        """The frees, with those of jumps at the values that their states have."""
        frees, phases = frees.copy(), self.form.instance.model.phases
        for state, phase, free in phases.freed if phases else ():
            frees[free] = states[2 * phase, state]
        return frees

    def orbit_at(self, states: Array, point: int) -> tuple[Array, Array]:
        """The position and the velocity at a point, in the frame."""
        frame, motion = self.frame, self.motion
        return (
            frame.inward(states[point, motion.position], frame.length),
            frame.inward(states[point, motion.velocity], frame.speed),
        )

    def set_orbit(self, states: Array, point: int, position: Array, velocity: Array) -> None:
        """Put them at a point, and at the other point of its boundary if that shares them."""
        frame, motion, owners = self.frame, self.motion, self.route.owners
        for own in {point, min(max(point - 1 + 2 * (point % 2), 0), len(owners) - 1)}:
            states[own, motion.position] = frame.outward(position, frame.length)
            if owners[own] == owners[point]:
                states[own, motion.velocity] = frame.outward(velocity, frame.speed)


def find_crafts(form: Formulation, motion: Motion, plain: Trajectory, scales: Array) -> list[Craft]:
    """None unless the motion is an orbit, and some position on it is known. There are two, one for
    each sense of rotation, if no velocity is known and the axes are not those of the planets.

    `plain` is the plain guess with one segment in each phase, and `scales` are its scales.
    """
    route = Route(form, motion)
    if route.first_point is None or route.has_position_jump:
        return []
    known = route.pinned(plain.frees[:, None])[0][:, :, 0]
    positions, velocities = np.zeros((2, len(known), 3))
    positions[:, : len(motion.position)] = np.nan_to_num(known[:, motion.position])
    velocities[:, : len(motion.position)] = np.nan_to_num(known[:, motion.velocity])
    distance = float(np.linalg.norm(positions[route.first_point]))
    mu = gravity_of(form, motion, form.completed(plain).at_nodes[:, 0], distance)
    if mu is None:
        return []
    normals = [it for it in np.cross(positions, velocities) if it.any()]
    mission = form.instance.model.mission
    is_ecliptic = bool(mission and mission.motions and mission.motions[0].centre)
    is_ecliptic &= len(motion.position) == 3 and bool(np.all(np.diff(motion.position) == 1))
    normals = normals[:1] or [sign * np.eye(3)[2] for sign in (1.0, -1.0)[: 2 - is_ecliptic]]
    frames = (Frame.about(it, len(motion.position), distance, mu) for it in normals)
    return [Craft(form, motion, route, frame, plain, scales) for frame in frames]
