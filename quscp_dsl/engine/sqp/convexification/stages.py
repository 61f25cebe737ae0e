"""A problem's quadratic model in the form that the Riccati recursion takes.

The recursion has a *stage* for each segment k. The stage is given the vector

    z[k] = (states and controls of node k, registers, 1),

chooses v[k] = (controls of node k + 1, free variables that are first needed at node k + 1), and
passes on z[k + 1] = M[k] (v[k], z[k]) by the linearised dynamics. The registers hold the variables
that are carried past their own node (see `lifetimes`). The final 1 makes linear and constant terms
part of the quadratic forms. A state that nothing curved or limited depends on is left out of z.
"""

from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from quscp_dsl.core.arrays import Array, Indices, Mask
from quscp_dsl.core.sparsity import Pattern
from quscp_dsl.engine.sqp.convexification.lifetimes import Lifetimes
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
        has_row: For each of those rows, whether the stages hold all its variables at some node.
        kept: The states and running integrals that z holds, by their place in a node.
        passed: (nodes, len(z) - 1) the variables in each z.
        staged: (segments, len(v) + len(z) - 1) the variables in each (v, z).
        is_used: Like `staged`. An unused place holds an arbitrary variable, and has zero entries.
        chosen: The length of v.
    """

    def __init__(self, derivatives: Derivatives) -> None:
        self.problem = problem = derivatives.problem
        self._pattern, layout, program = derivatives.pattern, problem.layout, problem.program
        defects = problem.order.path_start
        self._first_other = int(np.searchsorted(self._pattern.rows, defects))  # of the entries
        self.cones = replace(problem.cones, equalities=problem.cones.equalities - defects)
        self.kept = _relevant(derivatives)
        self._own = np.r_[self.kept, program.flowing : program.width]  # a node's variables in z
        rows = self._pattern.rows[self._first_other :] - defects
        columns = self._pattern.columns[self._first_other :]

        # The terms are the rows, of which a cone's go together, and then the blocks of the ends.
        of_ends, row_nodes = derivatives.block_variables[1], layout.row_nodes[defects:]
        leaders = np.arange(len(row_nodes))
        leaders[self.cones.linear :] = self.cones.heads.repeat(self.cones.sizes)
        blocks = len(row_nodes) + np.arange(len(of_ends)).repeat(of_ends.shape[1])
        terms, variables = np.append(leaders[rows], blocks), np.append(columns, of_ends)
        counts = np.append(row_nodes[rows] < 0, blocks >= 0)
        counts &= layout.lower[variables] < layout.upper[variables]
        is_row = np.arange(len(row_nodes) + len(of_ends)) < len(row_nodes)
        lifetimes = Lifetimes(derivatives, terms[counts], variables[counts], is_row)
        self._lay_out(lifetimes)

        is_at_ends = row_nodes < 0
        row_nodes = np.where(is_at_ends, lifetimes.term_nodes[leaders], row_nodes)
        self.has_row = row_nodes >= 0
        self._entries = self._places(columns, row_nodes[rows]), rows
        end_nodes = lifetimes.term_nodes[~is_row, None]
        places = self._places(of_ends, end_nodes)
        self._of_ends = end_nodes[..., None], places[:, :, None], places[:, None]
        self._place_segments(derivatives)
        # A plane is a row or a cone's tangent plane. The last node may have many, so it goes apart.
        planes = np.append(np.arange(len(row_nodes)), self.cones.heads)
        self._plane_tables = [
            _by_node(np.where(is_at_ends[planes] == kind, row_nodes[planes], -1))
            for kind in (False, True)
        ]

    def _lay_out(self, lifetimes: Lifetimes) -> None:
        """Fill in each stage's variables, and the part of each M that only copies variables."""
        problem, own, kept = self.problem, len(self._own), len(self.kept)
        nodes, controls = problem.index.node_indices(), problem.program.controls
        carried, first, size = lifetimes.carried, lifetimes.first, own + lifetimes.count
        passed = np.full((len(nodes), size), -1)
        passed[:, :own] = nodes[:, self._own]
        self._place_of = np.full(len(problem.scale), size)  # in z, where the variable is carried
        self._place_of[carried] = registers = own + lifetimes.registers
        for variable, register, start, end in zip(
            carried, registers, first, lifetimes.last, strict=True
        ):
            passed[start : end + 1, register] = variable
        is_free = problem.layout.nodes[carried] < 0
        is_chosen = is_free & (first > 0)
        segments, table = _by_node(np.where(is_chosen, first - 1, -1))
        chosen = np.full((problem.segments, controls + table.shape[1]), -1)
        chosen[:, :controls] = passed[1:, kept:own]
        chosen[segments, controls:] = np.append(carried, -1)[table]
        staged, self.chosen = np.hstack([chosen, passed[:-1]]), chosen.shape[1]
        self.passed, self.staged, self.is_used = passed.clip(0), staged.clip(0), staged >= 0
        self._passed = passed
        self._frees = first[is_free], registers[is_free], carried[is_free]

        self._maps = np.zeros((problem.segments, size + 1, self.chosen + size + 1))
        self._maps[:, kept:-1, :-1] = passed[1:, kept:, None] == staged[:, None]
        self._maps[:, kept:-1] *= passed[1:, kept:, None] >= 0
        self._maps[:, -1, -1] = 1.0

    def _places(self, variables: Indices, nodes: Indices) -> Indices:
        """The place of each variable in the z of its node in `nodes`.

        A variable that is not there is pinned, or its term is left out. It gets the place of the
        final 1, where its entries are zero or are overwritten.
        """
        width, size = self.problem.program.width, self._passed.shape[1]
        in_node = np.full(width, size)
        in_node[self._own] = np.arange(len(self._own))
        is_own = self.problem.layout.nodes[variables] == nodes
        places = np.where(is_own, in_node[variables % width], self._place_of[variables])
        held = np.hstack([self._passed, np.full((len(self._passed), 1), -1)])[nodes, places]
        return np.where((held == variables) & (nodes >= 0), places, size)

    def _place_segments(self, derivatives: Derivatives) -> None:
        """Where each segment's Hessian block and the entries of its defects go in its stage."""
        problem, program = self.problem, self.problem.program
        count = problem.segments if len(problem.form.instance.boundaries) else 1  # else all alike
        variables, segments = derivatives.of_segment[:count], np.arange(problem.segments)[:, None]
        places = self.chosen + self._places(variables, segments[:count])
        places[:, program.width : program.width + program.controls] = np.arange(program.controls)
        in_blocks = places[:, derivatives.block_columns]
        self._of_segments = segments[..., None], in_blocks[:, :, None], in_blocks[:, None]
        # Every segment's defects have their entries in the same order as the first's.
        first = slice(self._first_other // problem.segments)
        rows, columns = self._pattern.rows[first], self._pattern.columns[first]
        in_z, in_segment = np.full(program.flowing, -1), np.full(len(problem.scale), -1)
        in_z[self.kept] = np.arange(len(self.kept))
        in_segment[variables[0]] = np.arange(variables.shape[1])
        self._flows = np.flatnonzero((in_z[rows] >= 0) & (in_segment[columns] >= 0))
        rows, columns = in_z[rows[self._flows]], in_segment[columns[self._flows]]
        self._flow_places = segments, rows, places[:, columns]

    @cached_property
    def mixing(self) -> Mixing:
        """The entries that flattening the cones can fill in, so the Jacobian keeps one pattern."""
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

    @cached_property
    def is_held(self) -> Mask:
        """(n,) whether any z holds each variable."""
        return np.bincount(self._passed[self._passed >= 0], minlength=len(self.problem.scale)) > 0

    @cached_property
    def first_moving(self) -> Array:
        """(len(z),) 0 for a place of the first z that is pinned or unused, and otherwise 1."""
        layout, first = self.problem.layout, self._passed[0]
        return np.append((layout.lower < layout.upper)[first] & (first >= 0), 1.0)

    def jacobian(self, linearisation: Linearisation) -> Array:
        """(len(z), rows after the defects): each row's gradient in the z of its own node."""
        rows = linearisation.rows
        dense = np.zeros((self.passed.shape[1] + 1, rows.shape[0] - self.problem.order.path_start))
        dense[self._entries] = rows.data[self._first_other :]
        return dense

    def forms(self, blocks: list[Array], normals: Array, diagonal: Array) -> tuple[Array, Array]:
        """The quadratic forms of the stages, in (v, z), and that of the last node, in z.

        Together they hold the Hessian's `blocks`, the square of each column of the (len(z), planes)
        `normals`, and the `diagonal` over all variables.
        """
        count, size = self.staged.shape
        forms = np.zeros((count + 1, size + 1, size + 1))
        forms[self._of_segments] = blocks[0]
        in_z = forms[:, self.chosen :, self.chosen :]
        np.add.at(in_z, self._of_ends, blocks[1])
        padded = np.vstack([normals.T, np.zeros(len(normals))])
        for nodes, table in self._plane_tables:
            if table.size:
                grouped = padded[table]
                in_z[nodes] += grouped.swapaxes(1, 2) @ grouped
        diagonals, own = np.einsum("kii->ki", in_z), len(self._own)
        diagonals[:, :own] += diagonal[self.passed[:, :own]]
        nodes, registers, frees = self._frees
        diagonals[nodes, registers] += diagonal[frees]
        # An unused place of v needs a positive pivot all the same.
        chosen = slice(self.chosen)
        np.einsum("kii->ki", forms)[:-1, chosen] += diagonal.max() * ~self.is_used[:, chosen]
        return forms[:-1], in_z[-1]

    def maps(self, linearisation: Linearisation) -> Array:
        """(segments, len(z), len(v) + len(z)): each stage's M."""
        maps, count = self._maps.copy(), self.problem.segments
        entries = linearisation.rows.data[: self._first_other].reshape(count, -1)
        maps[self._flow_places] = -entries[:, self._flows]
        defects = linearisation.evaluation.rows[: self.problem.order.path_start].reshape(count, -1)
        maps[:, : len(self.kept), -1] = -defects[:, self.kept]
        return maps


def _by_node(nodes: Indices) -> tuple[Indices, Indices]:
    """The distinct `nodes` other than -1, and a table with a row of the items at each.

    An item is an index into `nodes`. Rows are padded with `len(nodes)`.
    """
    items = np.argsort(nodes, kind="stable")[np.count_nonzero(nodes < 0) :]
    distinct, firsts, rows = np.unique(nodes[items], return_index=True, return_inverse=True)
    ranks = np.arange(len(items)) - firsts[rows]
    table = np.full((len(distinct), ranks.max(initial=-1) + 1), len(nodes))
    table[rows, ranks] = items
    return distinct, table


def _relevant(derivatives: Derivatives) -> Indices:
    """The states and running integrals that z must hold.

    They are those that have curvature or a bound, or are in a row or the cost, and all that these
    depend on through the dynamics.
    """
    problem = derivatives.problem
    program, index, layout = problem.program, problem.index, problem.layout
    is_moving = layout.lower < layout.upper
    matters = (np.isfinite(layout.lower) | np.isfinite(layout.upper)) & is_moving
    matters[derivatives.block_variables[0]] = matters[derivatives.block_variables[1]] = True
    pattern = derivatives.pattern
    matters[pattern.columns[pattern.rows >= problem.order.path_start]] = True
    used = index.end_indices[problem.ends.jacobian_columns]
    matters[used[is_moving[used]]] = True
    flowing = slice(program.flowing)
    of_node = np.any(index.at_nodes(matters)[:, flowing], axis=0)
    return np.flatnonzero(derivatives.depends[flowing, flowing][of_node].any(axis=0))
