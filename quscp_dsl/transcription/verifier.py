"""A second integrator, which shares no code or coefficients with the one that the solve used.

It is Dormand and Prince's method of order 5 on many legs at once. Importing SciPy's integrators
would take longer than most solves, so they are used only where the dynamics are stiff.
"""

from dataclasses import dataclass

import numpy as np

from quscp_dsl.compiler.instance import Instance
from quscp_dsl.core.arrays import Array, Indices
from quscp_dsl.transcription.trajectory import Trajectory

_TOLERANCE = 1e-11
_MOST_STEPS = 400  # before the dynamics are taken to be stiff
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
_ERROR = np.array([71 / 57600, 0, -71 / 16695, 71 / 1920, -17253 / 339200, 22 / 525, -1 / 40])


@dataclass(frozen=True)
class Verifier:
    """Flies a trajectory's controls. What flows is the states, then the integrals."""

    instance: Instance
    trajectory: Trajectory
    integrals: Array  # over the whole span

    def inputs(self, states: Array, fractions: Array) -> Array:
        """(inputs, k) for the model's own kernels, from states (k, states) at these fractions."""
        path = self.trajectory
        ends = [np.concatenate([path.states[k], path.controls[k]]) for k in (0, -1)]
        fixed = np.concatenate([path.frees, self.integrals, *ends])
        controls = self.instance.holds.sample(fractions, path.mesh, path.controls)
        return np.vstack([states.T, controls.T, np.repeat(fixed[:, None], len(fractions), axis=1)])

    def propagate(self, starts: Array, begins: Array, ends: Array, scales: Array) -> Array:
        """(legs, flowing) at `ends`, from `starts` at `begins`. No leg may cross a node."""
        count = self.trajectory.states.shape[1]
        first, last = self.inputs(starts[:, :count], begins), self.inputs(starts[:, :count], ends)
        change, controls = np.zeros_like(first), self.instance.controls
        change[controls] = self.instance.holds.change(first[controls].T, last[controls].T).T
        legs = _Legs(self.instance, first, change, begins, ends - begins)
        state, done, step = starts.T.copy(), np.zeros(len(starts)), np.ones(len(starts))
        allowed = _TOLERANCE * scales[:, None] + 1e-14 * np.abs(state)
        active = np.arange(len(starts))
        for _ in range(_MOST_STEPS):
            length, slopes = step[active], np.empty((7, len(state), len(active)))
            for i, row in enumerate(_ROWS):
                trial = state[:, active] + np.tensordot(row, slopes[:i], axes=1)
                slopes[i] = length * legs.rates(active, done[active] + _TIMES[i] * length, trial)
            error = np.abs(np.tensordot(_ERROR, slopes, axes=1) / allowed[:, active]).max(axis=0)
            good = error <= 1
            state[:, active[good]] = trial[:, good]
            done[active[good]] += length[good]
            growth = np.fmin(np.fmax(0.9 * error**-0.2, 0.2), 5.0)
            step[active] = np.minimum(length * growth, 1 - done[active])
            undefined = np.isnan(error) & (length < 1e-12)
            state[:, active[undefined]] = np.nan
            active = active[(done[active] < 1 - 1e-14) & ~undefined]
            if not len(active):
                break
        for leg in active.tolist():
            state[:, leg] = legs.stiffly(leg, done[leg], state[:, leg], allowed[:, leg])
        return state.T


class _Legs:
    def __init__(
        self, instance: Instance, first: Array, swing: Array, begins: Array, lengths: Array
    ) -> None:
        self._rates, self._states = instance.function(instance.model.rates), instance.states
        self._first, self._swing, self._begins, self._lengths = first, swing, begins, lengths

    def rates(self, legs: Indices | int, shares: Array | float, state: Array) -> Array:
        inputs = self._first[:, legs] + shares * self._swing[:, legs]
        inputs[self._states] = state[self._states]
        lengths = self._lengths[legs]
        return lengths * self._rates.value(inputs, self._begins[legs] + shares * lengths)

    def stiffly(self, leg: int, share: float, state: Array, allowed: Array) -> Array:
        from scipy.integrate import ode

        solver = ode(lambda at, values: self.rates(leg, at, values))
        solver.set_integrator("lsoda", rtol=1e-12, atol=allowed, nsteps=20_000)
        reached = solver.set_initial_value(state, share).integrate(1.0)
        return reached if solver.successful() else np.full(len(state), np.nan)
