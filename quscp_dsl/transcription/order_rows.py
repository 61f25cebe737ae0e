"""Path rows that keep moving break points in the order that their grid was made for."""

from collections.abc import Iterator

import numpy as np

from quscp_dsl.compiler.compiled import Block, Program, Statement
from quscp_dsl.core.arrays import Array, Indices, Mask
from quscp_dsl.transcription.between_nodes.tangents import Tangents
from quscp_dsl.transcription.events.anchors import Anchors, seen_from
from quscp_dsl.transcription.events.break_points import least_lengths
from quscp_dsl.transcription.events.grid import Grid
from quscp_dsl.transcription.events.settings import BREAKS


class OrderRows:
    """The time from each followed break point to the next must exceed a small least length.

    A row is needed only where the two move differently. `pairs` holds the index of the first of
    each such two, in `grid.followed`. A row uses only free variables, so it may stand at any node
    of its phase. The rows of a phase are dealt out over its nodes, filling the `blocks` in turn.
    """

    def __init__(self, grid: Grid, program: Program, holds_open: bool) -> None:
        """With `holds_open`, two break points that are close may come no closer."""
        self._grid, self._program, self.holds_open = grid, program, holds_open
        instance, points = grid.instance, grid.followed
        slopes = Anchors(instance, points.signals).slopes(grid.frees)
        differ = ~np.isclose(slopes[1:], slopes[:-1], 1e-9, 0.0).all(axis=1)
        self.pairs = np.flatnonzero(differ & grid.must_keep_order)
        least = least_lengths(points[:-1], points[1:]) * abs(grid.span)
        lengths = np.abs(np.diff(points.times))
        is_held = holds_open & (lengths < 2 * BREAKS.clearance * abs(grid.span))
        leasts = np.maximum(least + 8 * points.margins.max(), lengths * is_held)

        phases = grid.followed_phases[self.pairs]
        of_nodes = instance.phase_of(grid.mesh)
        nodes_in, pairs_in = (
            np.bincount(it, minlength=of_nodes[-1] + 1) for it in (of_nodes, phases)
        )
        statement = Statement("the order of the events in time", instance.model.time.location)
        block = Block("positive", 1, statement, instance.model.time.unit)
        self.blocks = [block] * int(np.ceil(pairs_in / nodes_in).max())
        # The tables below are (blocks, nodes). A place left over repeats a row of its phase,
        # which is not in force but shows the scaling a typical size.
        ranks = np.arange(len(of_nodes)) - of_nodes.searchsorted(of_nodes)
        ranks = ranks + np.outer(np.arange(len(self.blocks)), nodes_in[of_nodes])
        self._in_force, has_rows = ranks < pairs_in[of_nodes], pairs_in[of_nodes] > 0
        self._table = has_rows * (
            phases.searchsorted(of_nodes) + ranks % pairs_in[of_nodes].clip(1)
        )
        self._least = leasts[self.pairs][self._table]
        self._signals = [
            has_rows * seen_from(points.signals[:, self.pairs + step], phases)[:, self._table]
            for step in (0, 1)
        ]

    def pattern(self, tangents: Tangents) -> Array:
        pattern = np.zeros((len(self.blocks), tangents.path.kernel.inputs))
        pattern[:, self._program.width :] = 1.0
        return pattern

    def in_force(self, _: Mask) -> Mask:
        return self._in_force.T

    def of_pairs(self, by_node: Array) -> Array:
        """(pairs,) from values for (nodes, these rows)."""
        return by_node.T[self._in_force][self._table[self._in_force].argsort()]

    def value(self, _: Tangents, inputs: Array, fraction: Array) -> Array:
        frees = inputs[self._program.width :]
        lengths = [last.times(frees) - first.times(frees) for first, last in self._at(fraction)]
        return np.sign(self._grid.span) * np.array(lengths) - self._least[:, self._nodes(fraction)]

    def jacobian(self, _: Tangents, inputs: Array, fraction: Array) -> Array:
        own = slice(self._program.width, None)
        slopes = np.zeros((len(fraction), len(self.blocks), len(inputs)))
        for row, (first, last) in enumerate(self._at(fraction)):
            slopes[:, row, own] = last.slopes(inputs[own]) - first.slopes(inputs[own])
        return np.sign(self._grid.span) * slopes

    def hessian(self, _: Tangents, inputs: Array, fraction: Array, weights: Array) -> Array:
        own = slice(self._program.width, None)
        frees, total = inputs[own], np.zeros((len(fraction), len(inputs), len(inputs)))
        for weight, (first, last) in zip(weights, self._at(fraction), strict=True):
            total[:, own, own] += last.curvatures(frees, weight) - first.curvatures(frees, weight)
        return np.sign(self._grid.span) * total

    def _nodes(self, fraction: Array) -> Indices:
        mesh = self._grid.mesh
        return np.minimum(np.searchsorted(mesh, fraction), len(mesh) - 1)

    def _at(self, fraction: Array) -> Iterator[list[Anchors]]:
        """For each block, the earlier and the later anchors of the nodes at these fractions."""
        instance, nodes = self._grid.instance, self._nodes(fraction)
        for row in range(len(self.blocks)):
            yield [
                Anchors(instance, signals[:, row, nodes], self._program.anchor_time)
                for signals in self._signals
            ]
