"""A problem's variables as the stages of a Riccati recursion.

A stage holds (next controls, node, frees, carried, 1), and passes on all but the first. Carried
are the variables of the first node that the ends' functions use, since those may tie them to the
last node. A state that nothing curved or limited depends on is left out.
"""

from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from quscp_dsl.core.arrays import Array, Indices
from quscp_dsl.core.sparsity import Pattern
from quscp_dsl.transcription.derivatives import Derivatives, Linearisation


class Mixing(NamedTuple):
    """Each of the Jacobian's entries in a cone's tail, paired with each row of that tail.

    Rows are counted from the first cone's head.
    """

    entries: Indices
    sources: Indices  # the entries' own rows
    rows: Indices
    pattern: Pattern  # of the Jacobian's entries, and then of these


class Stages:
    """Where each variable and each row of a problem is in its stage.

    Attributes:
        cones: Of the rows after the defects.
        kept: The states and running integrals that the stages hold, by their place in a node.
        passed: (nodes, passed - 1) the variables that each stage is given.
        staged: (segments, stage - 1) all the variables of each.
        merge: From (node, frees, 1) to what the first stage is given, without pinned variables.
    """

    def __init__(self, derivatives: Derivatives) -> None:
        self.problem = problem = derivatives.problem
        self._pattern = derivatives.pattern
        program, layout, count = problem.program, problem.layout, problem.segments
        width, controls, defects = program.width, program.controls, problem.order.path_start
        self.cones = replace(problem.cones, equalities=problem.cones.equalities - defects)
        is_moving = layout.lower < layout.upper
        used = np.flatnonzero(np.bincount(problem.ends.jacobian_columns, minlength=1)[:width])
        carried, self.kept = used[is_moving[used]], _relevant(derivatives)
        nodes = problem.index.node_indices()[:, np.r_[self.kept, program.flowing : width]]
        shared = np.concatenate([problem.index.free_indices, carried])
        self.passed = np.hstack([nodes, np.tile(shared, (count + 1, 1))])
        self.staged = np.hstack([nodes[1:, len(self.kept) :], self.passed[:-1]])
        self._node, self._frees = nodes.shape[1], program.frees
        own, size = self._node + self._frees, self.passed.shape[1]

        # What has no place goes to that of the 1, where it is overwritten or is zero.
        in_node, at_ends, in_first = np.full((3, len(is_moving)), size)
        in_node[self.passed[:, :own]] = np.arange(own)
        at_ends[self.passed[-1]] = np.arange(size)
        in_first[self.passed[0, :own]] = np.arange(own)
        in_first += controls
        in_first[self.staged[0, :controls]] = np.arange(controls)
        self._of_segment = in_first[derivatives.block_variables[0][0]]
        self._of_ends = at_ends[derivatives.block_variables[1]]
        self.merge = np.eye(size + 1)[:, [*range(own), -1]]
        self.merge[np.arange(own, size), in_node[carried]] = 1.0
        self.merge[:, :-1] *= is_moving[self.passed[0, :own]]

        rows, columns = derivatives.pattern.rows, derivatives.pattern.columns
        self._first = int(np.searchsorted(rows, defects))
        self._place_defects(rows[: self._first // count], columns[: self._first // count], in_first)
        rows, columns = rows[self._first :], columns[self._first :]
        slots = np.where(layout.row_nodes[rows] < 0, at_ends[columns], in_node[columns])
        self._entries = slots, rows - defects
        of_rows = layout.row_nodes[defects:]
        self._group_planes(np.append(of_rows, of_rows[self.cones.heads]))

    def _place_defects(self, rows: Indices, columns: Indices, slots: Indices) -> None:
        """From the Jacobian's entries for the first segment, since the others' are like them."""
        program, (_, size) = self.problem.program, self.staged.shape
        row_slots = np.full(program.flowing, -1)
        row_slots[self.kept] = np.arange(len(self.kept))
        self._flows = np.flatnonzero((row_slots[rows] >= 0) & (slots[columns] < size))
        self._flow_slots = slice(None), row_slots[rows[self._flows]], slots[columns[self._flows]]
        self._map = np.eye(size + 1)[program.controls :]
        self._map[: self._node] = 0.0
        self._map[len(self.kept) : self._node, : program.controls] = np.eye(program.controls)

    def _group_planes(self, nodes: Indices) -> None:
        """A table of each node's planes, in which a gap has the number after the last plane's."""
        self._end_planes, order = np.flatnonzero(nodes < 0), np.argsort(nodes, kind="stable")
        order = order[len(self._end_planes) :]
        rank = np.arange(len(order)) - np.searchsorted(nodes[order], nodes[order])
        self._node_planes = np.full((len(self.passed), rank.max(initial=-1) + 1), len(nodes))
        self._node_planes[nodes[order], rank] = order

    @cached_property
    def mixing(self) -> Mixing:
        """What flattening the cones can fill in, so that the Jacobian keeps one pattern."""
        cones, pattern = self.problem.cones, self._pattern
        owners = np.digitize(pattern.rows, cones.heads) - 1
        in_tails = np.flatnonzero((owners >= 0) & (pattern.rows > cones.heads[owners]))
        counts = np.array(cones.sizes)[owners[in_tails]] - 1
        entries = in_tails.repeat(counts)
        rows = cones.heads[owners[entries]] + 1 + np.arange(len(entries))
        rows -= (counts.cumsum() - counts).repeat(counts)
        both = np.append(pattern.rows, rows), np.append(pattern.columns, pattern.columns[entries])
        sources = pattern.rows[entries] - cones.linear
        return Mixing(entries, sources, rows - cones.linear, Pattern(*both, pattern.shape))

    def jacobian(self, linearisation: Linearisation) -> Array:
        """(passed, rows after the defects), each in the variables of its own node."""
        rows = linearisation.rows
        dense = np.zeros((self.passed.shape[1] + 1, rows.shape[0] - self.problem.order.path_start))
        dense[self._entries] = rows.data[self._first :]
        return dense

    def forms(self, blocks: list[Array], normals: Array, diagonal: Array) -> tuple[Array, Array]:
        """The quadratic forms of the stages and of the last node.

        They hold the Hessian's `blocks`, the squares of (passed, planes) `normals`, and a diagonal.
        """
        controls, (count, size) = self.problem.program.controls, self.staged.shape
        forms, at_ends = np.zeros((count + 1, size + 1, size + 1)), normals[:, self._end_planes]
        forms[:-1, self._of_segment[:, None], self._of_segment] = blocks[0]
        passed = forms[:, controls:, controls:]
        passed[-1, self._of_ends[:, None], self._of_ends] = blocks[1][0]
        passed[-1] += at_ends @ at_ends.T
        if self._node_planes.size:
            grouped = np.vstack([normals.T, np.zeros(len(normals))])[self._node_planes]
            passed += grouped.swapaxes(1, 2) @ grouped
        own, frees = np.einsum("kii->ki", passed), slice(self._node, self._node + self._frees)
        own[:, : self._node] += diagonal[self.passed[:, : self._node]]
        own[0, frees] += diagonal[self.passed[0, frees]]
        return forms[:-1], passed[-1]

    def maps(self, linearisation: Linearisation) -> Array:
        """(segments, passed, stage): what each stage passes on, by the linearised dynamics."""
        count = len(self.staged)
        maps = np.empty((count, *self._map.shape))
        maps[:] = self._map
        entries = linearisation.rows.data[: self._first].reshape(count, -1)
        maps[self._flow_slots] = -entries[:, self._flows]
        defects = linearisation.evaluation.rows[: self.problem.order.path_start].reshape(count, -1)
        maps[:, : len(self.kept), -1] = -defects[:, self.kept]
        return maps


def _relevant(derivatives: Derivatives) -> Indices:
    """The flowing variables that are curved, in a row, in the cost or bounded, or act on such."""
    problem = derivatives.problem
    program, index, layout = problem.program, problem.index, problem.layout
    matters = (np.isfinite(layout.lower) | np.isfinite(layout.upper)) & (
        layout.lower < layout.upper
    )
    matters[derivatives.block_variables[0]] = matters[derivatives.block_variables[1]] = True
    pattern = derivatives.pattern
    matters[pattern.columns[pattern.rows >= problem.order.path_start]] = True
    used = index.end_indices[problem.ends.jacobian_columns]
    matters[used[layout.lower[used] < layout.upper[used]]] = True
    flowing = slice(program.flowing)
    of_node = np.any(index.at_nodes(matters)[:, flowing], axis=0)
    return np.flatnonzero(derivatives.depends[flowing, flowing][of_node].any(axis=0))
