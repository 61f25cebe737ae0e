"""One program of a model at given params, before any scaling.

A `Formulation` binds the program's kernels to the params, and converts between the user's variables
(a `Trajectory`) and the program's (`Values`), which add running integrals and helpers. `on_grid`
gives a copy that belongs to one grid, whose kernels follow that grid's break points.
"""

from collections.abc import Iterator
from copy import copy
from typing import NamedTuple

import numpy as np

from quscp_dsl.compiler.compiled import Block, Program
from quscp_dsl.compiler.instance import Instance
from quscp_dsl.core.arrays import Array, Indices, Mask
from quscp_dsl.core.holds import Hold, Holds
from quscp_dsl.core.index_map import IndexMap
from quscp_dsl.kernels.function import Function, Kernel
from quscp_dsl.kernels.signals import Signals, WithSignals
from quscp_dsl.transcription.between_nodes.corner_nodes import with_corner_nodes, with_room_for
from quscp_dsl.transcription.between_nodes.extended_path import (
    BetweenNodes,
    ExtendedPath,
    rows_between,
)
from quscp_dsl.transcription.between_nodes.tangents import Tangents
from quscp_dsl.transcription.events.grid import (
    Grid,
    at_following_node,
    at_preceding_node,
    carries_a_jump,
    plain_clock,
)
from quscp_dsl.transcription.events.phases import boundary_nodes
from quscp_dsl.transcription.events.segment_lengths import path_signals
from quscp_dsl.transcription.events.slopes import slopes_of
from quscp_dsl.transcription.local_frees import LocalFrees, local_form
from quscp_dsl.transcription.order_rows import OrderRows
from quscp_dsl.transcription.rows import block_starts
from quscp_dsl.transcription.trajectory import Trajectory, Values, interpolated

_HELPER_DEPTH = 3  # helpers may stand for expressions in other helpers


class RoughSample(NamedTuple):
    """A sum of samples, with `inputs` (node and frees, rows) at the `places` of its rows."""

    terms: Function
    local_frees: LocalFrees
    inputs: Array
    cells: Array
    places: Array

    def terms_at(self, inputs: Array) -> Array:
        """The terms at other inputs, which may hold several copies of the rows side by side."""
        copies = inputs.shape[1] // len(self.places)
        places, cells = np.tile(self.places, copies), np.tile(self.cells, copies)
        return self.terms.value(np.vstack([self.local_frees.inputs(inputs, places), cells]), places)


