"""Where a model's end conditions put the craft, and the legs between those places.

A *point* is an end of a phase: 2k is the start of phase k, and 2k + 1 its end. The two points of a
boundary share their position, and also their velocity unless that jumps.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from quscp_dsl.core.arrays import Array
from quscp_dsl.transcription.events.phases import (
    boundary_nodes,
    even_mesh,
    phase_count,
    with_boundaries,
)
from quscp_dsl.transcription.formulation import Formulation
from quscp_dsl.transcription.orbits.conditions import pattern_of
from quscp_dsl.transcription.orbits.gravity import Motion
from quscp_dsl.transcription.rows import block_starts


@dataclass(frozen=True)
class Leg:
    """Successive phases without a jump in velocity, or a known position between them."""

    phases: range
    is_aimed: bool  # the position at its end is known, as that at its start always is

    @property
    def points(self) -> tuple[int, int]:
        return 2 * self.phases.start, 2 * self.phases.stop - 1


@dataclass(frozen=True)
class _Pin:
    """An end row that is linear in one state at one point, and otherwise uses only frees."""

    row: int
    input: int
    head: int | None  # if the row is in a cone's tail: the row that limits the distance


class Route:
    """Arrays of states are (points, states and integrals, candidates), in SI.

    Attributes:
        fractions: Of the points.
        places: The point and the state of each input of the ends' functions that is a state.
        owners: For each point, the first point that has the same velocity.
        legs: From the first known position on. There are none if no position is known.
    """

    def __init__(self, form: Formulation, motion: Motion) -> None:
        self._form, self._motion, count = form, motion, phase_count(form.instance)
        self.fractions = with_boundaries(form.instance, even_mesh([1] * count))
        self.places = self._places_of_inputs()
        phases = form.instance.model.phases
        self.owners, self.has_position_jump = list(range(2 * count)), False
        for k, phase in enumerate(phases.each if phases else ()):
            self.has_position_jump |= any(it in phase.jumps for it in motion.position)
            if k and not any(it in phase.jumps for it in motion.velocity):
                self.owners[2 * k] = 2 * k - 1
        self._pins = self._find_pins()
        pinned = {self.places[it.input] for it in self._pins}
        known = {
            (point + 1) // 2
            for point in range(2 * count)
            if all((point, it) in pinned for it in motion.position[:2])
        }
        cuts = {k for k in range(1, count) if self.owners[2 * k] == 2 * k} | known | {count}
        ends = sorted(it for it in cuts if it >= min(known, default=count + 1))
        self.first_point = min(2 * ends[0], 2 * count - 1) if ends else None
        self.legs = [Leg(range(a, b), b in known) for a, b in pairwise(ends)]

    def pinned(self, frees: Array) -> tuple[Array, Array]:
        """The states that the end conditions give, or NaN; and (points, candidates) how far each
        velocity may be from that value.
        """
        form, motion = self._form, self._motion
        states = np.full((len(self.fractions), form.program.flowing, frees.shape[1]), np.nan)
        radii, inputs = np.zeros_like(states[:, 0]), self.inputs(np.zeros_like(states), frees)
        rows = form.ends.value(inputs)
        slopes = form.ends.dense_jacobian(inputs[:, 0])
        for pin in sorted(self._pins, key=lambda it: it.head is None):  # equalities win
            point, state = self.places[pin.input]
            slope = slopes[pin.row, pin.input]
            states[point, state] = -rows[pin.row] / slope
            if state in motion.velocity:
                radii[self.owners[point]] = 0.0 if pin.head is None else rows[pin.head] / abs(slope)
        for later in range(2, len(states), 2):
            is_joined = self.owners[later] != later
            shared = np.append(motion.position, motion.velocity[: 3 * is_joined])
            both = states[later - 1 : later + 1, shared]
            states[later - 1 : later + 1, shared] = np.where(np.isnan(both[0]), both[1], both[0])
        return states, radii

    def inputs(self, states: Array, frees: Array) -> Array:
        """(inputs, candidates) of the ends' functions. Controls and helper frees are zero."""
        form = self._form
        inputs = np.zeros((form.ends.kernel.inputs, frees.shape[1]))
        inputs[2 * form.program.width :][: form.program.frees] = form.with_time_sums(frees)
        for index, place in self.places.items():
            inputs[index] = states[place]
        return inputs

    def _places_of_inputs(self) -> dict[int, tuple[int, int]]:
        form, program = self._form, self._form.program
        places = {state: (0, state) for state in range(program.flowing)}
        last = len(self.fractions) - 1
        places |= {program.width + state: (last, state) for state in range(program.flowing)}
        at_boundaries = zip(*boundary_nodes(form.instance, self.fractions), strict=True)
        for number, (point, state) in enumerate(at_boundaries, program.width + form.size):
            if state < program.states:
                places[number] = int(point), int(state)
        phases = form.instance.model.phases
        for state, phase, free in phases.freed if phases else ():
            places[2 * program.width + free] = 2 * phase, state
        return places

    def _find_pins(self) -> list[_Pin]:
        form, ends, program = self._form, self._form.ends, self._form.program
        used = pattern_of(ends, ends.kernel.inputs)
        given = np.r_[: form.user_frees, program.frees - program.time_sums.outputs : program.frees]
        used[:, [it for it in 2 * program.width + given if it not in self.places]] = False
        at_zero, at_one = (
            ends.dense_jacobian(np.full(ends.kernel.inputs, it)) for it in (0.0, 1.0)
        )
        orbital, pins = np.append(self._motion.position, self._motion.velocity), []
        for start, block in block_starts(program.end_blocks):
            head = start + 1 if block.cone == "norm" else None
            if block.cone == "positive" or (head and used[head].any()):
                continue
            for row in range(start + 1 + bool(head), start + 1 + block.size):
                index = int(used[row].argmax())
                is_linear = used[row].sum() == 1 and at_zero[row, index] == at_one[row, index] != 0
                if not (is_linear and index in self.places):
                    continue
                # A limit on the size of a position or velocity itself does not say where it is.
                if head is None or (
                    self.places[index][1] in orbital and self._is_offset(head, block.size)
                ):
                    pins.append(_Pin(row, index, head))
        return pins

    def _is_offset(self, head: int, size: int) -> bool:
        """Whether a cone's tail is other than zero where every state is."""
        ends = self._form.ends
        return bool(ends.value(np.zeros(ends.kernel.inputs))[head + 1 : head + size].any())
