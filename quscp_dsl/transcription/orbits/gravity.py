"""Recognising an orbit, in Cartesian states or in elements, from the compiled dynamics alone."""

from dataclasses import dataclass

import numpy as np

from quscp_dsl.core.arrays import Array, Indices
from quscp_dsl.transcription.formulation import Formulation
from quscp_dsl.transcription.orbits.conditions import pattern_of
from quscp_dsl.transcription.orbits.settings import REVOLUTIONS

# Test positions, as multiples of a typical distance. They are far from the axes and each other.
_PROBES = np.array([[0.8, -0.9, -0.5], [0.55, 0.75, -1.1], [0.2, -0.3, 0.25]])
_PROBES = np.hstack([_PROBES, -_PROBES])  # so that a steady push does not bias the fit of μ


@dataclass(frozen=True)
class Motion:
    """The indices of the two or three states of a position, and of its velocity."""

    position: Indices
    velocity: Indices


def find_motion(form: Formulation) -> Motion | None:
    """The states r and v with r' = v, where each rate of v depends on all of r."""
    program, instance = form.program, form.instance
    used = pattern_of(form.rates, form.size)[: program.states, : program.width]
    rate_of = {
        state: int(row.argmax())
        for state, row in enumerate(used)
        if row.sum() == 1 and row.argmax() < program.states
    }
    positions = np.array(list(rate_of), dtype=np.intp)
    for own in rate_of:
        group = positions[used[rate_of[own], positions]]
        rates = np.array([rate_of[it] for it in group.tolist()], dtype=np.intp)
        if len(group) in (2, 3) and own in group and used[np.ix_(rates, group)].all():
            owners = (it for it in instance.model.states if it.start <= own < it.start + it.size)
            is_throughout = len(next(owners).phases) in (0, len(instance.boundaries) + 1)
            return Motion(group, rates) if is_throughout else None
    return None


def find_longitude(form: Formulation) -> int | None:
    """The state that is a true longitude or anomaly, in a model written in orbital elements.

    It is an angle whose rate depends on itself and on at least two states, the orbit's size and
    shape. The rates of those depend on the angle in turn, and on the controls.
    """
    program = form.program
    used = pattern_of(form.rates, form.size)[: program.states, : program.width]
    is_steered = used[:, program.flowing :].any(axis=1)
    for angle in program.angle_states:
        is_element = used[angle, : program.states] & used[:, angle] & is_steered
        is_element[angle] = False
        if used[angle, angle] and is_element.sum() >= 2 and _only_advances(form, angle):
            return angle
    return None


def _only_advances(form: Formulation, angle: int) -> bool:
    """Whether, without thrust, the angle runs forward all the way round and faster than the rest.

    The test is made at the model's initial values, and at 1 in declared units where it has none.
    """
    program, count = form.program, 8
    node = np.append(form.first, np.full(program.frees, np.nan))
    node[program.flowing : program.width] = 0.0
    node = np.where(np.isnan(node), form.declared_units, node).clip(form.least, form.most)
    inputs = np.repeat(node[:, None], count, axis=1)
    inputs[angle] = np.arange(count) * 2 * np.pi / count
    slopes = form.rates.value(inputs, np.zeros(count))[: program.states]
    drifts = np.abs(slopes) / np.maximum(np.abs(node), form.declared_units)[: program.states, None]
    drifts[angle] = 0.0
    return bool(np.all(drifts < REVOLUTIONS.drift * slopes[angle]))


def time_rates(form: Formulation, inputs: Array, fractions: Array) -> Array:
    """The rates per unit of time, at (node and frees, points) `inputs` and these fractions."""
    return form.rates.value(inputs, fractions) / time_per_fraction(form, inputs, fractions)


def time_per_fraction(form: Formulation, inputs: Array, fractions: Array) -> Array:
    """(points,) how fast time runs along the grid's coordinate."""
    instance = form.instance
    durations = np.diff(instance.phase_times(inputs[form.of_user[instance.frees]]), axis=0)
    return len(durations) * durations[instance.phase_of(fractions), np.arange(len(fractions))]


def gravity_of(form: Formulation, motion: Motion, node: Array, distance: float) -> float | None:
    """μ, if in every phase r' = v, and v' is nearly -μ r / |r|³ at about this distance.

    `node` holds the inputs of a node, whose controls are set as near to zero as they may be. An
    engine that is always on may still push, so the test is repeated where gravity is stronger.
    """
    phases, count = len(form.instance.boundaries) + 1, _PROBES.shape[1]
    fractions = np.repeat((np.arange(phases) + 0.5) / phases, count)
    inputs, controls = node.copy(), slice(form.program.flowing, form.program.width)
    inputs[controls] = np.clip(0.0, form.least[controls], form.most[controls])
    inputs = np.repeat(inputs[:, None], len(fractions), axis=1)
    inputs[motion.velocity] = 1.0
    for share in (1.0, REVOLUTIONS.nearer):
        inputs[motion.position] = np.tile(
            share * distance * _PROBES[: len(motion.position)], phases
        )
        rates, pull = time_rates(form, inputs, fractions), unit_gravity(inputs[motion.position])
        mu = float((rates[motion.velocity] * pull).sum() / (pull**2).sum())
        misfits = np.linalg.norm(rates[motion.velocity] - mu * pull, axis=0)
        if np.all(misfits < REVOLUTIONS.misfit * mu * np.linalg.norm(pull, axis=0)):
            return mu if np.allclose(rates[motion.position], 1.0) else None
    return None


def unit_gravity(position: Array) -> Array:
    """The acceleration for μ = 1, at (components, points)."""
    return -position / np.linalg.norm(position, axis=0) ** 3


@dataclass(frozen=True)
class Frame:
    """Units in which μ = 1, and axes in which the craft goes anticlockwise about z.

    Attributes:
        axes: (3, 2 or 3): this frame's axes, in the model's.
    """

    length: float
    speed: float
    axes: Array

    @classmethod
    def about(cls, normal: Array, dimensions: int, length: float, mu: float) -> "Frame":
        """The frame whose z axis is the model's vector `normal`."""
        z = normal / np.linalg.norm(normal)
        x = np.eye(3)[np.abs(z).argmin()]
        x = (x - z * (x @ z)) / np.linalg.norm(x - z * (x @ z))
        return cls(length, (mu / length) ** 0.5, np.array([x, np.cross(z, x), z])[:, :dimensions])

    @property
    def time(self) -> float:
        return self.length / self.speed

    def inward(self, vectors: Array, unit: float) -> Array:
        """The model's (components, points) vectors in this frame, as multiples of `unit`."""
        return self.axes @ vectors / unit

    def outward(self, vectors: Array, unit: float) -> Array:
        return self.axes.T @ vectors * unit
