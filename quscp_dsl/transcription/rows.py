"""Which rows a problem has on a grid, and in what order."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from quscp_dsl.compiler.compiled import Block, Program
from quscp_dsl.core.arrays import Indices, Mask
from quscp_dsl.core.cones import Cones
from quscp_dsl.core.layout import DEFECT, PATH, POINT


def block_starts(blocks: tuple[Block, ...]) -> Iterator[tuple[int, Block]]:
    """Each block, with the number of its first row."""
    start = 0
    for block in blocks:
        yield start, block
        start += block.size


@dataclass(frozen=True)
class RowOrder:
    """Which of the computed rows a problem has, in the order that its cones need.

    Rows are computed as one vector: the defects, the path rows node by node, and the end rows. A
    problem lists its equalities first, then its inequalities, and then its second-order cones.

    Attributes:
        picked: For each of the problem's rows, its place in the computed vector.
        kinds: For each of the problem's rows: DEFECT, PATH or POINT.
        nodes: The segment or node of each; -1 for an end row.
        path_start: Where the path rows begin in the computed vector, and so the number of defects.
        ends_start: Where the end rows begin in it.
        computed: Its length.
    """

    picked: Indices
    cones: Cones
    kinds: Indices
    nodes: Indices
    path_start: int
    ends_start: int
    computed: int


def order_rows(program: Program, segments: int, on_path: Mask, at_ends: Mask) -> RowOrder:
    """`on_path` (nodes, path rows) and `at_ends` say which rows are kept."""
    path_start = segments * program.flowing
    ends_start = path_start + on_path.size
    path_rows = path_start + np.arange(on_path.size).reshape(on_path.shape)
    end_rows = ends_start + np.arange(len(at_ends))[None]
    parts: dict[str, list[Indices]] = {"zero": [np.arange(path_start)], "positive": [], "norm": []}
    sizes: list[int] = []
    families = (
        (program.path_blocks, path_rows, on_path),
        (program.end_blocks, end_rows, at_ends[None]),
    )
    for blocks, numbers, kept in families:
        for start, block in block_starts(blocks):
            chosen = numbers[kept[:, start], start : start + block.size]
            parts[block.cone].append(chosen.ravel())
            if block.cone == "norm":
                sizes += [block.size] * len(chosen)
    picked = np.concatenate([rows for group in parts.values() for rows in group])
    cones = Cones(sum(map(len, parts["zero"])), sum(map(len, parts["positive"])), tuple(sizes))
    kinds = np.where(picked < path_start, DEFECT, np.where(picked < ends_start, PATH, POINT))
    node = (picked - path_start) // max(on_path.shape[1], 1)
    nodes = np.where(kinds == DEFECT, picked // program.flowing, np.where(kinds == PATH, node, -1))
    return RowOrder(picked, cones, kinds, nodes, path_start, ends_start, ends_start + len(at_ends))
