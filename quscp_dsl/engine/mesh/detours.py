"""A warm start that goes round the obstacles that a solution passed through between its nodes.

In the middle of an obstacle the limit's gradient may be zero, or point along the path, so the
solver finds no direction out. Instead, shifts of geometrically growing length are tried along each
variable's axis. The path is then bent smoothly through the shortest shift that meets the limit.
"""

from dataclasses import replace

import numpy as np

from quscp_dsl.core.arrays import Array
from quscp_dsl.core.holds import locate
from quscp_dsl.engine.mesh.inspection import Inspection
from quscp_dsl.engine.mesh.settings import LIMITS
from quscp_dsl.engine.stages.warm_start import WarmStart
from quscp_dsl.transcription.bending import bent
from quscp_dsl.transcription.between_nodes.closest_approach import least_along
from quscp_dsl.transcription.between_nodes.extended_path import BetweenNodes
from quscp_dsl.transcription.between_nodes.tangents import inputs_of
from quscp_dsl.transcription.events.phases import with_boundaries
from quscp_dsl.transcription.formulation import Formulation
from quscp_dsl.transcription.guesses.initial_guess import InitialGuess
from quscp_dsl.transcription.scaling.first_scales import first_variable_scales
from quscp_dsl.transcription.trajectory import uniform_mesh


def start_for_limits(look: Inspection, between: BetweenNodes, mesh: Array) -> WarmStart:
    """The solution as a start on `mesh`, bent round each obstacle that it goes deep into."""
    start = replace(look.state.warm_start, between=between)
    form, detours = look.state.problem.form.base, {}
    for number, limit in enumerate(form.instance.model.path_limits):
        if limit.relation and not limit.is_equality:
            for segment in look.violations.peaks(number, look.tolerance)[: LIMITS.most_detours]:
                crossing = Crossing(look, number, look.violations.fractions[number, segment])
                if (way := crossing.way_out(number in between.at_closest_approach)) is not None:
                    detours[crossing.fraction] = way
    if not detours:
        return _with_idle_scales_raised(form, start)
    path = bent(form, start.moved(form, mesh).trajectory, detours)
    scales = first_variable_scales(form, form.completed(path), mesh)[form.of_user]
    return _with_idle_scales_raised(form, WarmStart(path, scales, between=between))


def _with_idle_scales_raised(form: Formulation, start: WarmStart) -> WarmStart:
    """`start`, with the initial guess's scale for each variable whose own scale is negligible.

    A variable that stayed near zero has a tiny scale, so the trust region would hold it still.
    """
    assert start.scales is not None
    mesh = with_boundaries(form.instance, uniform_mesh(LIMITS.guess_segments))
    first = InitialGuess(form, mesh, start.trajectory.frees).scales[form.of_user]
    is_idle = start.scales < LIMITS.idle * first
    if not is_idle.any():
        return start
    return WarmStart(
        start.trajectory, np.where(is_idle, first, start.scales), between=start.between
    )


class Crossing:
    """The tangent to the path, at a moment when it breaks or touches a limit."""

    def __init__(self, look: Inspection, number: int, fraction: float) -> None:
        problem = look.state.problem
        self._instance = instance = problem.form.instance
        self._sides, self._number = instance.function(instance.model.limit_sides), number
        self._length = np.diff(look.mesh)[locate(np.array(fraction), look.mesh)[0]]
        self._of_user = problem.form.of_user[: instance.frees.start]
        self._scales = problem.scales.variables[self._of_user]
        self.fraction = float(fraction)
        moment = look.dense.moments(np.array([self.fraction]))
        self._inputs = look.dense.inputs(moment)[:, 0]
        self._rates = np.zeros(len(self._of_user))  # the controls stay as they are
        self._rates[instance.states] = look.dense.rates(moment)[instance.states, 0]

    @property
    def dips(self) -> bool:
        """Whether the states' own motion takes the limit into a dip and out again."""
        steps = np.array([-1.0, 0.0, 1.0]) * self._length / 2
        before, here, after = self._excess(steps * self._rates[:, None], 0.0)[self._number]
        return bool(before + after - 2 * here < -1e-9 * (abs(before) + abs(here) + abs(after)))

    def way_out(self, is_obstacle: bool) -> Array | None:
        """The shortest shift of one state or control that meets the limit; None if none is needed.

        A shift is needed if the gradient predicts far less improvement than the shift gives (for an
        obstacle), or if the shift exceeds twice the variable's scale. For an obstacle, the whole
        tangent must clear it. Shifts that break another limit are left out.
        """
        instance, model, count = self._instance, self._instance.model, len(self._rates)
        used = np.isin(self._of_user, list(inputs_of(model.exact, model.path_limits[self._number])))
        axes = np.vstack([np.eye(count)[used], -np.eye(count)[used]])
        lengths = LIMITS.ladder ** np.arange(-LIMITS.rungs, LIMITS.rungs)
        here = self._inputs[:count]
        shifts = here + (lengths[:, None, None] * axes).reshape(-1, count)
        shifts = (shifts.clip(instance.lower[:count], instance.upper[:count]) - here).T
        now = self._excess(np.zeros((count, 1)), 0.0)
        allowed = np.maximum(now, 0.0)
        allowed[self._number] = 0.0
        shifts = shifts[:, np.all(self._excess(shifts, 0.0) <= allowed, axis=0)]
        if is_obstacle and shifts.size:
            shifts = shifts[:, self._worst_on_tangent(shifts) <= 0]
        if not shifts.size:
            return None
        way = shifts[:, :1]
        if np.any(np.abs(way[:, 0]) > 2 * self._scales):
            return way[:, 0]
        before, after = self._worst_on_tangent(way * np.array([0.0, 0.01]))
        return way[:, 0] if is_obstacle and 100 * (before - after) < LIMITS.blind * before else None

    def _worst_on_tangent(self, shifts: Array) -> Array:
        def room(reaches: Array) -> Array:
            moved = shifts[:, None] + reaches * self._rates[:, None, None]
            return -self._excess(moved, reaches)[self._number]

        worst = []
        for stretch in (self._length, 1.0):  # the wider search could step over a narrow peak
            ends = np.full(shifts.shape[1], stretch)
            reaches, shares = least_along(room, -ends, ends)
            worst.append(-(shares * room(reaches)).sum(axis=0))
        return np.maximum(*worst)

    def _excess(self, shifts: Array, reaches: Array | float) -> Array:
        """(limits, ...) with the states and controls shifted by `shifts`, and time by `reaches`."""
        inputs = np.zeros((len(self._inputs), *shifts.shape[1:]))
        inputs[: len(shifts)] = shifts
        sides = self._sides.value((inputs.T + self._inputs).T, self.fraction + reaches)
        return sides[::2] - sides[1::2]
