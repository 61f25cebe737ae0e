"""The one place that knows how the flat vector of variables is laid out."""

from functools import cached_property
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from quscp_dsl.core.arrays import Indices

T = TypeVar("T", bound=np.generic)


class IndexMap:
    """Variables go node by node, `width` to a node, and the free variables come last.

    `at_boundaries` are the variables at the ends of phases that the functions of the ends take.
    """

    def __init__(self, nodes: int, width: int, frees: int, at_boundaries: Indices) -> None:
        self._shape, self.at_boundaries = (nodes, width), at_boundaries
        self.size = nodes * width + frees
        self.frees = slice(nodes * width, self.size)

    def at_nodes(self, vector: NDArray[T]) -> NDArray[T]:
        """(nodes, width): a view of the part of `vector` that belongs to the nodes."""
        return vector[: self.frees.start].reshape(self._shape)

    def joined(self, nodes: NDArray[T], frees: NDArray[T]) -> NDArray[T]:
        """The flat vector, from a (nodes, width) table and the free variables."""
        return np.concatenate([np.ravel(nodes), frees])

    def repeated(self, node: NDArray[T], frees: NDArray[T]) -> NDArray[T]:
        """The flat vector in which every node has the values `node`."""
        return self.joined(np.tile(node, self._shape[0]), frees)

    def node_indices(self) -> Indices:
        """(nodes, width): the place of each variable of each node."""
        return self.at_nodes(np.arange(self.size))

    @cached_property
    def free_indices(self) -> Indices:
        return np.arange(self.frees.start, self.size)

    @cached_property
    def end_indices(self) -> Indices:
        """The inputs of a function of the ends: first node, last node, frees, `at_boundaries`."""
        nodes = self.node_indices()
        return np.concatenate([nodes[0], nodes[-1], self.free_indices, self.at_boundaries])

    @cached_property
    def node_of(self) -> Indices:
        """(n,) each variable's node; -1 for a free variable."""
        nodes = np.arange(self._shape[0]).repeat(self._shape[1])
        return self.joined(nodes, np.full(len(self.free_indices), -1))
