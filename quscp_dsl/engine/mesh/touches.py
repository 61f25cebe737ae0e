"""Moving the nodes at which a path touches an obstacle to the best time for it.

Round a thin obstacle the path turns sharply, which costs least on the nodes that were put there.
The solver then cannot move the turn to a better time, since each node on the way is a small
barrier, and a finer grid has only more of them. So the grid itself is stretched. The cost's
derivative by a touch's time is the Lagrangian's, at the same variables on a stretched grid.
"""

from collections.abc import Callable, Collection
from dataclasses import replace

import numpy as np

from quscp_dsl.core.arrays import Array
from quscp_dsl.engine.mesh.settings import TOUCHES
from quscp_dsl.engine.stages.state import SolverState
from quscp_dsl.engine.stages.warm_start import WarmStart
from quscp_dsl.transcription.problem import Problem
from quscp_dsl.transcription.rows import block_starts


def with_touches_moved(
    state: SolverState,
    limits: Collection[int],
    least_gain: float,
    solve_on: Callable[[Array, WarmStart], SolverState],
) -> SolverState:
    """The best state that secant steps on the times of these limits' touches reach.

    They end when less than `least_gain` of the cost, in SI, is left to gain.
    """
    touches = _touches(state, limits)
    if not len(touches) or state.problem.form.grid:  # break points would not stay in their places
        return state
    slopes, room = _slopes(state, touches), np.diff([0.0, *touches, 1.0])
    curvatures = TOUCHES.first_curvature * abs(state.cost) * (1 / room[:-1] + 1 / room[1:])
    for _ in range(TOUCHES.steps):
        room = np.diff([0.0, *touches, 1.0]) * TOUCHES.longest
        shifts = np.clip(-slopes / curvatures, -room[:-1], room[1:])
        if not -(slopes @ shifts) / 2 > least_gain:
            break
        mesh, start = _stretched(state.problem.mesh, touches, shifts), state.warm_start
        duals = start.duals and replace(start.duals, mesh=mesh)
        path = replace(start.trajectory, mesh=mesh)
        trial = solve_on(mesh, replace(start, trajectory=path, duals=duals))
        if not (trial.converged and trial.cost < state.cost):
            curvatures *= 4
            continue
        following = _slopes(trial, touches + shifts)
        secants = (following - slopes) / shifts
        curvatures = np.where(secants > 0, np.maximum(secants, curvatures / 10), curvatures)
        state, touches, slopes = trial, touches + shifts, following
    return state


def _touches(state: SolverState, limits: Collection[int]) -> Array:
    """The fractions of the span at which these limits' multipliers are gathered."""
    problem = state.problem
    relations = {problem.form.instance.model.path_limits[number].relation for number in limits}
    prices = np.abs(problem.by_family(state.rule.multipliers)[1])
    rows = [
        row for row, it in block_starts(problem.program.path_blocks) if it.relation in relations
    ]
    weights = prices[:, rows].sum(axis=1)
    weights[[0, -1]] = 0.0
    nodes = np.flatnonzero(weights > TOUCHES.least_share * weights.max() + TOUCHES.least_price)
    places, weights = problem.mesh[nodes], weights[nodes]
    groups = np.cumsum(np.diff(places, prepend=-1.0) > TOUCHES.apart) - 1
    return np.bincount(groups, weights * places) / np.bincount(groups, weights)


def _stretched(mesh: Array, touches: Array, shifts: Array) -> Array:
    return mesh + np.interp(mesh, [0.0, *touches, 1.0], [0.0, *shifts, 0.0])


def _slopes(state: SolverState, touches: Array) -> Array:
    """In SI, the cost's derivative by each touch's fraction of the span."""
    problem, here = state.problem, state.evaluation
    base, frees = problem.form.base, here.values.frees[: problem.form.user_frees]
    changes = []
    for shifts in TOUCHES.difference * np.eye(len(touches)):
        mesh = _stretched(problem.mesh, touches, shifts)
        form = base.on_grid(mesh, frees, problem.form.between)[0]
        moved = Problem(form, mesh, problem.scales, here.values, problem.restrictions)
        there = moved.evaluate(here.point)
        changes.append(there.cost - here.cost - state.rule.multipliers @ (there.rows - here.rows))
    return np.array(changes) * problem.scales.cost / TOUCHES.difference
