"""First and second derivatives of a problem, assembled on patterns that are worked out once."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from quscp_dsl.core.arrays import Array, Indices, Mask
from quscp_dsl.core.sparsity import Pattern
from quscp_dsl.integrators.sensitivity import Sensitivity
from quscp_dsl.integrators.structure import closure
from quscp_dsl.transcription.jumps import SegmentDerivatives
from quscp_dsl.transcription.local_frees import local_form
from quscp_dsl.transcription.problem import Evaluation, Problem
from quscp_dsl.transcription.samples import SensitivityWithSums


@dataclass(frozen=True)
class Linearisation:
    """An evaluation with its first derivatives, all scaled but the segments' own."""

    evaluation: Evaluation
    gradient: Array  # (n,)
    rows: sparse.csr_array  # (m, n)
    sensitivity: SegmentDerivatives

    @property
    def is_finite(self) -> bool:
        return bool(np.isfinite(self.gradient.sum() + self.rows.data.sum()))


class Derivatives:
    """The Hessian of the Lagrangian `cost - multipliers · rows` is a sum of small dense blocks.

    Each segment has one, which includes the path rows of its first node. The functions of the ends
    and the path rows of the last node have one for each group of variables that they couple.
    A block holds only the variables that can have curvature.

    Attributes:
        pattern: Of the rows' Jacobian.
        of_segment: (segments, w) the variables of each: first node, last controls, local frees.
        depends: (inputs, inputs): may the first depend on the second, anywhere in a segment?
        block_variables: (blocks, size) the variables of the segments' blocks, and of the ends'.
            A block of the ends is padded by repeating its first variable, with zero entries.
        block_columns: Which of the w variables of a segment its block holds.
    """

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        program, count = problem.program, problem.segments
        width, flowing, controls = program.width, program.flowing, program.controls
        nodes = problem.index.node_indices()
        frees = problem.index.frees.start + problem.form.local_frees.at(problem.mesh)
        of_node = np.hstack([nodes, frees])
        self.of_segment = of_segment = np.hstack([nodes[:-1], nodes[1:, flowing:], frees[:-1]])
        inputs = np.arange(of_node.shape[1])
        self._path = local_form(problem.path)
        input_of_column = np.concatenate([inputs[:width], inputs[flowing:]])
        self.depends = depends = _dependencies(problem)
        self._flows = np.nonzero(depends[:flowing][:, input_of_column])

        order, path, ends = problem.order, self._path, problem.ends
        defects = np.arange(order.path_start).reshape(count, flowing)
        on_path = np.arange(order.path_start, order.ends_start).reshape(count + 1, -1)
        self._of_cost = ends.jacobian_rows == 0
        end_variables = problem.index.end_indices[ends.jacobian_columns]
        self._cost_variables = end_variables[self._of_cost]
        entries = [
            (defects, nodes[1:, :flowing]),
            (defects[:, self._flows[0]], of_segment[:, self._flows[1]]),
            (on_path[:, path.jacobian_rows], of_node[:, path.jacobian_columns]),
            (
                order.ends_start + ends.jacobian_rows[~self._of_cost] - 1,
                end_variables[~self._of_cost],
            ),
        ]
        position = np.full(order.computed, -1)
        position[order.picked] = np.arange(len(order.picked))
        rows, columns = (np.concatenate([part[i].ravel() for part in entries]) for i in (0, 1))
        self.pattern = Pattern(position[rows], columns, (len(order.picked), len(problem.scale)))
        self._entry_scale = (
            problem.scale[self.pattern.columns] / problem.row_scale[self.pattern.rows]
        )
        self._ones = np.ones(defects.size)

        in_segment = inputs + controls * (inputs >= width)
        self._choose_segment_blocks(input_of_column, in_segment)
        of_ends, is_padding = self._choose_end_blocks(of_node[-1])
        self.block_variables: tuple[Indices, Indices] = of_segment[:, self.block_columns], of_ends
        # Pinned variables never move, and their curvature could only distort the rest.
        moving = problem.scale * (problem.layout.lower < problem.layout.upper)
        self._block_scales = [moving[self.block_variables[0]], moving[of_ends] * ~is_padding]

    def _choose_segment_blocks(self, input_of_column: Indices, in_segment: Indices) -> None:
        problem, pairs = self.problem, (self._path.hessian_rows, self._path.hessian_columns)
        is_curved = np.any(self.depends[_nonlinear_inputs(problem)][:, input_of_column], axis=0)
        is_curved[problem.program.flowing :] = True
        is_curved[in_segment[np.concatenate(pairs)]] = True
        self.block_columns, in_block = np.flatnonzero(is_curved), is_curved.cumsum() - 1
        self._path_in_segment = [in_block[in_segment[inputs]] for inputs in pairs]

    def _choose_end_blocks(self, of_last_node: Indices) -> tuple[Indices, Mask]:
        """The (blocks, size) variables, and which of those are padding."""
        ends, path, of_ends = self.problem.ends, self._path, self.problem.index.end_indices
        rows = np.append(of_ends[ends.hessian_rows], of_last_node[path.hessian_rows])
        columns = np.append(of_ends[ends.hessian_columns], of_last_node[path.hessian_columns])
        variables, pairs = np.unique([rows, columns], return_inverse=True)
        first, second = pairs.reshape(2, -1)
        blocks, ranks = _coupled_groups(len(variables), first, second)
        table = np.full((blocks.max(initial=0) + 1, ranks.max(initial=-1) + 1), -1)
        table[blocks, ranks] = variables
        self._end_entries = blocks[first], ranks[first], ranks[second]
        # An entry off the diagonal stands for two. Two inputs may also be one variable.
        self._end_shares = np.where(
            np.append(
                ends.hessian_rows == ends.hessian_columns, path.hessian_rows == path.hessian_columns
            ),
            0.5,
            1.0,
        )
        return np.where(table < 0, table[:, :1], table), table < 0

    def linearise(self, evaluation: Evaluation) -> Linearisation:
        problem, program = self.problem, self.problem.program
        propagation, sizes = (
            evaluation.propagation,
            (program.controls, problem.form.local_frees.count),
        )
        if problem.sums and evaluation.legs:
            sensitivity: SegmentDerivatives = SensitivityWithSums(
                problem.sums, propagation, evaluation.legs, *sizes
            )
        else:
            sensitivity = Sensitivity(problem.propagator, propagation, *sizes)
        if problem.jumps:
            sensitivity = problem.jumps.differentiated(sensitivity, evaluation.values)
        if isinstance(sensitivity, Sensitivity):
            flows = sensitivity.entries(*self._flows)
        else:
            flows = sensitivity.matrices[:, self._flows[0], self._flows[1]]
        ends = problem.ends.jacobian(evaluation.values.at_ends)
        entries = [
            self._ones,
            -flows.ravel(),
            self._path.jacobian(self._at_nodes(evaluation), problem.mesh).T.ravel(),
            ends[~self._of_cost],
        ]
        rows = self.pattern.matrix(self.pattern.summed(np.concatenate(entries)) * self._entry_scale)
        gradient = np.zeros(len(problem.scale))
        gradient[self._cost_variables] = ends[self._of_cost]
        if problem.smoothing:
            problem.index.at_nodes(gradient)[:] += problem.smoothing.gradient(
                evaluation.values.nodes
            )
        return Linearisation(
            evaluation, gradient * problem.scale / problem.scales.cost, rows, sensitivity
        )

    def hessian_blocks(self, linearisation: Linearisation, multipliers: Array) -> list[Array]:
        """Those of the segments and those of the ends, in scaled variables."""
        problem, values, own = self.problem, linearisation.evaluation.values, self.block_columns
        defects, path, ends = problem.by_family(multipliers / problem.row_scale)
        sensitivity = linearisation.sensitivity
        if type(sensitivity) is Sensitivity:  # with no sums or jumps added
            of_segments = sensitivity.curvature_in(own, defects)
        else:
            of_segments = np.ascontiguousarray(sensitivity.curvature(defects)[:, own[:, None], own])
        if problem.smoothing:
            first, last = np.searchsorted(own, [problem.program.flowing, problem.program.width])
            problem.smoothing.add_curvature(of_segments, first, last, 1 / problem.scales.cost)
        of_nodes = np.zeros((len(problem.mesh), 0))
        if len(self._path.hessian_rows):
            inputs = self._at_nodes(linearisation.evaluation)
            of_nodes = self._path.hessian(inputs, problem.mesh, -path.T).T
            of_nodes = np.where(np.isfinite(of_nodes), of_nodes, 0.0)
            _add(of_segments, self._path_in_segment, of_nodes[:-1])
        count, size = self.block_variables[1].shape
        of_ends = np.zeros((count, size, size))
        if size:
            weights = np.append(1 / problem.scales.cost, -ends)
            entries = np.append(problem.ends.hessian(values.at_ends, 0.0, weights), of_nodes[-1])
            np.add.at(of_ends, self._end_entries, self._end_shares * entries)
            of_ends = of_ends + of_ends.swapaxes(1, 2)
        for block, scale in zip((of_segments, of_ends), self._block_scales, strict=True):
            block *= scale[..., :, None]
            block *= scale[..., None, :]
            if not np.isfinite(block.sum()):
                block[~np.isfinite(block)] = 0.0
        return [of_segments, of_ends]

    def _at_nodes(self, evaluation: Evaluation) -> Array:
        return self.problem.form.local_frees.inputs(evaluation.values.at_nodes, self.problem.mesh)


