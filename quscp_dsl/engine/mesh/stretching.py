"""Stretching the grid in time, where a node has caught on a feature of the path.

A limit that depends on the states may have a narrow feature, such as a thin obstacle or a dip in a
speed limit. The nodes that meet it stay on it, because each is a barrier to the next, and so the
grid fixes the time at which the feature is passed. The solver then ends at an optimum of the grid
that is none of the problem, and a finer grid has the same one.

The test is Pontryagin's: along an optimum, no change of the nodes' times lowers the Lagrangian.
If that derivative is large at some nodes, their times become further variables of the subproblem,
with time running evenly between them. Its solution gives a stretched grid, on which the problem is
solved again. This is repeated, within a trust region on the stretch, while the cost falls.
"""

from collections.abc import Callable
from copy import copy
from dataclasses import replace

import numpy as np
from scipy import sparse

from quscp_dsl.core.arrays import Array, Indices, Mask
from quscp_dsl.core.layout import DEFECT, FREE, INTEGRAL, PATH, POINT
from quscp_dsl.core.subproblem import Backend, Outcome, Subproblem
from quscp_dsl.engine.mesh.settings import STRETCHING
from quscp_dsl.engine.optimality import active_set, lagrangian_gradient
from quscp_dsl.engine.sqp.convexification.model import Convexifier
from quscp_dsl.engine.sqp.restoration import proximity_metric
from quscp_dsl.engine.stages.state import SolverState
from quscp_dsl.engine.stages.warm_start import WarmStart
from quscp_dsl.transcription.between_nodes.extended_path import BetweenNodes
from quscp_dsl.transcription.derivatives import Derivatives
from quscp_dsl.transcription.events.settings import BREAKS
from quscp_dsl.transcription.rows import block_starts


def stretched(
    state: SolverState,
    accuracy: float,
    convex_solver: Callable[[], Backend],
    solve_on: Callable[[Array, WarmStart], SolverState],
) -> SolverState:
    """The best solution on a stretched grid, or `state` if stretching gains nothing.

    `accuracy` is the objective's allowed error, in SI. `convex_solver` only chooses the grid; the
    trajectory on that grid comes from `solve_on`.
    """
    if not _meets_features(state):
        return state
    times, radius = _NodeTimes(state), STRETCHING.first_radius
    if times.first_order_gain < STRETCHING.suspicious * accuracy:
        return state
    for _ in range(STRETCHING.steps):
        shifts, predicted = times.best_shifts(convex_solver(), radius, accuracy)
        if not predicted > STRETCHING.least_gain * accuracy:
            break
        trial = solve_on(*_start_with(state, shifts))
        gain = state.cost - trial.cost if trial.converged else -np.inf
        if gain > 0:
            state, times = trial, _NodeTimes(trial)
        if gain < STRETCHING.poor_ratio * predicted:
            radius *= STRETCHING.shrinking
        if radius < STRETCHING.least_radius:
            break
    return state


def _meets_features(state: SolverState) -> bool:
    """Is there a limit that a node can catch on: an active one on the states, and no cone?"""
    problem, program = state.problem, state.problem.program
    if not problem.form.user_controls:
        return False
    prices = np.abs(problem.by_family(state.rule.multipliers)[1]).max(axis=0)
    on_states = problem.path.jacobian_rows[problem.path.jacobian_columns < program.states]
    return any(
        prices[row] > STRETCHING.least_price and row in on_states
        for row, block in block_starts(program.path_blocks)
        if block.cone == "positive" and block.variable is None and block.relation
    )


def _start_with(state: SolverState, shifts: Array) -> tuple[Array, WarmStart]:
    """The grid with its nodes shifted, and a start with the same values at those nodes."""
    start, coordinates = state.warm_start, state.problem.mesh
    mesh = np.interp(coordinates + shifts, coordinates, start.trajectory.mesh)
    duals = start.duals and replace(start.duals, mesh=mesh)
    return mesh, replace(start, trajectory=replace(start.trajectory, mesh=mesh), duals=duals)


