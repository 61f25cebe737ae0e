"""Path rows that keep moving break points in the order that their grid was made for."""

import numpy as np

from quscp_dsl.compiler.compiled import Block, Program, Statement
from quscp_dsl.core.arrays import Array, Indices, Mask
from quscp_dsl.transcription.between_nodes.tangents import Tangents
from quscp_dsl.transcription.events.anchors import Anchors
from quscp_dsl.transcription.events.grid import Grid
from quscp_dsl.transcription.events.settings import BREAKS


class OrderRows:
    """The time from each followed break point to the next, less a little, must be positive.

    These rows belong to no node. They are laid out over the nodes, `per_node` to each, and only
    where two break points move differently. `pairs` holds the first of each such two.
    """

    def __init__(self, grid: Grid, program: Program, holds_open: bool) -> None:
        """With `holds_open`, two break points that are close may come no closer."""
        self._grid, self._inputs = grid, program.width + program.frees
        self._frees = slice(program.width, program.width + len(grid.frees))
        signals, margins = grid.followed.signals, grid.followed.margins
        slopes = Anchors(grid.instance, signals).slopes(grid.frees)
        self.pairs = np.flatnonzero(~np.isclose(slopes[1:], slopes[:-1], 1e-9, 0.0).all(axis=1))
        least, lengths = BREAKS.least_piece * abs(grid.span), np.abs(np.diff(grid.followed.times))
        is_held = holds_open & (lengths < 2 * BREAKS.clearance * abs(grid.span))
        self._least = np.maximum(least + 8 * margins.max(), lengths * is_held)
        self.holds_open = holds_open
        per_node = -(-len(self.pairs) // len(grid.mesh))
        self._table = np.resize(self.pairs, (per_node, len(grid.mesh)))
        time = grid.instance.model.time
        statement = Statement("the order of the events in time", time.location)
        self.blocks = [Block("positive", 1, statement, time.unit)] * per_node

    def pattern(self, _: Tangents) -> Array:
        pattern = np.zeros((len(self.blocks), self._inputs))
        pattern[:, self._frees] = 1.0
        return pattern

    def in_force(self, _: Mask) -> Mask:
        return (np.arange(self._table.size) < len(self.pairs)).reshape(self._table.shape).T

    def of_pairs(self, by_node: Array) -> Array:
        """(pairs,) from values for (nodes, these rows)."""
        return by_node.T.ravel()[: len(self.pairs)]

    def value(self, _: Tangents, inputs: Array, fraction: Array) -> Array:
        frees, sign = inputs[self._frees], np.sign(self._grid.span)
        lengths = [last.times(frees) - first.times(frees) for first, last in self._at(fraction)]
        return sign * np.array(lengths) - self._least[self._firsts(fraction)]

    def jacobian(self, _: Tangents, inputs: Array, fraction: Array) -> Array:
        frees, slopes = (
            inputs[self._frees],
            np.zeros((len(fraction), len(self.blocks), len(inputs))),
        )
        for row, (first, last) in enumerate(self._at(fraction)):
            slopes[:, row, self._frees] = last.slopes(frees) - first.slopes(frees)
        return np.sign(self._grid.span) * slopes

    def hessian(self, _: Tangents, inputs: Array, fraction: Array, weights: Array) -> Array:
        frees, total = inputs[self._frees], np.zeros((len(fraction), len(inputs), len(inputs)))
        for own, (first, last) in zip(weights, self._at(fraction), strict=True):
            curved = last.curvatures(frees, own) - first.curvatures(frees, own)
            total[:, self._frees, self._frees] += curved
        return np.sign(self._grid.span) * total

    def _firsts(self, fraction: Array) -> Indices:
        mesh = self._grid.mesh
        return self._table[:, np.minimum(np.searchsorted(mesh, fraction), len(mesh) - 1)]

    def _at(self, fraction: Array) -> list[list[Anchors]]:
        grid = self._grid
        return [
            [Anchors(grid.instance, grid.followed.signals[:, firsts + step]) for step in (0, 1)]
            for firsts in self._firsts(fraction)
        ]
