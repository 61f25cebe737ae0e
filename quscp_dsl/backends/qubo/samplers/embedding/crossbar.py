"""A chip seen as a crossbar: vertical and horizontal lines of qubits, coupled where they cross."""

import networkx as nx
import numpy as np
from dwave.graphs import pegasus_coordinates, zephyr_coordinates

from quscp_dsl.core.arrays import Array

BLOCKED = 30.0  # the price of a place without a working qubit; a free qubit costs 1


class Crossbar:
    """Lines are taken in bundles of `width`, which makes a square grid of `cells` by `cells`.

    An arm is a run of cells along one bundle. Its direction is 0 (vertical) or 1 (horizontal).
    """

    def __init__(self, graph: nx.Graph, width: int) -> None:
        self.missing = max(graph) + 1  # stands for every qubit that the chip lacks
        at = _qubits_at_crossings(graph, self.missing)
        self.cells = at.shape[1] // width
        used = self.cells * width
        margin = (at.shape[1] - used) // 2
        at = at[:, margin : margin + used, margin : margin + used]
        # (direction, bundle, line of the bundle, crossing) -> qubit
        self._at = at.reshape(2, self.cells, width, used)
        self._starts = (np.diff(self._at, prepend=-1) != 0) | (self._at == self.missing)
        self._width = width

    def arm(self, direction: int, bundle: int, first: int, last: int) -> np.ndarray:
        """(width, crossings) qubits, with repeats, on each line from cell `first` to `last`."""
        return self._at[direction, bundle, :, first * self._width : (last + 1) * self._width]

    def arm_prices(self, qubit_prices: Array) -> tuple[Array, Array]:
        """Two (2, bundles, cells) tables: an arm costs `through[last] - before[first]`."""
        prices = qubit_prices[self._at]
        running = (prices * self._starts).sum(axis=2).cumsum(axis=2)
        width = self._width
        before = running[..., ::width] - prices[..., ::width].sum(axis=2)
        return running[..., width - 1 :: width], before


def _qubits_at_crossings(graph: nx.Graph, missing: int) -> np.ndarray:
    """(direction, line, crossing line) -> qubit, over the lines that cross most others."""
    rows = graph.graph["rows"]
    if graph.graph["family"] == "pegasus":
        offsets = graph.graph["vertical_offsets"], graph.graph["horizontal_offsets"]
        at = np.full((2, 12 * rows, 12 * rows), missing)
        coordinates = pegasus_coordinates(rows)
        for qubit in graph:
            direction, tile, track, place = coordinates.linear_to_pegasus(qubit)
            start = 12 * place + offsets[direction][track]
            at[direction, 12 * tile + track, start : start + 12] = qubit
        return at[:, 2:-2, 2:-2]
    tile_lines = 2 * graph.graph["tile"]
    lines = tile_lines * (2 * rows + 1)
    at = np.full((2, lines, lines), missing)
    coordinates = zephyr_coordinates(rows, graph.graph["tile"])
    for qubit in graph:
        direction, tile, track, shift, place = coordinates.linear_to_zephyr(qubit)
        start = tile_lines * (2 * place + shift)
        line = tile_lines * tile + 2 * track + shift
        at[direction, line, start : start + 2 * tile_lines] = qubit
    return at
