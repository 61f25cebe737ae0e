"""The problem of one sequence of values, with the switching times as further variables.

The variables are w = (y, θ): the problem's own, and the shift of each switch that is not on a break
point. The nodes between two switches or break points move in proportion. The rows are the problem's
own, with these inequalities after its linear ones: the states' ranges, the dwell rules, and a least
length for each stretch between switches.

Derivatives by the nodes' times are central differences. A row depends on the times of two
neighbouring nodes at most, so every second node is shifted at once. The two nodes of a jump count
as one *instant*.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from quscp_dsl.core.arrays import Array, Indices, Mask
from quscp_dsl.core.layout import DEFECT, FREE, PATH, POINT
from quscp_dsl.engine.discrete.model.expansion import lagrangian_hessian
from quscp_dsl.engine.discrete.rules.dwell import dwells_at, runs
from quscp_dsl.engine.discrete.settings import TIMING
from quscp_dsl.engine.discrete.timing.timetable import Placed
from quscp_dsl.engine.mesh.node_times import on_break_points
from quscp_dsl.transcription.derivatives import Derivatives
from quscp_dsl.transcription.events.grid import carries_a_jump
from quscp_dsl.transcription.problem import Evaluation, Problem
from quscp_dsl.transcription.samples import SampleSums

_NUDGE = 1e-6  # of a scaled variable, for the derivatives of the dwell rules
_DWELL_WEIGHT = 10.0  # on a dwell's miss as a share of the span, so that it holds to its tolerance


@dataclass(frozen=True)
class TimedPoint:
    """The cost and the rows at w."""

    own: Evaluation
    variables: Array
    rows: Array
    violations: Array


def order_rows_of(problem: Problem) -> Mask:
    """(rows,) those that keep moving break points in their order, which follow the model's own."""
    order, own = problem.order, problem.form.base.program.path.outputs
    outputs = (order.picked - order.path_start) % max(problem.program.path.outputs, 1)
    return (order.kinds == PATH) & (outputs >= own)


