"""All segments integrated together under a first-order hold, each with its own error control."""

from dataclasses import dataclass

import numpy as np

from quscp_dsl.core.arrays import Array, Indices
from quscp_dsl.integrators.stepper import Stages, Stepper
from quscp_dsl.kernels.function import Function

MOST_STEPS = 3000
_SHORTEST_SHARE = 1e-13
_ROUNDING = 1e-14


@dataclass(frozen=True)
class Step:
    segments: Indices | slice
    stages: Stages


@dataclass(frozen=True)
class Propagation:
    """Where each segment ends, and the steps that led there."""

    ends: Array  # (segments, flowing); NaN where the integration failed
    steps: list[Step]
    failure: Step | None = None  # the step that could not be taken

    @property
    def step_count(self) -> int:
        return sum(len(step.stages.length) for step in self.steps)


@dataclass(frozen=True)
class Propagator:
    """`tolerance` is (flowing,), in SI; `longest_step` is a fraction of the span."""

    rates: Function
    stepper: Stepper
    tolerance: Array
    longest_step: float = 1.0

    def propagate(
        self,
        starts: Array,
        end_controls: Array,
        frees: Array,
        begins: Array,
        lengths: Array,
        most_steps: int = MOST_STEPS,
    ) -> Propagation:
        """From the nodes `starts` (segments, width), at the fractions `begins` of the span."""
        count, flowing = len(starts), len(self.tolerance)
        controls = slice(flowing, starts.shape[1])
        state = starts[:, :flowing].T.copy()
        first, swing = starts[:, controls].T, (end_controls - starts[:, controls]).T
        done = np.zeros(count)
        longest = np.minimum(self.longest_step / np.maximum(lengths, 1e-300), 1.0)
        wanted = longest.copy()
        active: Indices | slice = slice(None)
        steps: list[Step] = []
        while True:
            left = 1.0 - done[active]
            share = left / np.ceil(left / wanted[active] - 1e-9)
            shares = done[active] + self.stepper.nodes[:, None] * share
            inputs = np.empty((starts.shape[1] + len(frees), *shares.shape))
            inputs[controls] = first[:, None, active] + swing[:, None, active] * shares
            inputs[controls.stop :] = frees[:, None, None]
            length = lengths[active]
            stages = Stages(inputs, begins[active] + shares * length, shares, share * length)
            start = state[:, active]
            tolerance = self.tolerance[:, None] + _ROUNDING * np.abs(start)
            change, error = self.stepper.advance(self.rates, start, stages, tolerance)
            good = error <= 1.0
            if good.all():
                steps.append(Step(active, stages))
                state[:, active] += change
                done[active] += share
            else:
                numbers = np.arange(count)[active]
                stuck = ~good & ((share < _SHORTEST_SHARE) | (len(steps) >= most_steps))
                if stuck.any():
                    failure = _some(numbers, stages, stuck)
                    return Propagation(np.full((count, flowing), np.nan), [], failure)
                if good.any():
                    steps.append(_some(numbers, stages, good))
                    state[:, numbers[good]] += change[:, good]
                    done[numbers[good]] += share[good]
            unfinished = np.flatnonzero(done < 1.0 - 1e-14)
            if not len(unfinished):
                return Propagation(state.T, steps)
            if len(steps) > 2 * most_steps:
                return Propagation(np.full((count, flowing), np.nan), [], steps[-1])
            growth = np.fmin(np.fmax(0.85 * error ** (-1 / self.stepper.order), 0.1), 5.0)
            wanted[active] = np.minimum(share * growth, longest[active])
            active = slice(None) if len(unfinished) == count else unfinished


def _some(numbers: Indices, stages: Stages, chosen: np.ndarray) -> Step:
    parts = (stages.inputs, stages.fractions, stages.shares, stages.length)
    return Step(numbers[chosen], Stages(*(part[..., chosen] for part in parts)))


class Sensitivity:
    """Exact derivatives of a flight with respect to w = (first node, last controls, frees)."""

    def __init__(
        self, propagator: Propagator, propagation: Propagation, controls: int, frees: int
    ) -> None:
        self._propagator, self._flight = propagator, propagation
        count, flowing = propagation.ends.shape
        width = flowing + controls
        columns = width + controls + frees
        rates = propagator.rates
        self._curved = rates.curved_inputs
        self._tape: list[tuple[Array, Array]] = []
        held, constant = np.arange(flowing, width), np.arange(width, width + frees)
        self.matrices = np.tile(np.eye(flowing, columns), (count, 1, 1))  # [Â, B̂⁻, B̂⁺, frees]
        for step in propagation.steps:
            stages = step.stages
            jacobians = rates.dense_jacobian(stages.inputs, stages.fractions, stages.length)
            tangents = np.zeros((*stages.shares.shape, width + frees, columns))
            tangents[..., held, held] = 1.0 - stages.shares[..., None]
            tangents[..., held, held + controls] = stages.shares[..., None]
            tangents[..., constant, constant + controls] = 1.0
            start = self.matrices[step.segments]
            self.matrices[step.segments] = propagator.stepper.push_forward(
                jacobians, tangents, start
            )
            self._tape.append((jacobians, tangents[:, :, self._curved]))

    def curvature(self, adjoints: Array) -> Array:
        """(segments, w, w) Hessians of `adjoints · ends`."""
        rates, curved = self._propagator.rates, self._curved
        count, _, columns = self.matrices.shape
        total = np.zeros((count, columns, columns))
        if not len(curved):
            return total
        rows = np.searchsorted(curved, rates.hessian_rows)
        others = np.searchsorted(curved, rates.hessian_columns)
        adjoints = adjoints.copy()
        for step, (jacobians, tangents) in zip(
            reversed(self._flight.steps), reversed(self._tape), strict=True
        ):
            stages, chosen = step.stages, step.segments
            adjoints[chosen], weights = self._propagator.stepper.pull_back(
                jacobians, adjoints[chosen]
            )
            weights = weights.transpose(2, 0, 1) * stages.length
            entries = rates.hessian(stages.inputs, stages.fractions, weights).T
            local = np.zeros((*entries.shape[:2], len(curved), len(curved)))
            local[..., rows, others] = local[..., others, rows] = entries
            stacked = tangents.swapaxes(0, 1)
            bent = (local @ stacked).reshape(len(entries), -1, columns)
            total[chosen] += stacked.reshape(bent.shape).swapaxes(1, 2) @ bent
        return total
