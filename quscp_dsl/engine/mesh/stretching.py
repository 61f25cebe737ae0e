"""Stretching the grid in time, where a node has caught on a feature of the path.

A limit that depends on the states may have a narrow feature, such as a thin obstacle or a dip in a
speed limit. The nodes that meet it stay on it, because each is a barrier to the next, and so the
grid fixes the time at which the feature is passed. The solver then ends at an optimum of the grid
that is none of the problem, or finds no feasible point, and a finer grid does the same.

So the grid is stretched, by the steps of `node_times` within a trust region, and the problem is
solved again on each new grid. No stretch takes a node past a break point, such as the end of a
phase. A node that has caught beside one is therefore also tried on its other side.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from quscp_dsl.core.arrays import Array
from quscp_dsl.core.status import Status
from quscp_dsl.core.subproblem import Backend
from quscp_dsl.engine.mesh.inspection import Inspection
from quscp_dsl.engine.mesh.node_times import NodeTimes, Stretch, on_break_points, on_corners
from quscp_dsl.engine.mesh.settings import STRETCHING
from quscp_dsl.engine.stages.state import SolverState
from quscp_dsl.engine.stages.warm_start import WarmStart
from quscp_dsl.transcription.events.settings import BREAKS

# A node's move past a break point: that point's number, and -1 for earlier or 1 for later.
Passing = tuple[int, int]


def can_catch(state: SolverState) -> bool:
    """Has the model a path limit that is not linear in the states? Cones and ranges are convex.

    A limit that is linear in pieces, such as a box, has no second derivatives. It shows in a
    gradient that changes when each node is given the states of another.
    """
    problem = state.problem
    path, states = problem.form.own_path, problem.program.states
    by_states = path.jacobian_columns < states
    if not (problem.form.user_controls and by_states.any()):
        return False
    if np.any(path.hessian_columns < states) or problem.form.between.corners:
        return True
    inputs = state.evaluation.values.at_nodes
    others = inputs.copy()
    others[:states] = np.roll(inputs[:states], problem.segments // 2, axis=1)
    here, there = (path.jacobian(it, problem.mesh)[by_states] for it in (inputs, others))
    return not np.allclose(here, there, rtol=1e-9, atol=0.0, equal_nan=True)


class Stretcher:
    """Solves a problem again on stretched grids.

    Args:
        convex_solver: Opens the back end that chooses the stretches.
        solve_on: Solves the problem on a grid, from a start.
        inspect: Looks at a solution between its nodes.
        takes_steps: A start may include the rest of that back end's step. It must not on a
            sampler, which is to do the optimising itself.
        is_free: No solve is paid for, so one may be tried without a predicted gain.
    """

    def __init__(
        self,
        convex_solver: Callable[[], Backend],
        solve_on: Callable[[Array, WarmStart], SolverState],
        inspect: Callable[[SolverState], Inspection],
        takes_steps: bool,
        is_free: bool,
    ) -> None:
        self._convex_solver, self._solve_on = convex_solver, solve_on
        self._inspect, self._takes_steps, self._is_free = inspect, takes_steps, is_free
        # For each move past a break point that gained nothing: the solution's cost at that try.
        self._refuted: dict[Passing, float] = {}

    def improved(self, state: SolverState, accuracy: float) -> SolverState:
        """The best solution that stretching reaches from the converged `state`, or that state.

        `accuracy` is the objective's allowed error, in SI.
        """
        if not (can_catch(state) and _prices(state).max() > STRETCHING.least_price):
            return state
        state = self._descended(state, accuracy)
        for passing, start in _past_break_points(state) if self._is_free else ():
            if abs(self._refuted.get(passing, np.inf) - state.cost) < STRETCHING.same * accuracy:
                continue
            trial = self._solve_on(start.trajectory.mesh, start)
            if self._gain(state, trial) > STRETCHING.least_gain * accuracy:
                return self._descended(trial, accuracy)
            self._refuted[passing] = state.cost
        return state

    def made_feasible(self, state: SolverState, accuracy: float) -> SolverState:
        """Stretch the grid of a solve that failed, for as long as its violation falls."""
        if on_corners(state.problem).any():
            return self._with_corners_retimed(state)
        for _ in range(STRETCHING.feasibility_steps * can_catch(state)):
            if state.converged or not state.evaluation.is_finite:
                break
            times = NodeTimes(state)
            stretch = times.best_stretch(self._convex_solver(), STRETCHING.first_radius, accuracy)
            merit = STRETCHING.penalty * state.evaluation.violations.sum()
            if stretch is None or stretch.gain < STRETCHING.poor_ratio * merit:
                break
            state = self._solved_after(state, stretch)
        if not state.converged and state.evaluation.is_finite and can_catch(state):
            for _, start in _past_break_points(state):
                if (trial := self._solve_on(start.trajectory.mesh, start)).converged:
                    return trial
        return state

    def _with_corners_retimed(self, state: SolverState) -> SolverState:
        """Search for times at which the path can pass its corners.

        The corner whose time most affects the violation is moved. Its step doubles while the
        direction stays the same, and is halved when the direction turns.
        """
        steps: dict[int, float] = {}
        for _ in range(STRETCHING.retimings):
            if state.status is not Status.INFEASIBLE:
                break
            slopes = NodeTimes(state).by_corners()
            corner = int(np.abs(slopes).argmax())
            direction = -np.sign(slopes[corner])
            last = steps.get(corner, direction * STRETCHING.passing_step)
            steps[corner] = 2 * last if last * direction > 0 else -last / 2
            node = int(np.flatnonzero(on_corners(state.problem))[corner])
            start = _retimed(state, node, steps[corner])
            state = self._solve_on(start.trajectory.mesh, start)
        return state

    def _descended(self, state: SolverState, accuracy: float) -> SolverState:
        times, radius = NodeTimes(state), STRETCHING.first_radius
        if times.first_order_gain < STRETCHING.suspicious * accuracy:
            return state
        for _ in range(STRETCHING.steps):
            stretch = times.best_stretch(self._convex_solver(), radius, accuracy)
            predicted = stretch.gain * state.problem.scales.cost if stretch else 0.0
            if stretch is None or predicted < STRETCHING.least_gain * accuracy:
                break
            trial = self._solved_after(state, stretch)
            gain = self._gain(state, trial)
            if gain > 0:
                state, times = trial, NodeTimes(trial)
            factor = STRETCHING.radius_factor
            radius *= 1 / factor if gain < STRETCHING.poor_ratio * predicted else factor
            radius = min(radius, STRETCHING.largest_radius)
            if radius < STRETCHING.least_radius:
                break
        return state

    def _gain(self, state: SolverState, trial: SolverState) -> float:
        """The fall of the cost, in SI. A trial that leaps a feature between its nodes has none."""
        if not (trial.converged and trial.cost < state.cost):
            return -np.inf
        has_leapt = self._inspect(trial).violations.worst > STRETCHING.leap
        return -np.inf if has_leapt else state.cost - trial.cost

    def _solved_after(self, state: SolverState, stretch: Stretch) -> SolverState:
        """The solve on the stretched grid, in which each node starts with its own values."""
        problem, point = state.problem, state.evaluation.point + self._takes_steps * stretch.step
        start = WarmStart.at(problem, point, state.rule.multipliers * state.converged)
        mesh = np.interp(problem.mesh + stretch.shifts, problem.mesh, start.trajectory.mesh)
        duals = start.duals and replace(start.duals, mesh=mesh)
        path = replace(start.trajectory, mesh=mesh)
        between = start.between.retimed(start.trajectory.mesh, mesh)
        return self._solve_on(mesh, replace(start, trajectory=path, duals=duals, between=between))


def _prices(state: SolverState) -> Array:
    """(nodes,) the sum of the scaled multipliers of each node's path rows on the states."""
    problem = state.problem
    rows = problem.path.jacobian_rows[problem.path.jacobian_columns < problem.program.states]
    return np.abs(problem.by_family(state.rule.multipliers)[1][:, np.unique(rows)]).sum(axis=1)


