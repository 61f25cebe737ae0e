"""One pass of the second integrator over all segments at once.

It is Dormand and Prince's method of order 5, with its continuous extension (Hairer, Nørsett and
Wanner, Solving Ordinary Differential Equations I). Importing SciPy's integrators would take longer
than most solves, so they are used only where the dynamics are stiff.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from quscp_dsl.compiler.instance import Instance
from quscp_dsl.core.arrays import Array, Indices
from quscp_dsl.transcription.continuous.dense_output import DenseOutput
from quscp_dsl.transcription.continuous.settings import VERIFIER
from quscp_dsl.transcription.events.grid import end_margin
from quscp_dsl.transcription.trajectory import Trajectory

_TIMES = np.array([0, 1 / 5, 3 / 10, 4 / 5, 8 / 9, 1, 1])
_ROWS = (
    (),
    (1 / 5,),
    (3 / 40, 9 / 40),
    (44 / 45, -56 / 15, 32 / 9),
    (19372 / 6561, -25360 / 2187, 64448 / 6561, -212 / 729),
    (9017 / 3168, -355 / 33, 46732 / 5247, 49 / 176, -5103 / 18656),
    (35 / 384, 0, 500 / 1113, 125 / 192, -2187 / 6784, 11 / 84),
)
_COUPLING = [np.array(row) for row in _ROWS]
_ERROR = np.array([71 / 57600, 0, -71 / 16695, 71 / 1920, -17253 / 339200, 22 / 525, -1 / 40])
_QUARTIC = np.array(
    [
        -12715105075 / 11282082432,
        0,
        87487479700 / 32700410799,
        -10690763975 / 1880347072,
        701980252875 / 199316789632,
        -1453857185 / 822651844,
        69997945 / 29380423,
    ]
)


class Integration:
    """No step crosses any of `stops`. `first` holds the inputs where each segment starts."""

    def __init__(
        self, instance: Instance, path: Trajectory, first: Array, scales: Array, stops: Array
    ) -> None:
        self._rates, self._states = instance.function(instance.model.rates), instance.states
        self._mesh, self._stops = path.mesh, stops
        self._margin = end_margin(instance, path.frees)
        self._first = first
        self._slopes = np.zeros_like(self._first)  # of the inputs, per unit of fraction
        change = instance.holds.change(path.controls[:-1], path.controls[1:])
        self._slopes[instance.controls] = change.T / np.diff(path.mesh)
        self._state = np.zeros(scales.T.shape)
        self._state[self._states] = path.states[:-1].T
        self._allowed = VERIFIER.tolerance * scales.T + 1e-14 * np.abs(self._state)
        self._reached = path.mesh[:-1].copy()
        self._stiff_attempts = np.zeros(len(self._reached))  # in each segment
        self._most_stiff_steps = VERIFIER.stiff_steps  # in one segment
        self._steps: list[tuple[Indices, Array, Array, Array]] = []

    def run(self) -> DenseOutput:
        """Integrate every segment to its end, explicitly unless it turns out to be stiff."""
        active = np.arange(len(self._reached))
        wanted = np.full(len(active), VERIFIER.longest_step)
        attempts = 0
        while len(active):
            wanted, attempts = self._explicit_step(active, wanted), attempts + 1
            goes_on = self._reached[active] < self._mesh[active + 1]
            if attempts % VERIFIER.explicit_steps == 0:
                # Many steps need not mean stiffness: a long segment may hold many cycles.
                is_stiff = self._stiff_attempts[active] > attempts / 2
                is_stiff |= attempts >= VERIFIER.stiff_steps / 5
                for segment in active[goes_on & is_stiff].tolist():
                    self._finish_stiffly(segment)
                goes_on &= ~is_stiff
            active, wanted = active[goes_on], wanted[goes_on]
        segments, begins, lengths, flowing = (
            np.concatenate(part, axis=-1) for part in zip(*self._steps, strict=True)
        )
        order = np.lexsort((begins, segments))
        segments, begins, lengths = segments[order], begins[order], lengths[order]
        others = np.stack([self._inputs(segments, begins), self._slopes[:, segments] * lengths])
        return DenseOutput(
            segments, begins, lengths, flowing[..., order], others, self._states.stop, self._margin
        )

    def _inputs(self, segments: Indices | int, fractions: Array | float) -> Array:
        """The rates' inputs at these fractions, with the controls moved along their holds."""
        elapsed = fractions - self._mesh[segments]
        return self._first[:, segments] + elapsed * self._slopes[:, segments]

    def _rates_at(self, segments: Indices | int, fractions: Array | float, state: Array) -> Array:
        inputs = self._inputs(segments, fractions)
        inputs[self._states] = state[self._states]
        return self._rates.value(inputs, np.clip(fractions, self._margin, 1 - self._margin))

    def _explicit_step(self, active: Indices, wanted: Array) -> Array:
        """Try one step in each of these segments, and return the lengths to try next."""
        begin, start = self._reached[active], self._state[:, active]
        stop = self._stops[np.searchsorted(self._stops, begin, side="right")]
        count = np.ceil((stop - begin) / wanted - 1e-9)
        end = np.where(count > 1, begin + (stop - begin) / count, stop)
        length, first = end - begin, self._inputs(active, begin)
        change, slopes = self._slopes[:, active] * length, np.empty((7, *start.shape))
        flat = slopes.reshape(7, -1)
        fractions = (begin + _TIMES[:, None] * length).clip(self._margin, 1 - self._margin)
        trial = start
        for i, row in enumerate(_COUPLING):
            before, trial = trial, start + (row @ flat[:i]).reshape(start.shape)
            inputs = first + _TIMES[i] * change
            inputs[self._states] = trial[self._states]
            slopes[i] = length * self._rates.value(inputs, fractions[i])
        error = np.abs((_ERROR @ flat).reshape(start.shape) / self._allowed[:, active]).max(axis=0)
        # The last two stages are at one time, so their differences give length × |∂rates/∂state|
        # (Hairer and Wanner, Solving Ordinary Differential Equations II, section IV.2).
        apart = np.abs(np.stack([slopes[6] - slopes[5], trial - before]) / self._allowed[:, active])
        in_rates, in_states = apart.max(axis=1)
        self._stiff_attempts[active] += ~(in_rates <= VERIFIER.stiff_step * in_states)
        is_shortest = length < 1e-14
        undefined = np.isnan(error) & (length < 1e-13)
        good = (error <= 1) | is_shortest | undefined
        trial[:, undefined], end[undefined] = np.nan, self._mesh[active[undefined] + 1]
        quartic = (_QUARTIC @ flat).reshape(start.shape)
        flowing = _polynomials(start, trial, slopes[0], slopes[6], quartic)
        self._steps.append((active[good], begin[good], (end - begin)[good], flowing[..., good]))
        self._state[:, active[good]], self._reached[active[good]] = trial[:, good], end[good]
        growth = np.fmin(np.fmax(0.85 * error**-0.2, 0.1), 5.0)
        return np.clip(length * growth, 5e-15, VERIFIER.longest_step)

    def _finish_stiffly(self, segment: int) -> None:
        """Integrate the rest of this segment with SciPy, and join its steps by Hermite's cubics."""
        from scipy.integrate import BDF, LSODA

        times, states = [self._reached[segment]], [self._state[:, segment]]
        last = self._mesh[segment + 1]
        for stop in self._stops[(self._stops > times[0]) & (self._stops <= last)]:
            start = partial(
                _stiff_solver, partial(self._rates_at, segment), stop, self._allowed[:, segment]
            )
            solver, first = start(LSODA, times[-1], states[-1]), len(times)
            while solver.status == "running" and len(times) < self._most_stiff_steps:
                # LSODA can miss that the dynamics are stiff, where the solution is very smooth.
                if len(times) - first == VERIFIER.unswitched_steps and not solver.njev:
                    solver = start(BDF, times[-1], states[-1])
                solver.step()
                if solver.t > times[-1]:
                    times.append(solver.t)
                    states.append(solver.y)
            if solver.status != "finished":
                self._most_stiff_steps = 0  # the path is lost, whatever the other segments give
                times.append(last)
                states.append(np.full(len(solver.y), np.nan))
                break
        reached, values = np.array(times), np.array(states).T
        segments, lengths = np.full(len(reached), segment), np.diff(reached)
        rates = self._rates_at(segments, reached, values)
        slopes = rates[:, :-1] * lengths, rates[:, 1:] * lengths
        flowing = _polynomials(values[:, :-1], values[:, 1:], *slopes, 0 * slopes[0])
        self._steps.append((segments[1:], reached[:-1], lengths, flowing))


def _stiff_solver(
    rates: Callable[..., Array], stop: float, allowed: Array, kind: Any, begin: float, state: Array
) -> Any:
    return kind(rates, begin, state, stop, rtol=1e-12, atol=np.minimum(allowed, 1e300))


def _polynomials(start: Array, end: Array, first: Array, last: Array, quartic: Array) -> Array:
    """Hermite's cubic with these values and slopes at 0 and 1, plus `quartic` s² (1 - s)²."""
    rise = end - start
    second, third = 3 * rise - 2 * first - last, first + last - 2 * rise
    return np.stack([start, first, second + quartic, third - 2 * quartic, quartic])
