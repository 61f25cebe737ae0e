"""An estimate of the objective's discretisation error, without solving on a finer grid.

At a continuous optimum the controls minimise the Hamiltonian H = costates · rates at every moment,
within limits that hold at every moment (Pontryagin's principle). On a grid both are true only on
average. To first order, the objective's error has two parts:

    fall      = ∫ H(u) - min over allowed v of H(v) dt
    by_limits = ∫ Σ multiplier · min(slack, 0) dt

The first is lost by the controls' restricted shape. The second is gained by breaking limits between
the nodes. The estimate is a duality gap, and so tends to be too high.

Costates are cubic between the nodes, and a multiplier is spread over the segments beside its node.
The minimum of H is sought among a few candidates: shares of a Newton step that keeps the active
limits, and the controls of nearby nodes. The latter find the loss at a switch.
"""

from dataclasses import dataclass

import numpy as np

from quscp_dsl.core.arrays import Array
from quscp_dsl.core.holds import locate
from quscp_dsl.engine.mesh.settings import GAP
from quscp_dsl.engine.optimality import lagrangian_gradient
from quscp_dsl.engine.stages.state import SolverState
from quscp_dsl.kernels.function import Function
from quscp_dsl.transcription.continuous.dense_output import DenseOutput
from quscp_dsl.transcription.duals import Duals
from quscp_dsl.transcription.events.grid import carries_a_jump
from quscp_dsl.transcription.events.phases import crossing_segments
from quscp_dsl.transcription.rows import block_starts
from quscp_dsl.transcription.trajectory import interpolated, node_weights


@dataclass(frozen=True)
class Gap:
    """The objective's error in SI, piece by piece of the span."""

    fractions: Array  # of the span, at each piece's middle
    widths: Array
    errors: Array
    # The estimate for the whole span. It is not the sum of `errors`, because gains from violations
    # and losses from the controls have opposite signs.
    total: float


def duality_gap(state: SolverState, mesh: Array, dense: DenseOutput) -> Gap:
    """The estimate for a converged `state`, whose nodes are at `mesh` and whose path is `dense`."""
    problem, pieces = state.problem, dense.pieces(1 / (GAP.samples * state.problem.segments))
    pieces = pieces[~carries_a_jump(problem.form.instance, mesh)[dense.segments[pieces.steps]]]
    fractions, states = dense.fractions(pieces), dense.inputs(pieces)[: dense.states]
    moments = _Moments(state, np.interp(fractions, mesh, problem.mesh), states)
    stretch = (problem.lengths / np.diff(mesh))[dense.segments[pieces.steps]]
    losses = np.stack(moments.losses()) * dense.widths(pieces) * stretch
    losses = np.nan_to_num(losses, posinf=0.0, neginf=0.0)
    fall, by_limits = losses.sum(axis=1)
    total = float(max(fall + max(by_limits, 0.0), -GAP.violation_weight * by_limits))
    return Gap(fractions, dense.widths(pieces), np.abs(losses).sum(axis=0), total)


