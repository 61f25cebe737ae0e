"""The nonlinear program on a grid, by multiple shooting and in scaled variables y:

    minimise cost(y)   subject to   rows(y) in cones,   lower <= y <= upper.

y holds each node's states, running integrals and controls, and then the free variables. The rows
are the defects x[k+1] - flow(x[k], u[k], u[k+1], p) of each segment, the path rows at each node,
and the rows at the ends. Each variable and each row is divided by its scale.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from quscp_dsl.compiler.compiled import Block
from quscp_dsl.core.arrays import Array, Mask
from quscp_dsl.core.layout import CONTROL, FREE, INTEGRAL, STATE, Layout
from quscp_dsl.integrators.factory import make_propagator
from quscp_dsl.integrators.propagator import MOST_STEPS, Propagation
from quscp_dsl.transcription.between_nodes.smoothing import Smoothing
from quscp_dsl.transcription.formulation import Formulation
from quscp_dsl.transcription.jumps import Jumps
from quscp_dsl.transcription.local_frees import local_form
from quscp_dsl.transcription.rows import block_starts, order_rows
from quscp_dsl.transcription.samples import Legs, SampleSums
from quscp_dsl.transcription.scaling.probes import ends_probes, node_probes
from quscp_dsl.transcription.scaling.scales import Scales
from quscp_dsl.transcription.trajectory import Trajectory, Values

_ROUNDING = 4 * np.finfo(float).eps
_ROUGH = 1e-3  # a scaled error of integration
_NEGLIGIBLE = 1e-10  # of a row's scale


@dataclass(frozen=True)
class Evaluation:
    """The cost and the rows at one point."""

    point: Array  # (n,) scaled, with the running integrals made exact
    values: Values  # the same in SI
    propagation: Propagation
    cost: float
    rows: Array  # (m,)
    violations: Array  # (m,)
    legs: Legs | None = None  # to the samples, if there are any

    @cached_property
    def is_finite(self) -> bool:
        return math.isfinite(self.cost + self.violations.sum())

    @cached_property
    def violation(self) -> float:
        return float(self.violations.max())


@dataclass(frozen=True)
class Restrictions:
    """What a stage asks for beyond the model."""

    pin_final: bool = False  # fixed final values become pinned variables, as initial ones do
    on_nonsmooth: Mask | None = None  # (nodes, path rows): where such terms are held at zero


class Problem:
    """One program on one grid, in one set of scales."""

    def __init__(
        self,
        form: Formulation,
        mesh: Array,
        scales: Scales,
        around: Values,
        restrictions: Restrictions,
        tolerance: float = 1e-10,
    ) -> None:
        """`around` is a guess or an earlier solution. Stiffness is judged there, and so is the size
        below which the argument of a `norm` or a root counts as zero. `tolerance` is that of the
        integrator, in scaled states.
        """
        self.form, self.program, self.mesh, self.scales = form, form.program, mesh, scales
        self.restrictions = restrictions
        self.segments, self.lengths = len(mesh) - 1, np.diff(mesh)
        self.index = form.index_map(mesh)
        of_nodes = scales.at_nodes(len(mesh), self.program.width)
        self.scale = self.index.joined(of_nodes, scales.variables[self.program.width :])
        inputs, fractions, probes = node_probes(form, around, mesh, scales.variables)
        self.path = form.path.calibrated(probes, fractions)
        self.ends = form.ends.calibrated(
            ends_probes(form, around, self.scale[self.index.end_indices])[1], 0.0
        )
        self.rates = form.rates.calibrated(probes, fractions)
        propagator = make_propagator(
            local_form(self.rates),
            form.holds,
            self.program.states,
            tolerance * of_nodes[:, : self.program.flowing].min(axis=0),
            form.local_frees.inputs(inputs, fractions),
            fractions,
            self.lengths.mean(),
        )
        self.propagator = form.local_frees.propagator(propagator)
        self.sums = SampleSums(form, mesh, self.propagator, around.frees) if form.samples else None
        self.jumps = Jumps(form, mesh, probes, fractions) if form.jumps else None
        weights = form.between.smoothing
        self.smoothing = Smoothing(weights, mesh, self.program.flowing) if weights else None
        lower, upper = self.spread(form.lower), self.spread(form.upper)
        for bounds in (lower, upper):
            form.pin_absent_controls(self.index.at_nodes(bounds), mesh)
        at_ends = self._pin_ends(lower, upper, around)
        self.order = order_rows(self.program, self.segments, self._path_rows(around), at_ends)
        self.cones = self.order.cones
        flowing = of_nodes[1:, : self.program.flowing].ravel()
        computed = np.concatenate([flowing, np.tile(scales.path, len(mesh)), scales.ends])
        self.row_scale = computed[self.order.picked]
        self._rounding = self._row_rounding(around)
        self.layout = self._layout(lower / self.scale, upper / self.scale)

    def spread(self, vector: Array) -> Array:
        """A vector over (node, frees) as one over all variables."""
        width = self.program.width
        return self.index.repeated(vector[:width], vector[width:])

    def point(self, values: Values) -> Array:
        """The scaled variables for these values, clipped to their bounds."""
        scaled = self.index.joined(values.nodes, values.frees) / self.scale
        return np.clip(scaled, self.layout.lower, self.layout.upper)

    def values(self, point: Array) -> Values:
        """The variables of a scaled point, in SI."""
        unscaled = point * self.scale
        return Values(
            self.index.at_nodes(unscaled), unscaled[self.index.frees], self.index.at_boundaries
        )

    def trajectory(self, point: Array) -> Trajectory:
        return self.form.trajectory(self.values(point), self.mesh)

    def evaluate(self, point: Array, most_steps: int = MOST_STEPS) -> Evaluation:
        """The cost and the rows at `point`, with at most `most_steps` of the integrator in a
        segment.

        The running integrals are first replaced by what the other variables make them, so their
        defects are always zero.
        """
        program, values = self.program, self.values(point)
        nodes, flowing = values.nodes, program.flowing
        running = slice(program.states, flowing)
        nodes[:, running] = 0.0
        propagator, grid = self.propagator, self.form.grid
        if grid and grid.is_out_of_order(values.frees[: self.form.user_frees]):
            # Jumps then lie inside segments and cost many steps, at a point that is infeasible.
            rough = _ROUGH * self.scales.variables[:flowing]
            propagator = replace(propagator, tolerance=np.maximum(propagator.tolerance, rough))
        propagation = propagator.propagate(
            nodes[:-1], nodes[1:, flowing:], values.frees, self.mesh[:-1], self.lengths, most_steps
        )
        legs = self.sums.added_to(propagation.ends, values, most_steps) if self.sums else None
        if self.jumps:
            self.jumps.add_to(propagation.ends, values)
        defects = nodes[1:, :flowing] - propagation.ends
        if program.integrals:
            defects[:, running] = 0.0
            nodes[1:, running] = np.cumsum(propagation.ends[:, running], axis=0)
            point = self.index.joined(nodes, values.frees) / self.scale
        path = self.path.value(values.at_nodes, self.mesh)
        ends = self.ends.value(values.at_ends)
        computed = np.concatenate([defects.ravel(), path.T.ravel(), ends[1:]])
        rows = computed[self.order.picked] / self.row_scale
        if self._rounding is not None:
            rows[np.abs(rows) <= self._rounding] = 0.0
        cost = float(ends[0]) + (self.smoothing.cost(nodes) if self.smoothing else 0.0)
        cost /= self.scales.cost
        return Evaluation(point, values, propagation, cost, rows, self.cones.violations(rows), legs)

    def by_family(self, row_values: Array) -> tuple[Array, Array, Array]:
        """A vector over the rows as (segments, flowing), (nodes, path rows) and (end rows,)."""
        order = self.order
        computed = np.zeros(order.computed)
        computed[order.picked] = row_values
        defects = computed[: order.path_start].reshape(self.segments, -1)
        path = computed[order.path_start : order.ends_start].reshape(len(self.mesh), -1)
        return defects, path, computed[order.ends_start :]

    def _row_rounding(self, around: Values) -> Array | None:
        """(m,) each row's error from the rounding of its variables; None if all are negligible.

        The error matters when a state moves by little from a large value. No step can remove it, so
        a residual below it counts as zero.
        """
        sizes = np.abs(around.at_nodes).max(axis=1)
        if _ROUNDING * (sizes / self.scales.variables).max() < _NEGLIGIBLE:
            return None
        path = self.path.slope_sizes(around.at_nodes, self.mesh, sizes).T
        ends = np.abs(self.ends.dense_jacobian(around.at_ends)[1:] * around.at_ends).sum(axis=1)
        defects = np.abs(around.nodes[1:, : self.program.flowing])
        computed = np.nan_to_num(np.concatenate([defects.ravel(), path.ravel(), ends]), posinf=0.0)
        return _ROUNDING * computed[self.order.picked] / self.row_scale

    def _pin_ends(self, lower: Array, upper: Array, around: Values) -> Mask:
        """Set equal bounds on each variable that an end row fixes. Returns the end rows still
        needed.
        """
        program, variables = self.program, self.index.end_indices
        lower[program.states : program.flowing] = upper[program.states : program.flowing] = 0.0
        kept = _can_bind(self.ends.value(around.at_ends)[1:], program.end_blocks, self.form)
        self.pinning: dict[int, int] = {}  # end row -> variable
        for row, (index, value) in self.form.fixing.items():
            variable = variables[index]
            wanted = index < program.width or self.restrictions.pin_final
            if wanted and lower[variable] <= value <= upper[variable]:
                lower[variable] = upper[variable] = value
                kept[row] = False
                self.pinning[row] = variable
        return kept

    def _path_rows(self, around: Values) -> Mask:
        """(nodes, path rows): which path rows are imposed at each node."""
        rows = self.path.value(around.at_nodes, self.mesh).min(axis=1)
        kept = np.tile(_can_bind(rows, self.program.path_blocks, self.form), (len(self.mesh), 1))
        on_nonsmooth = self.restrictions.on_nonsmooth
        for start, block in block_starts(self.program.path_blocks):
            if block.is_nonsmooth:
                kept[:, start] = False if on_nonsmooth is None else on_nonsmooth[:, start]
        return kept & self.form.rows_in_force(self.mesh)

    def _layout(self, lower: Array, upper: Array) -> Layout:
        program, model = self.program, self.form.instance.model

        def named(quantities: tuple, count: int, helper: str) -> list[str]:
            names = [name for quantity in quantities for name in quantity.component_names]
            return names + [f"{helper}#{i}" for i in range(count - len(names))]

        node_names = named(model.states, program.flowing, "integral")
        node_names += named(model.controls, program.controls, "slack")
        counts = [program.states, program.integrals, program.controls, program.frees]
        kinds = self.spread(np.repeat([STATE, INTEGRAL, CONTROL, FREE], counts))

        return Layout(
            self.segments,
            program.flowing,
            tuple(node_names),
            tuple(named(model.frees, program.frees, "helper")),
            kinds.astype(np.intp),
            self.index.node_of,
            lower,
            upper,
            self.order.kinds,
            self.order.nodes,
        )


def _can_bind(rows: Array, blocks: tuple[Block, ...], form: Formulation) -> Mask:
    """Which rows are constraints. An inequality whose limit a param has set to infinity is none."""
    kept = np.ones(len(rows), dtype=bool)
    if np.isinf(form.instance.constants).any():
        for start, block in block_starts(blocks):
            kept[start] = block.cone == "zero" or rows[start] != np.inf
    return kept