class _NodeTimes:
    """A solution's derivatives by the times of its nodes. Times are in the grid's coordinate."""

    def __init__(self, state: SolverState) -> None:
        self._state, self._mesh = state, state.problem.mesh
        self._is_fixed = self._on_break_points()
        self._jacobian = self._rows_by_times()
        # (nodes,) in SI: the Lagrangian's derivative by each node's time.
        self._slopes = -(state.rule.multipliers @ self._jacobian) * state.problem.scales.cost

    @property
    def first_order_gain(self) -> float:
        """In SI, the most that the Lagrangian falls if no segment's length changes by all of it.

        Between two fixed nodes, the running sum of the slopes is the derivative by each segment's
        length, up to a constant. For an autonomous problem it is the Hamiltonian.
        """
        by_length, lengths = np.cumsum(self._slopes)[:-1], np.diff(self._mesh)
        piece = np.cumsum(self._is_fixed)[:-1] - 1
        means = np.bincount(piece, by_length * lengths) / np.bincount(piece, lengths)
        return float(np.abs(by_length - means[piece]) @ lengths)

    def best_shifts(self, solver: Backend, radius: float, accuracy: float) -> tuple[Array, float]:
        """Each node's shift, and the gain in SI that the subproblem predicts for it.

        The nodes with the largest slopes are the knots of a piecewise linear shift. No stretch
        between two knots changes by more than the share `radius` of its length.
        """
        sizes, mesh = np.abs(self._slopes), self._mesh
        largest = np.argsort(-sizes)[: STRETCHING.most_knots]
        moving = np.sort(largest[sizes[largest] > STRETCHING.least_slope * accuracy])
        knots = np.union1d(moving, np.flatnonzero(self._is_fixed))
        if not len(moving):
            return np.zeros(len(mesh)), 0.0
        hats = _interpolation(mesh, knots)[:, np.searchsorted(knots, moving)]
        inverse_lengths = sparse.diags_array(1 / np.diff(mesh[knots]))
        stretches = sparse.csr_array(inverse_lengths @ (hats[knots[1:]] - hats[knots[:-1]]))
        subproblem = self._subproblem(self._jacobian @ hats, stretches, radius)
        solution = solver.solve(subproblem)
        if solution.status != Outcome.SOLVED:
            return np.zeros(len(mesh)), 0.0
        predicted = -subproblem.cost(solution.step) * self._state.problem.scales.cost
        return hats @ solution.step[-len(moving) :], predicted

    def _on_break_points(self) -> Mask:
        """(nodes,) the ends, and the nodes whose times the model decides."""
        form, places = self._state.problem.form, np.array([0.0, 1.0])
        if form.grid:
            places = form.base.on_grid(places, form.grid.frees, BetweenNodes())[1]
        nearest = np.interp(self._mesh, places, np.arange(len(places))).round().astype(int)
        return np.abs(self._mesh - places[nearest]) < BREAKS.short

    def _rows_by_times(self) -> sparse.csr_array:
        """(m, nodes) by central differences, at fixed values of all variables.

        A row depends on the times of two neighbouring nodes at most, so all even nodes can be
        shifted at once, and then all odd ones.
        """
        layout, mesh = self._state.problem.layout, self._mesh
        lengths = np.pad(np.diff(mesh), 1)
        steps = STRETCHING.difference * np.minimum(lengths[:-1], lengths[1:]) * ~self._is_fixed
        rows, is_defect = np.arange(len(layout.row_nodes)), layout.row_kinds == DEFECT
        jacobian = sparse.csr_array((len(rows), len(mesh)))
        for parity in (0, 1):
            own = steps * (np.arange(len(mesh)) % 2 == parity)
            changes = np.nan_to_num(self._rows_on(mesh + own) - self._rows_on(mesh - own))
            nodes = layout.row_nodes + (is_defect & (layout.row_nodes % 2 != parity))
            moved = (is_defect | (layout.row_kinds == PATH)) & (own[nodes] > 0) & (changes != 0)
            entries = changes[moved] / (2 * own[nodes[moved]])
            jacobian += sparse.csr_array((entries, (rows[moved], nodes[moved])), jacobian.shape)
        return jacobian

    def _rows_on(self, mesh: Array) -> Array:
        """(m,) the parts of the scaled rows that depend on the grid, with the nodes at `mesh`."""
        problem, here = copy(self._state.problem), self._state.evaluation
        problem.mesh, problem.lengths = mesh, np.diff(mesh)
        ends = problem.evaluate(here.point).propagation.ends
        path = problem.path.value(here.values.at_nodes, mesh)
        computed = np.zeros(problem.order.computed)
        computed[: problem.order.ends_start] = np.append(-ends, path.T)
        return computed[problem.order.picked] / problem.row_scale

    def _subproblem(
        self, by_knots: sparse.csr_array, stretches: sparse.csr_array, radius: float
    ) -> Subproblem:
        """The SQP subproblem at the solution, with the knots' shifts as further free variables.

        `by_knots` are the rows' derivatives by those shifts, and `stretches` give the relative
        change of each stretch's length.
        """
        state, count = self._state, by_knots.shape[1]
        problem, here, multipliers = state.problem, state.evaluation, state.rule.multipliers
        layout, cones = problem.layout, problem.cones
        slope = lagrangian_gradient(state.linearisation, multipliers)
        active = active_set(here.point, here.rows, multipliers, slope, layout, cones)
        damping = STRETCHING.damping * proximity_metric(problem)
        convexifier = Convexifier(Derivatives(problem))
        model = convexifier.model(state.linearisation, multipliers, active, damping, newton=False)
        limits = sparse.vstack([stretches, -stretches])
        added, place = limits.shape[0], cones.linear  # as further linear inequalities
        own = sparse.hstack([model.rows, by_knots], format="csr")
        limits = sparse.hstack([sparse.csr_array((added, len(here.point))), limits])
        reach = np.where(layout.kinds == INTEGRAL, np.inf, STRETCHING.reach)

        def with_rows(values: np.ndarray, value: float) -> np.ndarray:
            return np.insert(values, place, np.full(added, value))

        def with_knots(values: np.ndarray, value: float) -> np.ndarray:
            return np.append(values, np.full(count, value, dtype=values.dtype))

        return Subproblem(
            hessian=sparse.block_diag(
                [model.hessian, STRETCHING.damping * sparse.eye_array(count)], format="csc"
            ),
            gradient=with_knots(state.linearisation.gradient, 0.0),
            rows=sparse.vstack([own[:place], limits, own[place:]], format="csr"),
            offsets=with_rows(here.rows, radius),
            cones=replace(cones, inequalities=cones.inequalities + added),
            penalties=np.full(len(here.rows) + added, np.inf),
            lower=with_knots(np.maximum(layout.lower - here.point, -reach), -1.0),
            upper=with_knots(np.minimum(layout.upper - here.point, reach), 1.0),
            layout=replace(
                layout,
                free_names=(*layout.free_names, *(f"knot#{k}" for k in range(count))),
                kinds=with_knots(layout.kinds, FREE),
                nodes=with_knots(layout.nodes, -1),
                lower=with_knots(layout.lower, -1.0),
                upper=with_knots(layout.upper, 1.0),
                row_kinds=with_rows(layout.row_kinds, POINT),
                row_nodes=with_rows(layout.row_nodes, -1),
            ),
            point=with_knots(here.point, 0.0),
            multipliers=with_rows(multipliers, 0.0),
        )


def _interpolation(mesh: Array, knots: Indices) -> sparse.csr_array:
    """(nodes, knots): the weights that interpolate linearly from the nodes `knots` to all nodes."""
    places = np.interp(mesh, mesh[knots], np.arange(len(knots)))
    before = np.minimum(places.astype(np.intp), len(knots) - 2)
    weights = np.append(1 - (places - before), places - before)
    entries = np.tile(np.arange(len(mesh)), 2), np.append(before, before + 1)
    return sparse.csr_array((weights, entries), (len(mesh), len(knots)))
