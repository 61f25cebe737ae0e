"""What a model's controls can do in one phase, found from its dynamics and limits alone.

The controls may be a force or an acceleration, in any axes, or a throttle with angles or with a
unit vector. None of these forms is recognised as such. Random controls are brought within the
limits, and the strongest stands for full thrust.
"""

from collections.abc import Callable

import numpy as np

from quscp_dsl.core.arrays import Array, Indices
from quscp_dsl.transcription.formulation import Formulation
from quscp_dsl.transcription.orbits.conditions import Conditions, least_step
from quscp_dsl.transcription.orbits.gravity import time_per_fraction, time_rates
from quscp_dsl.transcription.orbits.settings import THRUSTER

_TURN = 2 * np.pi


class Thruster:
    """Inputs are (node and frees, points), in SI.

    Attributes:
        controls: The places of the phase's controls among those inputs.
        is_always_on: Whether the controls only steer.
        is_limited: Whether the model limits the thrust.
    """

    def __init__(
        self,
        form: Formulation,
        phase: int,
        pushed: Indices,
        typical: Array,
        sizes: Array,
        coasting: Callable[[Array], Array] | None = None,
    ) -> None:
        """`pushed` are the states whose rates measure the thrust. `typical` holds the inputs of a
        node of this phase, and `sizes` their scales. `coasting` gives the pushed states' rates
        under gravity alone, which reveals an engine that no control turns off.
        """
        instance, program = form.instance, form.program
        self._form, self._pushed, self._sizes = form, pushed, sizes
        own = [it for it in instance.model.controls if phase in (it.phases or (0,))]
        places = [it.start + offset for it in own for offset in range(it.size)]
        self.controls = program.flowing + np.array(places, dtype=np.intp)
        least, most = form.least[self.controls], form.most[self.controls]
        is_turning = np.isin(places, program.angle_controls) & (most - least > _TURN - 1e-4)
        self._angles = self.controls[is_turning]  # whose ranges do not limit the direction
        self._bounds = np.where(is_turning, -np.inf, least), np.where(is_turning, np.inf, most)
        self.fraction = (phase + 0.5) / (len(instance.boundaries) + 1)
        helpers = slice(program.flowing + form.user_controls, program.width)
        self._limits = Conditions(
            form.path,
            program.path_blocks,
            0,
            sizes,
            lambda block, used: (
                phase in (block.phases or (phase,))
                and not (block.is_nonsmooth or block.window is not None or used[helpers].any())
                and bool(used[self.controls].any())
            ),
        )
        self._typical = typical
        inputs = np.repeat(typical[:, None], THRUSTER.samples, axis=1)
        fractions = np.full(THRUSTER.samples, self.fraction)
        self._samples = self.sampled(np.ones(THRUSTER.samples))
        self._coasting: Callable[[Array], Array] | None = None
        strengths = self._strengths(inputs, fractions, self._samples)
        if coasting:
            idle = self._idle_rates(inputs, fractions)[pushed] - coasting(inputs)
            # Such an engine's pushes in opposite directions differ by twice its thrust.
            if 0.4 * strengths.max() < np.linalg.norm(idle[:, 0]) < 0.7 * strengths.max():
                self._coasting = coasting
                strengths = self._strengths(inputs, fractions, self._samples)
        self.is_always_on = self._coasting is not None
        self._full = self._samples[:, [strengths.argmax()]]
        self.has_thrust = bool(strengths.max() > 0)
        doubled = self._allowed(self._with(inputs, 2 * self._samples), fractions)[self.controls]
        self.is_limited = self._strengths(inputs, fractions, doubled).max() < 1.5 * strengths.max()

    def sampled(self, shares: Array) -> Array:
        """(controls, samples): random controls on the limits, each shrunk to its one of `shares`.

        A control that cannot shrink, such as a unit vector, returns to its limit.
        """
        count, fractions = len(shares), np.full(len(shares), self.fraction)
        draws = np.random.default_rng(0).normal(size=(count, len(self.controls))).T
        inputs = np.repeat(self._typical[:, None], count, axis=1)
        inputs = self._with(inputs, THRUSTER.reach * self._sizes[self.controls, None] * draws)
        outer = self._allowed(inputs, fractions)[self.controls]
        return self._allowed(self._with(inputs, outer * shares), fractions)[self.controls]

    def rates(self, inputs: Array) -> tuple[Array, Array]:
        """The rates in time without thrust, and what full thrust adds to them."""
        fractions = np.full(inputs.shape[1], self.fraction)
        idle = self._idle_rates(inputs, fractions)
        return idle, time_rates(self._form, self._with(inputs, self._full), fractions) - idle

    def steered(self, inputs: Array, fractions: Array, wanted: Array) -> Array:
        """The inputs with the allowed controls that come nearest to adding `wanted` to the pushed
        states' rates. Each point starts from the sample that is best aligned with its vector.
        """
        effects = np.array([self._effect(inputs, fractions, it[:, None]) for it in self._samples.T])
        alignments = (effects * wanted).sum(axis=1) / (np.linalg.norm(effects, axis=1) + 1e-300)
        inputs = self._with(inputs, self._samples[:, np.nan_to_num(alignments).argmax(axis=0)])
        inputs = self._matched(inputs, fractions, wanted)
        if len(self._angles) > 1:
            # Two angles give each direction twice. Following on from earlier points keeps to one.
            size = 1 + len(fractions) // THRUSTER.runs
            for own in (slice(it, it + size) for it in range(1, len(fractions), size)):
                started = self._with(inputs[:, own], inputs[self.controls, own.start - 1, None])
                inputs[:, own] = self._matched(started, fractions[own], wanted[:, own])
        for angle in self._angles:
            inputs[angle] = _unwound(inputs[angle], self._form.least[angle], self._form.most[angle])
        return inputs

    def _matched(self, inputs: Array, fractions: Array, wanted: Array) -> Array:
        """Gauss-Newton steps on the controls towards `wanted`, each brought back within limits."""
        sizes = self._sizes[self.controls]
        factors = sizes / time_per_fraction(self._form, inputs, fractions)[:, None, None]
        for _ in range(THRUSTER.steps):
            effect = self._effect(inputs, fractions, inputs[self.controls])
            if self.is_always_on:
                wanted = wanted * np.linalg.norm(effect, axis=0) / np.linalg.norm(wanted, axis=0)
            miss = wanted - effect
            slopes = self._form.rates.dense_jacobian(inputs, fractions)
            step = least_step(slopes[:, self._pushed][:, :, self.controls] * factors, miss.T)
            moved = self._with(inputs, inputs[self.controls] + (step * sizes).T)
            inputs = self._allowed(moved, fractions)
        return inputs

    def _with(self, inputs: Array, controls: Array) -> Array:
        inputs = inputs.copy()
        inputs[self.controls] = controls.clip(self._bounds[0][:, None], self._bounds[1][:, None])
        return inputs

    def _allowed(self, inputs: Array, fractions: Array) -> Array:
        return self._limits.mended(inputs, fractions, self.controls, self._bounds, THRUSTER.steps)

    def _effect(self, inputs: Array, fractions: Array, controls: Array) -> Array:
        """What these controls add to the rates of the pushed states."""
        rates = time_rates(self._form, self._with(inputs, controls), fractions)
        return (rates - self._idle_rates(inputs, fractions))[self._pushed]

    def _idle_rates(self, inputs: Array, fractions: Array) -> Array:
        rates = time_rates(self._form, self._with(inputs, 0 * self._samples[:, :1]), fractions)
        if self._coasting:
            rates[self._pushed] = self._coasting(inputs)
        return rates

    def _strengths(self, inputs: Array, fractions: Array, controls: Array) -> Array:
        return np.nan_to_num(np.linalg.norm(self._effect(inputs, fractions, controls), axis=0))


def _unwound(angles: Array, least: float, most: float) -> Array:
    """The same directions without jumps, moved by the whole turns that best fit the range."""
    angles = np.unwrap(angles)
    middle = np.clip(0.0, least + np.pi, most - np.pi)
    return (angles - _TURN * np.round((angles.mean() - middle) / _TURN)).clip(least, most)
