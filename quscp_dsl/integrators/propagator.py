"""The integration of every segment from its first node, as multiple shooting needs.

All segments advance together, one Runge-Kutta step at a time, but each has its own step length and
error control (see `control`). The steps are kept, so that `sensitivity` can differentiate them. A
`StepGuard` may shorten a step that would cross a corner or a narrow feature of the rates.

Native code does the work where it can. The NumPy loop here is its reference, and does the rest.
"""

from dataclasses import dataclass, field

import numpy as np

from quscp_dsl.core.arrays import Array, Indices, Mask
from quscp_dsl.core.holds import Holds
from quscp_dsl.integrators.control import CONTROL
from quscp_dsl.integrators.explicit import STABLE_STEP, ExplicitStepper
from quscp_dsl.integrators.native.integrator import NativeIntegrator, native_integrator
from quscp_dsl.integrators.propagation import Propagation, Step, failed
from quscp_dsl.integrators.step_guard import GUARD, StepGuard
from quscp_dsl.integrators.stepper import Stages, Stepper
from quscp_dsl.integrators.stiffness import STIFF_SEGMENT, decay_rates, implicit_stepper
from quscp_dsl.kernels.function import Function
from quscp_dsl.kernels.signals import WithSignals

MOST_STEPS = CONTROL.most_steps


@dataclass(frozen=True)
class Propagator:
    """`tolerance` is (flowing,), in SI; `longest_step` is a fraction of the span."""

    rates: Function
    holds: Holds
    stepper: Stepper
    tolerance: Array
    longest_step: float = 1.0
    guard: StepGuard | None = None
    _integrators: dict[Stepper, NativeIntegrator | None] = field(
        default_factory=dict, init=False, repr=False, compare=False
    )

    def propagate(
        self,
        starts: Array,
        end_controls: Array,
        frees: Array,
        begins: Array,
        lengths: Array,
        most_steps: int = MOST_STEPS,
    ) -> Propagation:
        """From the nodes `starts` (segments, width), at the fractions `begins` of the span.

        `frees` are the same for all segments, or else (segments, frees).
        """
        segments = starts, end_controls, frees, begins, lengths
        found = self._natively(segments, most_steps) if len(starts) else None
        return found or self._with_numpy(*segments, most_steps)

    def _natively(self, segments: tuple[Array, ...], most_steps: int) -> Propagation | None:
        """The propagation by native code, or None if NumPy must do it.

        If explicit steps find the segments stiff, all are integrated again by implicit steps.
        """
        stepper, longest = self.stepper, self.longest_step
        while integrator := self._native(stepper):
            table = integrator.table(segments, longest)
            if table is None:
                break
            if propagation := integrator.propagate(table, self.tolerance, most_steps):
                return propagation
            stepper, longest = implicit_stepper(), 1.0
        return None

    @property
    def native_integrator(self) -> NativeIntegrator | None:
        """That of its own stepper; None if NumPy does the work."""
        return self._native(self.stepper)

    def _native(self, stepper: Stepper) -> NativeIntegrator | None:
        if stepper not in self._integrators:
            made = native_integrator(self.rates, self.holds, stepper, self.guard)
            self._integrators[stepper] = made
        return self._integrators[stepper]

    def _with_numpy(
        self,
        starts: Array,
        end_controls: Array,
        frees: Array,
        begins: Array,
        lengths: Array,
        most_steps: int,
    ) -> Propagation:
        """The same integration in NumPy.

        `done` is the share of each segment that has been integrated, and `wanted` is the share that
        its next step is to cover. `active` selects the segments that have not ended.
        """
        count, flowing = len(starts), len(self.tolerance)
        controls = slice(flowing, starts.shape[1])
        frees = np.broadcast_to(frees, (count, frees.shape[-1])).T
        state = starts[:, :flowing].T.copy()
        first, swing = starts[:, controls].T, self.holds.change(starts[:, controls], end_controls).T
        done = np.zeros(count)
        # No stage lies quite on a node, where signals may be those of the next segment.
        inset = np.minimum(CONTROL.inset * isinstance(self.rates, WithSignals), lengths / 2)
        begins, spans = begins + inset, lengths - 2 * inset
        stepper, longest = self._suited(starts, frees, begins, lengths)
        wanted = longest.copy()
        approach = _Approach(self.guard, stepper.nodes, count) if self.guard else None
        active: Indices | slice = slice(None)
        steps: list[Step] = []
        while True:
            left = 1.0 - done[active]
            share = left / np.ceil(left / wanted[active] - 1e-9)
            if approach:
                share = np.minimum(share, approach.stops[active] - done[active])
            shares = done[active] + stepper.nodes[:, None] * share
            inputs = np.empty((starts.shape[1] + len(frees), *shares.shape))
            inputs[controls] = first[:, None, active] + swing[:, None, active] * shares
            inputs[controls.stop :] = frees[:, None, active]
            fractions = begins[active] + shares * spans[active]
            stages = Stages(inputs, fractions, shares, share * lengths[active])
            start = state[:, active]
            tolerance = self.tolerance[:, None] + CONTROL.rounding * np.abs(start)
            change, error = stepper.advance(self.rates, start, stages, tolerance)
            if approach and len(steps) < GUARD.most_steps:
                approach.judge(active, stages, done[active], share, error)
            good = error <= 1.0
            if good.all():
                steps.append(Step(active, stages))
                state[:, active] += change
                done[active] += share
            else:
                numbers = np.arange(count)[active]
                stuck = ~good & ((share < CONTROL.shortest_share) | (len(steps) >= most_steps))
                if stuck.any():
                    return failed(count, flowing, stepper, _some(numbers, stages, stuck))
                if good.any():
                    steps.append(_some(numbers, stages, good))
                    state[:, numbers[good]] += change[:, good]
                    done[numbers[good]] += share[good]
            unfinished = np.flatnonzero(done < CONTROL.finished)
            if not len(unfinished):
                return Propagation(state.T, steps, stepper)
            if len(steps) > 2 * most_steps:
                return failed(count, flowing, stepper, steps[-1])
            growth = CONTROL.safety * error ** (-1 / stepper.order)
            growth = np.fmin(np.fmax(growth, CONTROL.least_growth), CONTROL.most_growth)
            following = np.minimum(share * growth, longest[active])
            if approach:
                following = approach.following(active, done[active], share, good, following)
            wanted[active] = following
            active = slice(None) if len(unfinished) == count else unfinished

    def _suited(
        self, starts: Array, frees: Array, begins: Array, lengths: Array
    ) -> tuple[Stepper, Array]:
        """The stepper for these segments, and its longest step as a share of each."""
        longest = np.minimum(self.longest_step / np.maximum(lengths, 1e-300), 1.0)
        is_explicit = isinstance(self.stepper, ExplicitStepper)
        decays = decay_rates(self.rates, starts, frees, begins) if is_explicit else None
        if decays is None:
            return self.stepper, longest
        if (decays * lengths).max() > STIFF_SEGMENT:
            return implicit_stepper(), np.ones(len(lengths))
        return self.stepper, np.minimum(
            longest, STABLE_STEP / np.maximum(decays * lengths, STABLE_STEP)
        )


