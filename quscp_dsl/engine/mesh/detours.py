"""A start that goes round the obstacles that a solution went through.

In the middle of an obstacle the limit's gradient may be zero, or point along the path, and so show
the solver no way out. The way is searched for instead, and the whole path is bent smoothly to it.
"""

from dataclasses import replace

import numpy as np

from quscp_dsl.core.arrays import Array
from quscp_dsl.core.holds import locate
from quscp_dsl.engine.mesh.inspection import Inspection
from quscp_dsl.engine.mesh.settings import LIMITS
from quscp_dsl.engine.warm_start import WarmStart
from quscp_dsl.transcription.between_nodes.closest_approach import least_along
from quscp_dsl.transcription.between_nodes.extended_path import BetweenNodes
from quscp_dsl.transcription.between_nodes.tangents import inputs_of
from quscp_dsl.transcription.formulation import Formulation
from quscp_dsl.transcription.trajectory import Trajectory


def start_for_limits(look: Inspection, between: BetweenNodes, mesh: Array) -> WarmStart:
    """The solution as a start on `mesh`, bent round each obstacle that it goes deep into."""
    start = replace(look.state.warm_start, between=between)
    shares = look.violations.shares
    detours = {}
    for number in between.at_closest_approach:
        beside = np.pad(shares[number], 1)
        is_peak = (shares[number] >= beside[:-2]) & (shares[number] > beside[2:])
        for segment in np.flatnonzero(is_peak & (shares[number] > LIMITS.deep)):
            crossing = Crossing(look, number, segment)
            if (way := crossing.way_round()) is not None:
                detours[crossing.fraction] = way
    if not detours:
        return start
    form = look.state.problem.form
    path, ends = start.moved(form, mesh).trajectory, np.zeros(form.program.states)
    moments, ways = zip(*sorted(({0.0: ends, 1.0: ends} | detours).items()), strict=True)
    before, shares = locate(mesh, np.array(moments))
    eased, shifts = (shares**2 * (3 - 2 * shares))[:, None], np.array(ways)
    shifts = (1 - eased) * shifts[before] + eased * shifts[before + 1]
    return WarmStart(_shifted(form, path, shifts), between=between)


def _shifted(form: Formulation, path: Trajectory, shifts: Array) -> Trajectory:
    """The path with its states shifted, and with what drives them changed to match.

    Each pass solves the linearised dynamics for the next link in a chain of integrators.
    """
    states, moving = shifts.shape[1], form.of_user[: form.instance.frees.start]
    slopes = form.rates.dense_jacobian(form.completed(path).at_nodes, path.mesh)
    slopes = np.nan_to_num(slopes[:, :states][..., moving], posinf=0.0, neginf=0.0)
    change = np.hstack([shifts, np.zeros_like(path.controls)])
    for _ in range(LIMITS.links):
        is_set = np.abs(change).max(axis=0) > 1e-3 * np.abs(change).max()
        rows = np.flatnonzero(is_set[:states])
        wanted = np.gradient(change[:, rows], path.mesh, axis=0)[..., None]
        wanted -= slopes[:, rows] @ change[..., None]
        change += (np.linalg.pinv(slopes[:, rows] * ~is_set, 1e-3) @ wanted)[..., 0]
    moved = np.hstack([path.states, path.controls]) + change
    moved = moved.clip(form.least[moving], form.most[moving])
    return replace(path, states=moved[:, :states], controls=moved[:, states:])


class Crossing:
    """The tangent to the path, at a limit's worst moment in a segment."""

    def __init__(self, look: Inspection, number: int, segment: int | np.intp) -> None:
        problem = look.state.problem
        self._instance = instance = problem.form.instance
        self._sides, self._number = instance.function(instance.model.limit_sides), number
        self._length, self._scales = problem.lengths[segment], problem.scales.variables
        self.fraction = float(look.violations.fractions[number, segment])
        moment = look.dense.moments(np.array([self.fraction]))
        self._inputs = look.dense.inputs(moment)[:, 0]
        self._rates = look.dense.rates(moment)[instance.states, 0]

    @property
    def dips(self) -> bool:
        """Whether the states' own motion takes the limit into a dip and out again."""
        steps = np.array([-1.0, 0.0, 1.0]) * self._length / 2
        before, here, after = self._excess(steps * self._rates[:, None], 0.0)[self._number]
        return bool(before + after - 2 * here < -1e-9 * (abs(before) + abs(here) + abs(after)))

    def way_round(self) -> Array | None:
        """The least shift of one state after which the whole tangent meets the limit.

        A shift that breaks another limit, as into a second obstacle, is passed over.
        """
        instance, model = self._instance, self._instance.model
        states = len(self._rates)
        used = [i for i in inputs_of(model.exact, model.path_limits[self._number]) if i < states]
        lengths = self._scales[used].max() * LIMITS.ladder ** np.arange(*LIMITS.rungs)
        axes = np.vstack([np.eye(states)[used], -np.eye(states)[used]])
        shifts = (lengths[:, None, None] * axes).reshape(-1, states).T

        def room(reaches: Array) -> Array:
            moved = shifts[:, None] + reaches * self._rates[:, None, None]
            return -self._excess(moved, reaches)[self._number]

        whole = np.ones(shifts.shape[1])
        is_clear = room(least_along(room, -whole, whole)[0]).min(axis=0) >= 0
        now = self._excess(np.zeros((states, 1)), 0.0)
        is_clear &= np.all(self._excess(shifts, 0.0) <= np.maximum(now, 0.0), axis=0)
        inside = (shifts.T + self._inputs[instance.states]).clip(
            instance.lower[instance.states], instance.upper[instance.states]
        )
        return inside[is_clear.argmax()] - self._inputs[:states] if is_clear.any() else None

    def _excess(self, shifts: Array, reaches: Array | float) -> Array:
        """(limits, ...) with the states shifted by (states, ...), and time by `reaches`."""
        inputs = np.zeros((len(self._inputs), *shifts.shape[1:]))
        inputs[: len(shifts)] = shifts
        sides = self._sides.value((inputs.T + self._inputs).T, self.fraction + reaches)
        return sides[::2] - sides[1::2]
