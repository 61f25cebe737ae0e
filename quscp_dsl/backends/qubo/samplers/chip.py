"""A QPU's qubits, couplers and the ranges of its coefficients."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any

import dwave.graphs
import networkx as nx
import numpy as np
from numpy.typing import NDArray
from scipy import sparse

Indices = NDArray[np.intp]
Range = tuple[float, float]

# The ranges of Advantage, as in Ocean's own mock. The simulated Zephyr chip shares them.
IDEAL_RANGES = {"h_range": (-4, 4), "j_range": (-1, 1), "extended_j_range": (-2, 1)}


@dataclass(frozen=True, eq=False)
class Chip:
    graph: nx.Graph  # from dwave.graphs, with whole numbers for qubits
    properties: Mapping[str, Any]  # under the names that D-Wave's solvers use

    @property
    def topology(self) -> str:
        return str(self.graph.graph["family"])

    @property
    def name(self) -> str:
        return f"{self.topology.capitalize()} {self.graph.graph['rows']}"

    @property
    def field_range(self) -> Range:
        return tuple(self.properties["h_range"])

    @property
    def coupling_range(self) -> Range:
        return tuple(self.properties["j_range"])

    @property
    def extended_coupling_range(self) -> Range:
        return tuple(self.properties.get("extended_j_range", self.coupling_range))

    @cached_property
    def couplers(self) -> Indices:
        """(couplers, 2) qubits, the lower one first."""
        return np.sort(np.array(self.graph.edges, dtype=np.intp), axis=1)

    @cached_property
    def size(self) -> int:
        """One more than the highest qubit."""
        return int(max(self.graph)) + 1

    def couplers_among(self, qubits: Indices) -> tuple[Indices, Indices]:
        """The couplers within `qubits`: rows of `couplers`, and (k, 2) positions in `qubits`."""
        position = np.full(self.size, -1)
        position[qubits] = np.arange(len(qubits))
        ends = position[self.couplers]
        rows = np.flatnonzero((ends >= 0).all(axis=1))
        return rows, ends[rows]

    @cached_property
    def coupling_sums(self) -> tuple[sparse.csc_array, Range] | None:
        """Sums of couplings that the chip limits, as a (sums, couplers) matrix, and their range."""
        count = len(self.couplers)
        if limits := self.properties.get("per_group_coupling_range"):
            from dwave.system.coupling_groups import coupling_groups

            row_of = {(low, high): row for row, (low, high) in enumerate(self.couplers.tolist())}
            sums, rows = np.transpose(
                [
                    (number, row_of[min(coupler), max(coupler)])
                    for number, group in enumerate(coupling_groups(self.graph))
                    for coupler in group
                ]
            )
        elif limits := self.properties.get("per_qubit_coupling_range"):
            sums, rows = self.couplers.ravel(), np.repeat(np.arange(count), 2)
        else:
            return None
        shape = (sums.max() + 1, count)
        return sparse.csc_array((np.ones(len(rows)), (sums, rows)), shape=shape), tuple(limits)

    def positions(self) -> Mapping[int, Any]:
        """Each qubit's (x, y) in Ocean's drawing of the chip."""
        return getattr(dwave.graphs, f"{self.topology}_layout")(self.graph)


@cache
def ideal_chip(topology: str) -> Chip:
    """Pegasus 16 or Zephyr 12, with no broken qubit."""
    if topology == "zephyr":
        return Chip(dwave.graphs.zephyr_graph(12), IDEAL_RANGES)
    limits = {"per_qubit_coupling_range": (-18, 15)}
    return Chip(dwave.graphs.pegasus_graph(16), IDEAL_RANGES | limits)