def _coupled_groups(count: int, first: Indices, second: Indices) -> tuple[Indices, Indices]:
    """Each variable's group and its place in that, where `first` and `second` are linked pairs.

    The groups are the connected components, unless padding them to one size would cost more than
    one group of all the variables.
    """
    linked = np.eye(count, dtype=bool)
    linked[first, second] = linked[second, first] = True
    linked = closure(linked)
    _, groups, sizes = np.unique(
        linked.argmax(axis=1) if count else first, return_inverse=True, return_counts=True
    )
    if len(sizes) * sizes.max(initial=0) ** 2 > count**2:
        return np.zeros(count, dtype=np.intp), np.arange(count)
    return groups, np.tril(linked, -1).sum(axis=1)


def _add(blocks: Array, places: list[Indices], entries: Array) -> None:
    """Entries of one triangle, to both."""
    rows, columns = places
    blocks[..., rows, columns] += entries
    blocks[..., columns, rows] = blocks[..., rows, columns]


def _nonlinear_inputs(problem: Problem) -> Indices:
    """Those in which a segment's end may be curved, or have a corner."""
    kernel = problem.propagator.rates.kernel
    found = [kernel.tape.nonlinear if kernel.tape else np.arange(kernel.inputs)]
    others = [terms for _, terms in problem.form.samples] + [problem.jumps and problem.jumps.local]
    found += [each.jacobian_columns for each in others if each]
    return np.concatenate(found).astype(np.intp)


def _dependencies(problem: Problem) -> Mask:
    rates = problem.propagator.rates
    depends = np.eye(rates.kernel.inputs)
    depends[rates.jacobian_rows, rates.jacobian_columns] = 1.0
    for place, (_, terms) in enumerate(problem.form.samples, problem.program.sums.start):
        depends[place, terms.jacobian_columns] = 1.0
    if jumps := problem.jumps:
        depends[jumps.local.jacobian_rows, jumps.local.jacobian_columns] = 1.0
    return closure(depends > 0)
