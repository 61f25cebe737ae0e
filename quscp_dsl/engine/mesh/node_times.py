"""The derivatives of a solution by the times of its nodes, and the best shift of those times.

Along a continuous optimum, no change of the nodes' times lowers the Lagrangian: for an autonomous
problem, that is the constancy of the Hamiltonian. Where this derivative is large at some nodes,
their times become further variables of the SQP subproblem, with time running evenly between them.
"""

from copy import copy
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from quscp_dsl.core.arrays import Array, Indices, Mask
from quscp_dsl.core.layout import FREE, INTEGRAL, POINT
from quscp_dsl.core.subproblem import Backend, Outcome, Subproblem
from quscp_dsl.engine.mesh.settings import STRETCHING
from quscp_dsl.engine.optimality import active_set, lagrangian_gradient
from quscp_dsl.engine.sqp.convexification.model import Convexifier
from quscp_dsl.engine.sqp.restoration import proximity_metric
from quscp_dsl.engine.stages.state import SolverState
from quscp_dsl.transcription.between_nodes.extended_path import BetweenNodes, ExtendedPath
from quscp_dsl.transcription.derivatives import Derivatives
from quscp_dsl.transcription.duals import first_multipliers
from quscp_dsl.transcription.events.settings import BREAKS
from quscp_dsl.transcription.local_frees import local_form
from quscp_dsl.transcription.problem import Problem


@dataclass(frozen=True)
class Stretch:
    """A solution of the subproblem in which nodes may shift."""

    shifts: Array  # (nodes,) in the grid's coordinate
    step: Array  # (n,) of the problem's own variables
    gain: float  # the predicted fall of the scaled cost, or for an infeasible state, of the merit


def on_break_points(problem: Problem) -> Mask:
    """(nodes,) the ends, and the nodes whose times the model decides."""
    form, places = problem.form, np.array([0.0, 1.0])
    if form.grid:
        places = form.base.on_grid(places, form.grid.frees, BetweenNodes())[1]
    nearest = np.interp(problem.mesh, places, np.arange(len(places))).round().astype(int)
    return np.abs(problem.mesh - places[nearest]) < BREAKS.short


def on_corners(problem: Problem) -> Mask:
    """(nodes,) those that are held on a corner of a limit."""
    return np.isin(problem.mesh, [corner.fraction for corner in problem.form.between.corners])


