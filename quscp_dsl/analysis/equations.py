"""Where a model's equations stop having one smooth solution along a path.

A matrix may become singular, and a root may cease to exist. Newton's method may then find another
root, so that the rates jump although the integration succeeds. Roots are therefore sampled along
the path, and each change between two samples is bisected: a continuous root's change vanishes with
the interval, and a jump's does not.
"""

from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from quscp_dsl.analysis.moments import moment_text
from quscp_dsl.compiler.compiled import Equations
from quscp_dsl.core.arrays import Array, Indices, Mask
from quscp_dsl.transcription.events.phases import crossing_segments
from quscp_dsl.transcription.verifier import Verifier

_SHARES = np.linspace(1e-9, 1 - 1e-9, 17)  # of each segment, at which a solution is sampled
_HALVINGS = 36
_JUMP = 1e-3  # of a quantity's range along the path: the least change that counts as a jump
_ROUNDING = 1e-7  # of a quantity's size: a smaller change is no jump either
_COLLAPSE = np.log(1e-3)  # a determinant this far below its largest along the path has vanished
_MOST_EVALUATIONS = 10_000  # of the rates, in the simulation of a run that did not converge


class EquationFault(NamedTuple):
    """`clause` names the equation, its line, the fault and the time."""

    fraction: float
    clause: str
    remedy: str
    is_certain: bool = True  # a path may pass through a singular matrix and still be a solution

    @property
    def sentence(self) -> str:
        return f"{self.clause}; {self.remedy}."


class _Path(NamedTuple):
    inputs: Array  # (inputs, samples)
    fractions: Array
    is_joined: Mask  # (samples - 1,): the next sample is in the same segment
    is_cut: bool = False  # the integration could not go beyond the last sample


def fault_in_solution(verifier: Verifier) -> EquationFault | None:
    """The earliest fault along a trajectory that obeys the dynamics."""
    mesh = verifier.trajectory.mesh
    segments = np.setdiff1d(np.arange(len(mesh) - 1), crossing_segments(verifier.instance, mesh))
    fractions = (mesh[segments, None] + np.diff(mesh)[segments, None] * _SHARES).ravel()
    is_joined = np.arange(1, len(fractions)) % len(_SHARES) > 0
    return _earliest(verifier, _Path(verifier.sample(fractions), fractions, is_joined))


def fault_in_attempt(verifier: Verifier) -> EquationFault | None:
    """The earliest fault that the controls of an unfinished iterate lead to, from its start.

    The iterate's later states obey no dynamics, so the time of a fault in them would say little.
    """
    return _earliest(verifier, _simulated(verifier))


def _earliest(verifier: Verifier, path: _Path) -> EquationFault | None:
    with np.errstate(all="ignore"):
        blocks = (_Block(verifier, it, path) for it in verifier.instance.model.equations)
        faults = [fault for block in blocks for fault in block.faults()]
    return min(faults, key=lambda it: (not it.is_certain, it.fraction), default=None)


def _simulated(verifier: Verifier) -> _Path:
    from scipy.integrate import RK45

    instance, mesh, nodes = verifier.instance, verifier.trajectory.mesh, verifier.trajectory.states
    function, jumps = instance.function(instance.model.rates), crossing_segments(instance, mesh)
    tolerance = 1e-9 * np.fmax(np.abs(nodes).max(axis=0), 1e-6)
    samples, segments, evaluations, is_cut = [(mesh[0], nodes[0])], [-1], 0, False

    def rates(fraction: float, states: Array) -> Array:
        inputs = verifier.inputs(states[None], np.array([fraction]))[:, 0]
        return function.value(inputs, fraction)[instance.states]

    with np.errstate(all="ignore"), suppress(ValueError):  # SciPy refuses a start that is NaN
        for segment in range(len(mesh) - 1):
            states = samples[-1][1]
            if segment in jumps:
                samples.append((mesh[segment + 1], states + nodes[segment + 1] - nodes[segment]))
                segments.append(-1)
                continue
            begin, end = mesh[segment] + (mesh[segment + 1] - mesh[segment]) * _SHARES[[0, -1]]
            samples.append((begin, states))
            segments.append(segment)
            if is_cut := not np.isfinite(rates(begin, states)).all():
                break
            stepper = RK45(rates, begin, states, end, rtol=1e-7, atol=tolerance)
            while stepper.status == "running" and evaluations + stepper.nfev < _MOST_EVALUATIONS:
                stepper.step()
                samples.append((stepper.t, stepper.y))
                segments.append(segment)
                if stepper.status == "running" and stepper.step_size < 1e-11:
                    stepper.status = "failed"
            evaluations, is_cut = evaluations + stepper.nfev, stepper.status == "failed"
            if stepper.status != "finished":
                break
    fractions, states = map(np.array, zip(*samples, strict=True))
    return _Path(verifier.inputs(states, fractions), fractions, np.diff(segments) == 0, is_cut)