class TimedProblem:
    """It moves the nodes of the problem of `placed` itself, which no one else may be using.

    Unless it `keeps_order`, free variables may take one break point past another. The problem is
    then only a smooth extension of the true one.

    Attributes:
        states: The variables that follow the dynamics.
        independent: The others that can move, with θ last.
        is_hard: (rows,) those that a subproblem may never break.
        added: Where the added inequalities are among the rows.
    """

    def __init__(self, placed: Placed, keeps_order: bool = True) -> None:
        self._decisions = decisions = placed.decisions
        self.problem = problem = decisions.problem
        self._derivatives, self._mesh, layout = Derivatives(problem), problem.mesh, problem.layout
        is_real = ~carries_a_jump(problem.form.instance, problem.mesh)
        self._instant_of = np.append(0, np.cumsum(is_real))
        self._is_fixed = np.bincount(self._instant_of, on_break_points(problem)) > 0
        self._hats, self._stretches, self._room = self._interpolation(placed.schedule)
        self.switches, self._size = self._hats.shape[1], len(placed.point)
        self.states = problem.index.node_indices()[1:, : problem.program.flowing].ravel()
        is_independent = (layout.lower < layout.upper) & ~decisions.is_discrete
        is_independent[self.states] = False
        self.independent = np.flatnonzero(np.append(is_independent, np.ones(self.switches)))
        self._floored, self._capped = decisions.bounded(self.states, placed.point)
        self._runs, self._dwell_times, self._dwell_signs = self._limited_runs(placed)

        count = len(self._floored) + len(self._capped) + len(self._dwell_times) + len(self._room)
        self._ignored = order_rows_of(problem) & (not keeps_order)
        self.added = slice(problem.cones.linear, problem.cones.linear + count)
        self.cones = replace(problem.cones, inequalities=problem.cones.inequalities + count)
        self.layout = replace(
            layout,
            free_names=(*layout.free_names, *(f"switch#{k}" for k in range(self.switches))),
            kinds=np.append(layout.kinds, np.full(self.switches, FREE)),
            nodes=np.append(layout.nodes, np.full(self.switches, -1)),
            lower=np.append(layout.lower, np.full(self.switches, -np.inf)),
            upper=np.append(layout.upper, np.full(self.switches, np.inf)),
            row_kinds=self.with_added(layout.row_kinds, np.full(count, POINT)),
            row_nodes=self.with_added(layout.row_nodes, np.full(count, -1)),
        )
        places = np.arange(len(self.layout.row_kinds))
        self.is_hard = (self.added.stop - len(self._room) <= places) & (places < self.added.stop)
        is_running = places % layout.defects >= problem.program.states
        self.is_hard |= (self.layout.row_kinds == DEFECT) & is_running

    def with_added(self, own: np.ndarray, added: np.ndarray) -> np.ndarray:
        """A vector over all rows, from one over the problem's own and one over the added."""
        return np.insert(own, self.added.start, added)

    def evaluate(self, variables: Array) -> TimedPoint:
        """It leaves the problem's nodes where `variables` put them."""
        point, shifts = np.split(variables, [self._size])
        self._move_nodes(self._hats @ shifts)
        own, layout = self.problem.evaluate(point), self.problem.layout
        added = [
            (own.point - layout.lower)[self._floored],
            (layout.upper - own.point)[self._capped],
            self._dwell_rows(point),
            self._room + self._stretches @ shifts,
        ]
        rows = self.with_added(own.rows + self._ignored, np.concatenate(added))
        return TimedPoint(own, np.append(own.point, shifts), rows, self.cones.violations(rows))

    def expand(
        self, at: TimedPoint, multipliers: Array
    ) -> tuple[Array, sparse.csr_array, sparse.csr_array]:
        """The cost's gradient, the rows' Jacobian and the Lagrangian's Hessian, by w."""
        (point, shifts), own = (
            np.split(at.variables, [self._size]),
            np.delete(multipliers, self.added),
        )
        by_times, mixed, of_times = self._by_instants(at.own, self._hats @ shifts, own)
        of_dwells = self._dwell_slopes(at.variables)
        self._move_nodes(self._hats @ shifts)
        linearisation, hats = self._derivatives.linearise(at.own), self._hats
        rows = sparse.hstack([linearisation.rows, by_times @ hats], format="csr")
        ranges = sparse.eye_array(len(at.variables), format="csr")
        stretches = sparse.hstack(
            [sparse.csr_array((len(self._room), len(point))), self._stretches]
        )
        parts = [ranges[self._floored], -ranges[self._capped], of_dwells, stretches]
        first = self.added.start
        jacobian = sparse.vstack([rows[:first], *parts, rows[first:]], format="csr")
        blocks = [
            [lagrangian_hessian(self._derivatives, linearisation, own), mixed @ hats],
            [(mixed @ hats).T, hats.T @ of_times @ hats],
        ]
        gradient = np.append(linearisation.gradient, np.zeros(len(shifts)))
        return gradient, jacobian, sparse.block_array(blocks, format="csr")

    def _interpolation(self, schedule: Indices) -> tuple[sparse.csr_array, sparse.csr_array, Array]:
        """(instants, θ) shifts; (stretches, θ) changes of length; and how far each may shrink."""
        decisions, count = self._decisions, len(self._is_fixed)
        is_switch = np.zeros(count, dtype=bool)
        for track in (it for it in decisions.tracks if not it.variable.is_free):
            changes = track.segments[1:][np.diff(schedule[track.slots]) != 0]
            is_switch[self._instant_of[changes]] = True
        anchors, times = np.flatnonzero(is_switch | self._is_fixed), self._instants
        columns = np.eye(len(anchors))[:, ~self._is_fixed[anchors]]
        hats = np.array([np.interp(times, times[anchors], it) for it in columns.T])
        stretches = np.diff(columns, axis=0)
        shortest = np.minimum.reduceat(np.diff(times), anchors[:-1])
        room = np.diff(times[anchors]) * (1 - TIMING.shortest / shortest).clip(min=0)
        moves = stretches.any(axis=1)
        shifts = sparse.csr_array(TIMING.scale * hats.reshape(-1, count).T)
        return shifts, sparse.csr_array(stretches[moves]), room[moves] / TIMING.scale

    @property
    def _instants(self) -> Array:
        return self._mesh[np.append(np.diff(self._instant_of) > 0, True)]

    def _limited_runs(self, placed: Placed) -> tuple[Indices, Array, Array]:
        """For each run that a rule limits: its two nodes, the rule's time, and the row's factor."""
        found = []
        span = np.ptp(self._decisions.times(placed.point))
        for dwell in dwells_at(self._decisions, placed.point):
            own = placed.schedule[dwell.slots]
            begins, ends = (it[0] for it in runs(own[None]))
            is_limited = begins & (True if dwell.value is None else own == dwell.value)
            is_limited &= (ends < len(own)) | (not dwell.rule.is_least)  # the end may cut a run
            factor = _DWELL_WEIGHT / span * (1 if dwell.rule.is_least else -1)
            for slot in np.flatnonzero(is_limited & np.isfinite(dwell.time)):
                found.append((dwell.nodes[slot], dwell.nodes[ends[slot]], dwell.time, factor))
        table = np.reshape(found, (-1, 4))
        return table[:, :2].astype(np.intp), table[:, 2], table[:, 3]

    def _dwell_rows(self, point: Array) -> Array:
        if not len(self._runs):
            return np.zeros(0)
        lengths = np.abs(np.diff(self._decisions.times(point)[self._runs])[:, 0])
        return self._dwell_signs * (lengths - self._dwell_times)

    def _dwell_slopes(self, variables: Array) -> sparse.csr_array:
        def rows(moved: Array) -> Array:
            self._move_nodes(self._hats @ moved[self._size :])
            return self._dwell_rows(moved[: self._size])

        slopes = np.zeros((len(self._runs), len(variables)))
        if len(self._runs):
            here = rows(variables)
            for index in self.independent[self.layout.nodes[self.independent] < 0]:
                nudge = _NUDGE * (np.arange(len(variables)) == index)
                slopes[:, index] = (rows(variables + nudge) - here) / _NUDGE
        return sparse.csr_array(slopes)

    def _move_nodes(self, shifts: Array) -> None:
        """Put each instant this far from where it first was."""
        problem, mesh = self.problem, self._mesh + shifts[self._instant_of]
        problem.mesh, problem.lengths = mesh, np.diff(mesh)
        if grid := problem.form.grid:
            grid.mesh = mesh
            if problem.sums:
                problem.sums = SampleSums(problem.form, mesh, problem.propagator, grid.frees)

    def _by_instants(
        self, at: Evaluation, shifts: Array, multipliers: Array
    ) -> tuple[sparse.csr_array, sparse.csr_array, sparse.csr_array]:
        """By the instants' times τ: ∂rows/∂τ, and the Lagrangian's ∂²/∂y∂τ and ∂²/∂τ²."""
        problem, layout, count = self.problem, self.problem.layout, len(shifts)
        lengths = np.pad(np.diff(self._instants + shifts), 1, mode="edge")
        steps = np.minimum(np.minimum(lengths[:-1], lengths[1:]) / 5, TIMING.difference)
        moves = ~self._is_fixed & (abs(self._hats).sum(axis=1) > 0)
        first = self._instant_of[layout.row_nodes]
        last = self._instant_of[layout.row_nodes + (layout.row_kinds == DEFECT)]
        is_timed, defects = layout.row_kinds != POINT, slice(problem.order.path_start)

        def timed_parts(there: Evaluation) -> Array:
            rows = there.rows.copy()  # `evaluate` has closed the running integrals' defects
            rows[defects] = -there.propagation.ends.ravel() / problem.row_scale[defects]
            return rows * is_timed

        def shifted(by: Array) -> Evaluation:
            self._move_nodes(shifts + by)
            return problem.evaluate(at.point)

        jacobian = sparse.csr_array((len(first), count))
        mixed, diagonal = sparse.csr_array((len(at.point), count)), np.zeros(count)
        if not moves.any():
            return jacobian, mixed, sparse.csr_array((count, count))
        here, later = timed_parts(at), []
        for parity in (0, 1):
            own = steps * moves * (np.arange(count) % 2 == parity)
            instants = np.where(first % 2 == parity, first, last)
            rows = np.flatnonzero(is_timed & (own[instants] > 0))
            entries = 1 / own[instants[rows]], (rows, instants[rows])
            per_step = sparse.csr_array(entries, jacobian.shape)
            sides = [self._derivatives.linearise(shifted(it)) for it in (own, -own)]
            ahead, behind = (timed_parts(it.evaluation) for it in sides)
            jacobian += sparse.diags_array((ahead - behind) / 2) @ per_step
            weighted = sparse.diags_array(multipliers / 2) @ per_step
            mixed -= (sides[0].rows - sides[1].rows).T @ weighted
            diagonal -= (multipliers * (ahead - 2 * here + behind)) @ per_step.power(2)
            later.append(ahead)
        crossed = multipliers * (timed_parts(shifted(steps * moves)) - sum(later) + here)
        beside = -np.bincount(first[last > first], crossed[last > first], count)[:-1]
        beside *= moves[:-1] * moves[1:] / (steps[:-1] * steps[1:])
        of_times = sparse.diags_array([beside, diagonal, beside], offsets=(-1, 0, 1), format="csr")
        return jacobian, mixed, of_times