class _Approach:
    """Steers each segment's steps up to what the guard finds ahead, in shares of the segment."""

    def __init__(self, guard: StepGuard, nodes: Array, count: int) -> None:
        self._guard, self._nodes = guard, nodes
        self.stops = np.full(count, np.inf)  # where the next step must end
        self._beyond = np.zeros(count)  # the length to try from there

    def judge(
        self, active: Indices | slice, stages: Stages, done: Array, share: Array, error: Array
    ) -> None:
        """Raise the error of each step that the guard cuts."""
        cuts, at_corner = self._guard.check(stages, self._nodes, error)
        is_cut = (cuts < 1) & np.isfinite(error)
        beyond = np.where(
            at_corner, np.maximum(share, self._beyond[active]), 2 * share / GUARD.parts
        )
        self._beyond[active] = np.where(is_cut, beyond, self._beyond[active])
        self.stops[active] = np.where(is_cut, done + cuts * share, self.stops[active])
        error[is_cut] = np.inf

    def following(
        self, active: Indices | slice, done: Array, share: Array, good: Mask, by_error: Array
    ) -> Array:
        """The lengths to try next, given those that error control asks for, `by_error`.

        A step that the guard has cut says nothing about the error, so its length is kept.
        """
        to_stop = self.stops[active] - done
        arrived, was_cut = (
            good & (to_stop < CONTROL.shortest_share),
            ~good & (to_stop < share * (1 - 1e-9)),
        )
        self.stops[active] = np.where(arrived, np.inf, self.stops[active])
        return np.where(arrived, self._beyond[active], np.where(was_cut, share, by_error))


def _some(numbers: Indices, stages: Stages, chosen: np.ndarray) -> Step:
    """The step of only the `chosen` among the segments with these `numbers`."""
    parts = (stages.inputs, stages.fractions, stages.shares, stages.length)
    return Step(numbers[chosen], Stages(*(part[..., chosen] for part in parts)))