class _Block:
    """One block of equations along a path."""

    def __init__(self, verifier: Verifier, equations: Equations, path: _Path) -> None:
        self._verifier, self._equations, self._path = verifier, equations, path
        self._function = verifier.instance.function(equations.kernel)
        self._points = np.vstack([path.inputs, path.fractions])
        self._applies = np.isin(verifier.instance.phase_of(path.fractions), equations.phases)
        self._applies &= np.isfinite(self._points).all(axis=0)
        self._entries = slice(equations.size, equations.size + len(equations.places))

    def _values(self, points: Array) -> Array:
        return self._function.value(points[:-1], points[-1])

    def _determinants(self, values: Array) -> tuple[Array, Array]:
        """The sign of the Jacobian's determinant at each point, and the logarithm of its size."""
        matrices = np.zeros((values.shape[1], *(self._equations.size,) * 2))
        rows, columns = np.transpose(self._equations.places)
        matrices[:, rows, columns] = values[self._entries].T
        signs, sizes = np.linalg.slogdet(matrices)
        return signs, sizes

    def faults(self) -> Iterator[EquationFault]:
        equations, path, values = self._equations, self._path, self._values(self._points)
        signs, sizes = self._determinants(values)
        is_solved = np.isfinite(values[: equations.size]).all(axis=0)
        has_input = np.isfinite(values[self._entries.stop :]).all(axis=0)
        has_input &= (sizes == -np.inf) | (not equations.is_linear)
        for index in np.flatnonzero(self._applies & ~is_solved & has_input)[:1]:
            yield self._fault(
                path.fractions[index], "has no root" if index < 2 else "loses its root"
            )
        is_solved &= self._applies
        vanished = np.nanmax(sizes[is_solved], initial=-np.inf) + _COLLAPSE
        if path.is_cut and is_solved[-1] and sizes[-1] < vanished:
            yield self._fault(path.fractions[-1], "loses its root")
        pairs = np.flatnonzero(path.is_joined & is_solved[1:] & is_solved[:-1])
        if not equations.is_linear:
            yield from self._jumps(pairs, values, is_solved)
            return
        for index in pairs[signs[pairs] != signs[pairs + 1]][:20]:
            ends = self._points[:, [index, index + 1]]
            for _ in range(_HALVINGS):
                middle = ends.mean(axis=1, keepdims=True)
                sign, size = self._determinants(self._values(middle))
                ends[:, int(sign[0] != signs[index])] = middle[:, 0]
            if size[0] < vanished:  # and did not jump across zero, as at a switch in time
                yield self._fault(ends[-1, 0], "")._replace(is_certain=False)

    def _jumps(self, pairs: Indices, values: Array, is_solved: Mask) -> Iterator[EquationFault]:
        if not len(pairs):
            return
        known, size = values[:, is_solved], self._equations.size
        least = _JUMP * np.ptp(known, axis=1) + _ROUNDING * np.abs(known).max(axis=1) + 1e-12

        def change(first: Array, second: Array, rows: slice = slice(size)) -> Array:
            return (np.abs(first - second) / least[:, None])[rows].max(axis=0, initial=0.0)

        # Each end of an interval is a column of its point, and then of the block's values there.
        both, width = np.vstack([self._points, values]), len(self._points)
        low, high = both[:, pairs], both[:, pairs + 1]
        for _ in range(_HALVINGS):
            is_open = change(low[width:], high[width:]) > 1
            if not is_open.any():
                return
            low, high = low[:, is_open], high[:, is_open]
            point = (low[:width] + high[:width]) / 2
            middle = np.vstack([point, self._values(point)])
            is_early = change(low[width:], middle[width:]) > change(middle[width:], high[width:])
            low, high = np.where(is_early, low, middle), np.where(is_early, middle, high)
        is_driven = change(low[width:], high[width:], slice(self._entries.stop, None)) > 1e-3
        for fraction in low[width - 1, (change(low[width:], high[width:]) > 1) & ~is_driven][:1]:
            yield self._fault(fraction, "jumps to another root")

    def _fault(self, fraction: float, what: str) -> EquationFault:
        equations, instance = self._equations, self._verifier.instance
        (time,) = instance.times(np.array([fraction]), self._verifier.trajectory.frees)
        time = 0.0 if fraction < 1e-8 and abs(time) < 1e-6 else time
        when = moment_text(instance.model, time / instance.model.time.unit.factor)
        line = f"`{equations.statement.text}` (line {equations.statement.location.line})"
        if equations.is_linear:
            factor = "matrix" if equations.size > 1 else "factor"
            clause = f"In {line}, the {factor} of {equations.unknowns} is singular at {when}"
            return EquationFault(fraction, clause, "keep the path away from there by a constraint")
        remedy = "keep the path where it has one by a constraint, or pick one by a range or a guess"
        return EquationFault(fraction, f"{line} {what} for {equations.unknowns} at {when}", remedy)
