"""One program of a model at given params, before any grid or scaling."""

from collections.abc import Iterator
from copy import copy

import numpy as np

from quscp_dsl.compiler.compiled import Block, Program
from quscp_dsl.compiler.instance import Instance
from quscp_dsl.core.arrays import Array, Mask
from quscp_dsl.core.holds import Holds
from quscp_dsl.core.index_map import IndexMap, NodeBlock
from quscp_dsl.kernels.function import Function
from quscp_dsl.transcription.between_nodes.extended_path import BetweenNodes, ExtendedPath
from quscp_dsl.transcription.between_nodes.tangents import Tangents
from quscp_dsl.transcription.rows import block_starts as block_starts
from quscp_dsl.transcription.trajectory import Trajectory, Values

_HELPER_DEPTH = 3  # helpers may stand for expressions in other helpers


class Formulation:
    """Vectors here run over the inputs of a function of one node: (node, frees), in SI."""

    def __init__(self, instance: Instance, program: Program) -> None:
        self.instance, self.program = instance, program
        self.rates = instance.function(program.rates)
        self.path = instance.function(program.path)
        self.base = self  # in its copies too: the one that belongs to no grid
        self.ends = instance.function(program.ends)
        self.holds = Holds(program.holds)
        self.between = BetweenNodes()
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
        return self.path.in_force(in_force) if isinstance(self.path, ExtendedPath) else in_force

    def held_between(self, between: BetweenNodes, mesh: Array) -> "Formulation":
        """With rows that impose these limits between the nodes of `mesh` too."""
        if not between:
            return self
        form, tangents = copy(self), Tangents(self.path, self.rates, self.program.states)
        form.path = ExtendedPath(self.instance, self.program, tangents, between, mesh)
        form.program, form.between = form.path.program, between
        return form

    def index_map(self, nodes: int) -> IndexMap:
        return IndexMap([NodeBlock(nodes, self.program.width)], self.program.frees)

    def span_slopes(self, frees: Array, sizes: Array) -> Array:
        """How fast each of the user's frees lengthens the span, as a share of the span."""
        nudges = 1e-6 * sizes[:, None] * np.eye(len(frees), len(frees) + 1)
        first, last = self.instance.span(frees[:, None] + nudges)
        spans = np.abs(last - first)
        return np.nan_to_num((spans[:-1] / spans[-1] - 1) / (1e-6 * sizes), posinf=0.0, neginf=0.0)

    def completed(self, trajectory: Trajectory, all_frees: Array | None = None) -> Values:
        """The trajectory with rough running integrals, and helpers at what they stand for.

        `all_frees` gives the helper frees too, where the trajectory is only a part of the span.
        """
        program, mesh = self.program, trajectory.mesh
        values = Values(np.zeros((len(mesh), program.width)), np.zeros(program.frees))
        own = program.flowing + self.user_controls
        values.nodes[:, : program.states] = trajectory.states
        values.nodes[:, program.flowing : own] = trajectory.controls
        values.frees[: self.user_frees] = trajectory.frees
        helpers = program.helper_controls.outputs + program.helper_frees.outputs
        for _ in range(_HELPER_DEPTH if helpers else 1):
            if helpers:
                controls = self.instance.function(program.helper_controls).value(
                    values.at_nodes, mesh
                )
                frees = self.instance.function(program.helper_frees).value(values.at_ends)
                values.nodes[:, own:] = np.nan_to_num(controls.T, posinf=0.0)
                if all_frees is not None:
                    frees = all_frees[self.user_frees :]
                values.frees[self.user_frees :] = np.nan_to_num(frees, posinf=0.0, neginf=0.0)
            if program.integrals:
                rates = self.rates.value(values.at_nodes, mesh)[program.states :].T
                rates = np.nan_to_num(rates, posinf=0.0, neginf=0.0)
                areas = (rates[1:] + rates[:-1]) * np.diff(mesh)[:, None] / 2
                values.nodes[1:, program.states : program.flowing] = np.cumsum(areas, axis=0)
        return values

    def trajectory(self, values: Values, mesh: Array) -> Trajectory:
        program = self.program
        controls = values.nodes[:, program.flowing : program.flowing + self.user_controls]
        states = values.nodes[:, : program.states]
        return Trajectory(mesh, states, controls, values.frees[: self.user_frees])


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