class Formulation:
    """Vectors here run over (node, frees), in SI.

    Attributes:
        rates: The rates per unit of the grid's coordinate. Like `path`, `jumps` and
            `helper_controls`, it is a function of (node, frees).
        of_user: The place in such a vector of each of the user's states, controls and frees.
        lower: The declared ranges, with `upper`.
        least: Those ranges narrowed by rows such as `u <= 3`, with `most`.
        first: (width,) the value that an equality fixes at the first node, or NaN. So is `last`.
    """

    def __init__(self, instance: Instance, program: Program, has_fixed_grid: bool = False) -> None:
        self.instance, self.program, self._has_fixed_grid = instance, program, has_fixed_grid
        self.base = self  # in its copies too: the one that belongs to no grid
        self.mesh = np.zeros(0)  # the nodes' coordinates, in a copy that belongs to a grid
        self.grid: Grid | None = None  # if the model has break points
        self.order: OrderRows | None = None  # if those move
        self.between = BetweenNodes()
        self.local_frees = LocalFrees(instance, program)
        self._bind(None if instance.model.events.anchor_time is None else plain_clock(instance))
        self.ends = instance.function(program.ends)
        self.jumps = self._of_node(program.jumps) if program.jumps else None
        self.holds = Holds(program.holds)
        in_problem = (it for it in instance.model.events.samples if it.is_in_problem)
        terms = map(instance.function, program.sample_terms)  # of a node's local frees
        self.samples = list(zip(in_problem, terms, strict=True))
        # How far narrow features move each state and integral, here and nearby. Nodes miss them.
        self.impulses = np.zeros((2, program.flowing))
        self.user_controls = instance.controls.stop - instance.controls.start
        self.user_frees = instance.frees.stop - instance.frees.start
        self.size = program.width + program.frees
        self.of_user = np.concatenate(
            [
                np.arange(program.states),
                program.flowing + np.arange(self.user_controls),
                program.width + np.arange(self.user_frees),
            ]
        )
        self.lower, self.upper = np.full(self.size, -np.inf), np.full(self.size, np.inf)
        self.lower[self.of_user], self.upper[self.of_user] = instance.lower, instance.upper
        self.declared_units = np.ones(self.size)
        for variable, place in instance.variables:
            self.declared_units[self.of_user[place]] = variable.unit.factor
        self._read_simple_rows()

    @property
    def solves_for_rates(self) -> bool:
        """Whether the rates come from solving equations, which mixes their rounding errors."""
        tape = self.program.rates.tape
        return bool(self.instance.model.equations or (tape and tape.solves_linear_system))

    @property
    def is_quadrature(self) -> Mask:
        """(flowing,) the running integrals, and the states on which no rate depends."""
        flowing = self.program.flowing
        return np.bincount(self.rates.jacobian_columns, minlength=flowing)[:flowing] == 0

    def _of_node(
        self, kernel: Kernel, signals: Signals | None = None, blocks: tuple[Block, ...] = ()
    ) -> Function:
        """A kernel of a node as a function of (node, frees)."""
        function = self.instance.function(kernel)
        function = WithSignals(function, signals) if signals else function
        return self.local_frees.of_all_frees(function, blocks)

    def _bind(self, signals: Signals | None, mesh: Array | None = None) -> None:
        self.rates = self._of_node(self.program.rates, signals)
        self.helper_controls = self._of_node(self.program.helper_controls, signals)
        signals = path_signals(self.program, signals, mesh)
        self.path = self._of_node(self.program.path, signals, self.program.path_blocks)
        self.own_path = self.path  # without the rows that a grid adds

    def _read_simple_rows(self) -> None:
        """Collect what rows such as `u <= 3` and `final x = 1` say of single variables."""
        width = self.program.width
        self.least, self.most = self.lower.copy(), self.upper.copy()  # bounds and such rows
        self.first, self.last = np.full(width, np.nan), np.full(width, np.nan)  # fixed ends
        self.fixing: dict[int, tuple[int, float]] = {}  # end row -> input and its value
        self.targets: list[tuple[int, float]] = []  # values that an end is compared with
        for _, block, index, value, slope in _simple(self.path, self.program.path_blocks, 0):
            self._narrow(index, value, slope, block)
        for row, block, index, value, slope in _simple(self.ends, self.program.end_blocks, 1):
            if index >= width + self.size:  # a value at a boundary
                if block.cone == "zero":
                    self.fixing[row] = (index, value)
                continue
            if index >= 2 * width:
                self._narrow(index - width, value, slope, block)
                continue
            self.targets.append((index % width, value))
            fixed = self.first if index < width else self.last
            if block.cone == "zero":
                self.fixing[row] = (index, value)
                if np.isnan(fixed[index % width]):
                    fixed[index % width] = value
        self.most = np.maximum(self.most, self.least)

    def _narrow(self, index: int, value: float, slope: float, block: Block) -> None:
        if slope > 0 or block.cone == "zero":
            self.least[index] = min(max(self.least[index], value), self.upper[index])
        if slope < 0 or block.cone == "zero":
            self.most[index] = min(self.most[index], value)

    def rows_in_force(self, mesh: Array) -> Mask:
        """(nodes, path rows): where each path row is imposed."""
        in_force = np.ones((len(mesh), self.base.program.path.outputs), dtype=bool)
        for start, block in block_starts(self.base.program.path_blocks):
            if block.window is not None:
                inside = self.grid.in_window(block.window)[:, None] if self.grid else False
                in_force[:, start : start + block.size] = inside
            if block.phases:
                inside = np.isin(self.instance.phase_of(mesh), block.phases)[:, None]
                in_force[:, start : start + block.size] &= inside
        path = local_form(self.path)
        return path.in_force(in_force) if isinstance(path, ExtendedPath) else in_force

    def pin_absent_controls(self, table: Array, mesh: Array) -> None:
        """Give each control in the (nodes, width) `table` one value in the phases that lack it."""
        for index, own in enumerate(self.program.control_phases, self.program.flowing):
            if own:
                is_absent = ~np.isin(self.instance.phase_of(mesh), own)
                table[is_absent, index] = np.clip(0.0, self.lower[index], self.upper[index])

    def on_grid(
        self,
        wanted: Array,
        frees: Array,
        between: BetweenNodes,
        holds_open: bool = False,
        keeps_nodes: bool = False,
    ) -> tuple["Formulation", Array]:
        """The formulation for one grid, and that grid: `wanted`, with nodes on the break points.

        `frees` place the break points, and `between` names the limits that gain rows. For
        `holds_open`, see `OrderRows`, and for `keeps_nodes`, `Grid`.
        """
        form, mesh = copy(self), with_room_for(between.corners, wanted)
        if self.instance.model.events:
            form.grid = Grid(self.instance, mesh, frees, self._has_fixed_grid, keeps_nodes)
            # A break point may have crowded out a corner's node.
            mesh = form.grid.mesh = with_corner_nodes(form.grid.mesh, between.corners)
        signals = form.grid.signals if form.grid and form.grid.has_signals else None
        if signals or self.program.has_held_slopes:
            form._bind(signals, mesh)
        added = rows_between(self.instance, self.program, between, mesh)
        if (
            form.grid
            and form.grid.moves
            and (order := OrderRows(form.grid, self.program, holds_open)).blocks
        ):
            form.order, added = order, [*added, order]
        if added:
            tangents = Tangents(local_form(form.path), local_form(form.rates), self.program.states)
            path = ExtendedPath(self.program, tangents, added)
            form.path, form.program = (
                self.local_frees.of_all_frees(path, path.program.path_blocks),
                path.program,
            )
        form.between, form.mesh = between, mesh
        return form, mesh

    def coordinates(self, trajectory: Trajectory) -> Array:
        """The nodes' places on this formulation's grid, which stay when break points move."""
        is_own = self.grid and len(self.grid.mesh) == len(trajectory.mesh)
        return self.grid.mesh if self.grid and is_own else trajectory.mesh

    def sample_places(self, frees: Array) -> list[Array]:
        """For each sum of samples, the coordinates of its rows on the grid.

        A grid places them at its own free variables, so `frees` matter only if there is no grid.
        """
        frees = self.grid.frees if self.grid else frees[: self.user_frees]
        places = []
        for sample, _ in self.samples:
            own = np.nan_to_num(self.instance.sample_fractions(sample, frees)).clip(0, 1)
            beside = at_following_node if sample.is_later else at_preceding_node
            places.append(beside(own, self.grid.mesh) if self.grid else own)
        return places

    def rough_samples(self, values: Values, mesh: Array) -> Iterator[RoughSample]:
        """For each sum, its terms with the variables linear between the nodes."""
        for (sample, terms), places in zip(
            self.samples, self.sample_places(values.frees), strict=True
        ):
            inputs = Values(interpolated(places, mesh, values.nodes), values.frees).at_nodes
            yield RoughSample(terms, self.local_frees, inputs, sample.cells, places)

    def index_map(self, mesh: Array) -> IndexMap:
        return IndexMap(
            len(mesh), self.program.width, self.program.frees, self._at_boundaries(mesh)
        )

    def _at_boundaries(self, mesh: Array) -> Indices:
        nodes, variables = boundary_nodes(self.instance, mesh)
        return nodes * self.program.width + self.of_user[variables]

    def with_time_sums(self, user_frees: Array) -> Array:
        """All the program's frees, along the first axis, with the other helpers at zero."""
        frees = np.zeros((self.program.frees, *user_frees.shape[1:]))
        frees[: self.user_frees] = user_frees
        if count := self.program.time_sums.outputs:
            frees[-count:] = self.instance.function(self.program.time_sums).value(user_frees)
        return frees

    def completed(self, trajectory: Trajectory) -> Values:
        """The program's variables for a trajectory.

        Running integrals are estimated by the trapezoidal rule, and each helper is set to the
        expression that it stands for.
        """
        program, mesh = self.program, self.coordinates(trajectory)
        frees = self.with_time_sums(trajectory.frees)
        values = Values(np.zeros((len(mesh), program.width)), frees, self._at_boundaries(mesh))
        own, slopes = program.flowing + self.user_controls, program.width - len(program.sloped)
        values.nodes[:, : program.states] = trajectory.states
        values.nodes[:, program.flowing : own] = trajectory.controls
        if program.sloped:
            values.nodes[:, slopes:] = slopes_of(self.instance, trajectory)
        helpers = program.helper_controls.outputs + program.helper_frees.outputs
        for _ in range(_HELPER_DEPTH if helpers else 1):
            if helpers:
                controls = self.helper_controls.value(values.at_nodes, mesh)
                frees = self.instance.function(program.helper_frees).value(values.at_ends)
                values.nodes[:, own:slopes] = np.nan_to_num(controls.T, posinf=0.0)
                frees = np.nan_to_num(frees, posinf=0.0, neginf=0.0)
                values.frees[self.user_frees :][: len(frees)] = frees
            self.pin_absent_controls(values.nodes, mesh)
            if program.integrals:
                self._fill_running(values, mesh)
        return values

    def _fill_running(self, values: Values, mesh: Array) -> None:
        program, nodes = self.program, values.nodes
        rates = self.rates.value(values.at_nodes, mesh)[program.states :].T
        rates = np.nan_to_num(rates, posinf=0.0, neginf=0.0)
        areas = (rates[1:] + rates[:-1]) * np.diff(mesh)[:, None] / 2
        nodes[1:, program.states : program.flowing] = np.cumsum(areas, axis=0)
        for number, sample in enumerate(self.rough_samples(values, mesh)):
            total = np.nan_to_num(sample.terms_at(sample.inputs), posinf=0, neginf=0).sum()
            nodes[:, program.sums.start + number] = total * mesh
        sloped = nodes[:, program.flowing + np.array(program.sloped, dtype=np.intp)]
        nodes[:, program.sums.stop : program.flowing] = sloped - sloped[0]

    def trajectory(self, values: Values, mesh: Array) -> Trajectory:
        """The user's variables, at their nodes' fractions of the span."""
        program, frees = self.program, values.frees[: self.user_frees]
        controls = values.nodes[:, program.flowing : program.flowing + self.user_controls]
        if Hold.ZERO_ORDER in program.holds[: self.user_controls]:
            # A held control's value is arbitrary at a node that no real segment follows.
            is_idle = np.append(carries_a_jump(self.instance, mesh), True)
            before = np.maximum.accumulate(np.arange(len(mesh)) * ~is_idle)
            is_held = np.array(program.holds[: self.user_controls]) == Hold.ZERO_ORDER
            controls = np.where(is_held, controls[before], controls)
        fractions = self.grid.fractions(frees) if self.grid else mesh
        return Trajectory(fractions, values.nodes[:, : program.states], controls, frees)


def _simple(
    function: Function, blocks: tuple[Block, ...], skipped: int
) -> Iterator[tuple[int, Block, int, float, float]]:
    """Each row `slope * (input - value)`: its number, block, input, value and slope."""
    inputs = np.zeros(function.kernel.inputs)
    values, jacobian = function.value(inputs), function.dense_jacobian(inputs)
    for row, block in block_starts(blocks):
        if block.variable is not None and not block.is_nonsmooth:
            slope = jacobian[row + skipped, block.variable]
            value = -values[row + skipped] / slope
            if np.isfinite(value):
                yield row, block, block.variable, float(value), float(slope)