def _past_break_points(state: SolverState) -> Iterator[tuple[Passing, WarmStart]]:
    """Starts in which a caught node that lies beside a break point is moved to its other side."""
    prices, shares = _prices(state), _shares_of_time(state)
    breaks, step = shares[on_break_points(state.problem)][1:-1], STRETCHING.passing_step
    if not len(breaks):
        return
    is_near = np.abs(shares[:, None] - breaks).min(axis=1) < step
    is_held, dearest = on_corners(state.problem), int(np.argmax(prices * is_near))
    nodes = np.flatnonzero(is_held & is_near).tolist()
    if not nodes and is_near[dearest] and prices[dearest] > STRETCHING.caught * prices.sum():
        nodes = [dearest]
    for node in nodes:
        number = int(np.argmin(np.abs(breaks - shares[node])))
        ahead = breaks[number] - shares[node]
        beyond = STRETCHING.corner_passing if is_held[node] else step
        for side in (int(np.sign(ahead)),) if abs(ahead) > BREAKS.short else (-1, 1):
            yield (number, side), _retimed(state, node, ahead + side * beyond)


def _shares_of_time(state: SolverState) -> Array:
    """(nodes,) the share of the whole duration that has passed at each node."""
    path = state.warm_start.trajectory
    times = state.problem.form.instance.times(path.mesh, path.frees)
    return (times - times[0]) / (times[-1] - times[0])


def _retimed(state: SolverState, node: int, shift: float) -> WarmStart:
    """The start in which this node is later by a share of the duration, past break points too.

    The whole path is retimed, evenly from each end to that node, and the grid goes with it.
    """
    start, shares = state.warm_start, _shares_of_time(state)
    path, instance = start.trajectory, state.problem.form.instance
    target = np.clip(shares[node] + shift, shares[node] / 2, (1 + shares[node]) / 2)
    retimed = np.interp(shares, [0.0, shares[node], 1.0], [0.0, target, 1.0])
    first, last = instance.times(path.mesh[[0, -1]], path.frees)
    mesh = instance.as_fractions(first + retimed * (last - first), path.frees)
    between = start.between.retimed(path.mesh, mesh)
    is_kept = np.append(np.diff(mesh) > 2 * BREAKS.short, True)
    mesh = np.concatenate([[0.0], mesh[is_kept][1:-1], [1.0]])
    moved = replace(path, mesh=mesh, states=path.states[is_kept], controls=path.controls[is_kept])
    return WarmStart(moved, start.scales, between=between)