class NodeTimes:
    """A solution's derivatives by the times of its nodes. Times are in the grid's coordinate."""

    def __init__(self, state: SolverState) -> None:
        self._state, self._mesh = state, state.problem.mesh
        self._is_fixed = on_break_points(state.problem)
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

    def by_corners(self) -> Array:
        """In SI, the derivative by the time of each corner's node, if the nodes between follow."""
        is_held = on_corners(self._state.problem)
        knots = np.flatnonzero(is_held | self._is_fixed)
        return np.asarray(self._slopes @ _interpolation(self._mesh, knots))[is_held[knots]]

    def best_stretch(self, solver: Backend, radius: float, accuracy: float) -> Stretch | None:
        """None if no node's slope matters beside `accuracy`, in SI, or the subproblem fails.

        The nodes with the largest slopes are the knots of a piecewise linear shift. No stretch
        between two knots changes by more than the share `radius` of its length, except that a very
        short one may grow as if it were longer.
        """
        sizes, mesh = np.abs(self._slopes), self._mesh
        largest = np.argsort(-sizes)[: STRETCHING.most_knots]
        moving = np.sort(largest[sizes[largest] > STRETCHING.least_slope * accuracy])
        # Neighbours move as one, or else they would part to leap the feature that holds them.
        gaps = np.diff(moving, prepend=-len(mesh), append=2 * len(mesh)) > STRETCHING.neighbours
        moving = moving[gaps[:-1] | gaps[1:]]
        if not len(moving):
            return None
        # A node that is held on a corner has no slope until its time binds, which any shift may do.
        moving = np.union1d(moving, np.flatnonzero(on_corners(self._state.problem)))
        knots = np.union1d(moving, np.flatnonzero(self._is_fixed))
        hats = _interpolation(mesh, knots)[:, np.searchsorted(knots, moving)]
        lengths, changes = np.diff(mesh[knots]), hats[knots[1:]] - hats[knots[:-1]]
        shrinkage = sparse.diags_array(-1 / lengths) @ changes
        growth = sparse.diags_array(1 / np.maximum(lengths, STRETCHING.least_length)) @ changes
        stretches = sparse.csr_array(sparse.vstack([shrinkage, growth]))
        subproblem = self._subproblem(self._jacobian @ hats, stretches, radius)
        solution = solver.solve(subproblem)
        if solution.status != Outcome.SOLVED:
            return None
        whole = solution.step * (STRETCHING.to_boundary if self._state.converged else 1.0)
        step, of_knots = np.split(whole, [-len(moving)])
        gain = subproblem.cost(0 * whole) - subproblem.cost(whole)
        return Stretch(hats @ of_knots, step, gain)

    def _rows_by_times(self) -> sparse.csr_array:
        """(m, nodes) by central differences, at fixed values of all variables.

        A row depends on the times of its own node and the two beside it at most, so every third
        node can be shifted at once.
        """
        layout, mesh = self._state.problem.layout, self._mesh
        lengths = np.pad(np.diff(mesh), 1)
        steps = STRETCHING.difference * np.minimum(lengths[:-1], lengths[1:]) * ~self._is_fixed
        rows = np.arange(len(layout.row_nodes))
        jacobian = sparse.csr_array((len(rows), len(mesh)))
        for first in range(3):
            own = steps * (np.arange(len(mesh)) % 3 == first)
            changes = np.nan_to_num(self._rows_on(mesh + own) - self._rows_on(mesh - own))
            nodes = layout.row_nodes + (first - layout.row_nodes + 1) % 3 - 1  # the shifted one
            nodes = nodes.clip(0, len(mesh) - 1)
            moved = (layout.row_kinds != POINT) & (own[nodes] > 0) & (changes != 0)
            entries = changes[moved] / (2 * own[nodes[moved]])
            jacobian += sparse.csr_array((entries, (rows[moved], nodes[moved])), jacobian.shape)
        return jacobian

    def _rows_on(self, mesh: Array) -> Array:
        """(m,) the parts of the scaled rows that depend on the grid, with the nodes at `mesh`."""
        problem, here = copy(self._state.problem), self._state.evaluation
        problem.mesh, problem.lengths = mesh, np.diff(mesh)
        ends = problem.evaluate(here.point).propagation.ends
        rows = local_form(problem.path)
        rows = rows.on_mesh(mesh) if isinstance(rows, ExtendedPath) else rows
        path = rows.value(problem.form.local_frees.inputs(here.values.at_nodes, mesh), mesh)
        computed = np.zeros(problem.order.computed)
        computed[: problem.order.ends_start] = np.append(-ends, path.T)
        return computed[problem.order.picked] / problem.row_scale

    def _subproblem(
        self, by_knots: sparse.csr_array, stretches: sparse.csr_array, radius: float
    ) -> Subproblem:
        """The SQP subproblem at the solution, with the knots' shifts as further free variables.

        `by_knots` are the rows' derivatives by those shifts, and `stretches` give the relative
        changes of length that `radius` limits. If the state is infeasible, the constraints are
        elastic.
        """
        state, count = self._state, by_knots.shape[1]
        problem, here, multipliers = state.problem, state.evaluation, state.rule.multipliers
        layout, cones = problem.layout, problem.cones
        slope = lagrangian_gradient(state.linearisation, multipliers)
        active = active_set(here.point, here.rows, multipliers, slope, layout, cones)
        damping = STRETCHING.damping * proximity_metric(problem)
        convexifier = Convexifier(Derivatives(problem))
        # Only the cost's own curvature counts. That of the dynamics couples the durations with the
        # states, and clipping it to be convex would hold back the very step that is sought.
        of_cost = first_multipliers(problem, state.linearisation)
        model = convexifier.model(state.linearisation, of_cost, active, damping, newton=False)
        added, place = stretches.shape[0], cones.linear  # as further linear inequalities
        own = sparse.hstack([model.rows, by_knots], format="csr")
        limits = sparse.hstack([sparse.csr_array((added, len(here.point))), -stretches])
        penalty = np.inf if state.converged else STRETCHING.penalty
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
            penalties=with_rows(np.full(len(here.rows), penalty), np.inf),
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