class _Moments:
    """The solution and its multipliers at many moments, which are the last axis of each array."""

    def __init__(self, state: SolverState, fractions: Array, states: Array) -> None:
        problem, values = state.problem, state.evaluation.values
        program, mesh = problem.program, problem.mesh
        self._state, self._fractions = state, fractions
        self._rates = problem.rates
        self._path = problem.form.own_path.calibrated(values.at_nodes, mesh)
        self._controls = slice(program.flowing, program.width)
        self._segments, self._shares = locate(fractions, mesh)
        self._inputs = interpolated(fractions, mesh, values.at_nodes.T).T.copy()
        self._inputs[: len(states)] = states
        own = problem.form.holds.sample(fractions, mesh, values.nodes[:, self._controls])
        self._inputs[self._controls] = own.T
        duals = Duals.of(problem, state.rule.multipliers)
        self._costates = self._costates_from(duals.defects)
        every = block_starts(problem.form.base.program.path_blocks)
        blocks = [(start, block) for start, block in every if not block.is_nonsmooth]
        self._heads = np.array([start for start, _ in blocks], dtype=np.intp)
        self._cones = [
            (number, slice(start + 1, start + block.size))
            for number, (start, block) in enumerate(blocks)
            if block.cone == "norm"
        ]
        self._is_equality = np.array([block.cone == "zero" for _, block in blocks], bool)[:, None]
        self._row_scales = problem.scales.path[self._heads, None]
        self._prices = self._density(duals.path[:, self._heads])
        in_force = problem.form.rows_in_force(mesh)[:, self._heads].T
        self._applies = in_force[:, self._segments] & in_force[:, self._segments + 1]
        at_nodes = self._slacks(self._path.value(values.at_nodes, mesh)) / self._row_scales
        tight = (np.abs(at_nodes) < GAP.active) & (duals.path[:, self._heads].T != 0)
        self._is_active = tight[:, self._segments] & tight[:, self._segments + 1]

    def losses(self) -> tuple[Array, Array]:
        """Per unit of the span's fraction: the loss by the controls, and that by the limits."""
        rows = self._path.value(self._inputs, self._fractions)
        slacks, slopes = self._slacks(rows), self._by_controls(self._path)
        normals = slopes[:, self._heads]
        for number, tail in self._cones:
            normals[:, number] -= np.einsum("rk,krc->kc", _unit(rows[tail]), slopes[:, tail])
        # Slack shows in the Hamiltonian's fall. A violation makes the objective too good.
        unpaid = np.where(self._is_equality, slacks, np.minimum(slacks, 0.0))
        by_limits = np.nan_to_num(self._prices * unpaid).sum(axis=0) + self._on_ranges()
        if self._controls.stop == self._controls.start:
            return 0 * by_limits, by_limits
        return self._fall(self._newton_step(rows, slacks, slopes, normals)), by_limits

    def _costates_from(self, arriving: Array) -> Array:
        """(flowing, moments) costates, interpolated from those `arriving` at the end of each
        segment.
        """
        problem, rates = self._state.problem, self._rates
        flowing, lengths = problem.program.flowing, problem.lengths
        transitions = self._state.linearisation.sensitivity.matrices[:, :, :flowing]
        leaving, arriving = np.einsum("ki,kij->jk", arriving, transitions), arriving.T
        entries = rates.jacobian(self._state.evaluation.values.at_nodes, problem.mesh)
        gather = 1.0 * (np.arange(flowing)[:, None] == rates.jacobian_columns)
        rise = arriving - leaving
        first = -lengths * (gather @ (entries[:, :-1] * leaving[rates.jacobian_rows])) - rise
        last = -lengths * (gather @ (entries[:, 1:] * arriving[rates.jacobian_rows])) - rise
        # Where the dynamics are stiff, the slope at a node says nothing about the segment.
        fastest = np.abs(entries[rates.jacobian_rows == rates.jacobian_columns]).max(0, initial=0.0)
        is_mild = np.maximum(fastest[:-1], fastest[1:]) * lengths < GAP.stiff
        jumps = np.pad(leaving[:, 1:] - arriving[:, :-1], ((0, 0), (1, 1)))
        crossing = crossing_segments(problem.form.instance, problem.mesh)
        jumps[:, crossing] = jumps[:, crossing + 1] = 0.0  # conditions at a boundary are not spread
        jumps /= 2 * node_weights(problem.mesh)
        k, s = self._segments, self._shares
        bend = is_mild[k] * s * (1 - s) * ((1 - s) * first[:, k] - s * last[:, k])
        spread = lengths[k] * (s**2 * jumps[:, k + 1] - (1 - s) ** 2 * jumps[:, k])
        return leaving[:, k] + s * rise[:, k] + np.nan_to_num(bend) + spread

    def _density(self, multipliers: Array) -> Array:
        """(rows, moments): nodal multipliers as densities per unit of the span, interpolated."""
        mesh = self._state.problem.mesh
        return interpolated(self._fractions, mesh, multipliers / node_weights(mesh)[:, None]).T

    def _slacks(self, rows: Array) -> Array:
        slacks = rows[self._heads]
        for number, tail in self._cones:
            slacks[number] -= np.linalg.norm(rows[tail], axis=0)
        return slacks

    def _violations(self, slacks: Array) -> Array:
        is_equality = self._is_equality.reshape(-1, *[1] * (slacks.ndim - 1))
        return np.where(is_equality, np.abs(slacks), np.maximum(-slacks, 0.0))

    def _on_ranges(self) -> Array:
        """The multipliers of the states' ranges, times their violations."""
        state, problem = self._state, self._state.problem
        count, form, by_node = problem.program.states, problem.form, problem.index.at_nodes
        slope = lagrangian_gradient(state.linearisation, state.rule.multipliers)
        prices = by_node(slope * problem.scales.cost / problem.scale)[:, :count]
        prices[[0, -1]] = 0.0  # the first and last multipliers belong to the end conditions
        at_nodes, near = state.evaluation.values.nodes[:, :count], by_node(problem.scale)[:, :count]
        losses = np.zeros(len(self._fractions))
        for sign, bounds in ((1, form.lower[:count]), (-1, form.upper[:count])):
            held = np.abs(at_nodes - bounds) < GAP.active * near
            if (own := np.flatnonzero(held[1:-1].any(axis=0))).size:
                distances = np.minimum(sign * (self._inputs[own] - bounds[own, None]), 0.0)
                losses += (self._density(np.abs(prices * held)[:, own]) * distances).sum(axis=0)
        return losses

    def _by_controls(self, function: Function) -> Array:
        """(moments, outputs, controls): derivatives by the scaled controls."""
        first, scales = self._controls.start, self._state.problem.scales.variables
        rows, columns = function.jacobian_rows, function.jacobian_columns
        own = (columns >= first) & (columns < self._controls.stop)
        slopes = np.zeros(
            (len(self._fractions), function.kernel.outputs, self._controls.stop - first)
        )
        entries = function.jacobian(self._inputs, self._fractions)[own].T * scales[columns[own]]
        slopes[:, rows[own], columns[own] - first] = np.nan_to_num(entries, posinf=0.0, neginf=0.0)
        return slopes

    def _curvature(self, function: Function, weights: Array) -> Array:
        """(moments, controls, controls): the Hessian of `weights · function`, likewise."""
        first, scales = self._controls.start, self._state.problem.scales.variables
        rows, columns = function.hessian_rows, function.hessian_columns
        own = (columns >= first) & (rows < self._controls.stop)
        curvature = np.zeros((len(self._fractions), *[self._controls.stop - first] * 2))
        if own.any():
            entries = function.hessian(self._inputs, self._fractions, weights)[own].T
            entries = entries * scales[rows[own]] * scales[columns[own]]
            rows, columns = rows[own] - first, columns[own] - first
            curvature[:, rows, columns] = curvature[:, columns, rows] = entries
        return curvature

    def _newton_step(self, rows: Array, slacks: Array, slopes: Array, normals: Array) -> Array:
        """(controls, moments) in SI. No step is longer than the controls' scales."""
        problem, prices = self._state.problem, self._prices * self._is_active
        gradient = np.einsum("rk,krc->kc", self._costates, self._by_controls(self._rates))
        hessian, weights = self._curvature(self._rates, self._costates), np.zeros_like(rows)
        size = np.abs(gradient).sum(axis=1) + np.abs(hessian).sum(axis=(1, 2))
        stiffness = GAP.stiffening * np.nan_to_num(size, posinf=0.0)
        weights[self._heads] = prices
        for number, tail in self._cones:
            direction, length = _unit(rows[tail]), np.linalg.norm(rows[tail], axis=0)
            weights[tail] = -prices[number] * direction
            along = np.einsum("rk,krc->kc", direction, slopes[:, tail])[:, None]
            across = slopes[:, tail] - direction.T[..., None] * along
            hessian += (prices[number] / length)[:, None, None] * (across.swapaxes(1, 2) @ across)
        hessian -= self._curvature(self._path, weights)
        squares = (normals**2).sum(axis=2)
        springs = np.where(squares > 0, stiffness[:, None] * self._is_active.T / squares, 0.0)
        gradient += np.einsum("kr,krc->kc", np.nan_to_num(springs * slacks.T) - prices.T, normals)
        hessian += normals.swapaxes(1, 2) @ (springs[..., None] * normals)
        own, scales = self._inputs[self._controls].T, problem.scales.variables[self._controls]
        least, most = problem.form.least[self._controls], problem.form.most[self._controls]
        free = np.where(gradient > 0, own - least, most - own) > GAP.active * scales
        hessian = np.nan_to_num(hessian * free[:, None] * free[..., None], posinf=0.0, neginf=0.0)
        curvatures, axes = np.linalg.eigh(hessian)
        along = np.einsum("kc,kca->ka", gradient * free, axes)
        lengths = -along / (np.abs(curvatures) + np.abs(along) + 1e-300)
        return (np.einsum("ka,kca->kc", lengths, axes) * scales).T

    def _fall(self, step: Array) -> Array:
        """How far the best candidate lowers the Hamiltonian, with violations paid for."""
        problem, controls = self._state.problem, self._controls
        nearby = np.clip(self._segments + np.arange(-1, 3)[:, None], 0, problem.segments)
        shares = np.array([0.0, *GAP.step_shares])[:, None]
        stepped = self._inputs[controls, None] + shares * step[:, None]
        least, most = (
            each[controls, None, None] for each in (problem.form.least, problem.form.most)
        )
        inputs = np.repeat(self._inputs[:, None], len(shares) + len(nearby), axis=1)
        of_nodes = self._state.evaluation.values.at_nodes[controls][:, nearby]
        inputs[controls] = np.clip(np.concatenate([stepped, of_nodes], axis=1), least, most)
        merit = (self._costates[:, None] * self._rates.value(inputs, self._fractions)).sum(axis=0)
        slacks = self._slacks(self._path.value(inputs, self._fractions))
        paid = np.where(self._is_equality[:, None], slacks, np.minimum(slacks, 0.0))
        broken = self._violations(slacks)
        worse = (broken - broken[:, :1]) * (self._applies / self._row_scales)[:, None]
        fines = np.abs(self._prices * self._row_scales)[:, None] * np.maximum(worse - GAP.slip, 0.0)
        merit += (fines - self._prices[:, None] * paid).sum(axis=0)
        merit[np.any(worse > GAP.largest_slip, axis=0)] = np.nan
        return merit[0] - np.fmin.reduce(merit)


def _unit(vectors: Array) -> Array:
    return vectors / (np.linalg.norm(vectors, axis=0) + 1e-300)
