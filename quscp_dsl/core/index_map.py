"""The one place that knows how the flat vector of variables is laid out."""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from quscp_dsl.core.arrays import Indices

T = TypeVar("T", bound=np.generic)


class NodeBlock(NamedTuple):
    """Consecutive nodes that hold the same variables."""

    nodes: int
    width: int


class IndexMap:
    """Variables go node by node, block after block, and the free variables come last.

    Blocks may differ in width. Every method that returns part of a vector returns a view.
    """

    def __init__(self, blocks: Sequence[NodeBlock], frees: int) -> None:
        self.blocks = tuple(blocks)
        self._starts = np.cumsum([0, *(block.nodes * block.width for block in blocks)]).tolist()
        self.size: int = self._starts[-1] + frees
        self.frees = slice(self._starts[-1], self.size)

    def at_nodes(self, vector: NDArray[T], block: int = 0) -> NDArray[T]:
        """(nodes, width): the part of `vector` that belongs to a block."""
        return vector[self._starts[block] : self._starts[block + 1]].reshape(self.blocks[block])

    def joined(self, tables: Sequence[NDArray[T]], frees: NDArray[T]) -> NDArray[T]:
        """The flat vector, from a (nodes, width) table for each block."""
        return np.concatenate([*(table.ravel() for table in tables), frees])

    def repeated(self, rows: Sequence[NDArray[T]], frees: NDArray[T]) -> NDArray[T]:
        """The flat vector in which every node of a block has that block's row."""
        pairs = zip(rows, self.blocks, strict=True)
        return self.joined([np.tile(row, block.nodes) for row, block in pairs], frees)

    def node_indices(self, block: int = 0) -> Indices:
        """(nodes, width): the place of each variable of a block."""
        return self.at_nodes(np.arange(self.size), block)

    @cached_property
    def free_indices(self) -> Indices:
        return np.arange(self.frees.start, self.size)

    @cached_property
    def end_indices(self) -> Indices:
        """The first node, the last node and the free variables."""
        last = self.node_indices(len(self.blocks) - 1)[-1]
        return np.concatenate([self.node_indices()[0], last, self.free_indices])

    @cached_property
    def node_of(self) -> Indices:
        """(n,) each variable's node, counted across blocks; -1 for a free variable."""
        widths = [block.width for block in self.blocks for _ in range(block.nodes)]
        nodes = np.repeat(np.arange(len(widths)), widths)
        return np.concatenate([nodes, np.full(len(self.free_indices), -1)])
