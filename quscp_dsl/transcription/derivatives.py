"""First and second derivatives of a problem, assembled on patterns that are worked out once."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from quscp_dsl.core.arrays import Array, Indices, Mask
from quscp_dsl.core.sparsity import Pattern
from quscp_dsl.integrators.sensitivity import Sensitivity
from quscp_dsl.integrators.structure import closure
from quscp_dsl.transcription.jumps import SegmentDerivatives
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
    """The Hessian of the Lagrangian `cost - multipliers · rows` is a sum of dense blocks: one
    for each segment, with its first node, and one for the ends, with the last node.
    A block holds only the variables that can have curvature.

    Attributes:
        pattern: Of the rows' Jacobian.
        depends: (inputs, inputs): may the first depend on the second, anywhere in a segment?
        block_variables: The variables of the segments' blocks, and those of the ends' block.
        block_columns: Which of (first node, last controls, frees) a segment's block holds.
    """

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        program, count = problem.program, problem.segments
        width, flowing, controls = program.width, program.flowing, program.controls
        nodes = problem.index.node_indices()
        frees = np.tile(problem.index.free_indices, (count + 1, 1))
        of_node = np.hstack([nodes, frees])
        of_segment = np.hstack([nodes[:-1], nodes[1:, flowing:], frees[1:]])
        inputs = np.arange(width + program.frees)
        input_of_column = np.concatenate([inputs[:width], inputs[flowing:]])
        self.depends = depends = _dependencies(problem)
        self._flows = np.nonzero(depends[:flowing][:, input_of_column])

        order, path, ends = problem.order, problem.path, problem.ends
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
        self._choose_blocks(of_segment, input_of_column, in_segment)

    def _choose_blocks(
        self, of_segment: Indices, input_of_column: Indices, in_segment: Indices
    ) -> None:
        problem, path, ends = self.problem, self.problem.path, self.problem.ends
        width, of_ends = problem.program.width, problem.index.end_indices
        is_curved = np.any(self.depends[_nonlinear_inputs(problem)][:, input_of_column], axis=0)
        is_curved[problem.program.flowing :] = True
        at_ends = np.zeros(len(of_ends), dtype=bool)
        at_ends[ends.hessian_rows] = at_ends[ends.hessian_columns] = True
        pairs = path.hessian_rows, path.hessian_columns
        for inputs in pairs:
            is_curved[in_segment[inputs]] = at_ends[width + inputs] = True
        self.block_columns = np.flatnonzero(is_curved)
        self.block_variables: tuple[Indices, Indices] = of_segment[:, is_curved], of_ends[at_ends]
        in_block, in_ends = is_curved.cumsum() - 1, at_ends.cumsum() - 1
        self._path_in_segment = [in_block[in_segment[inputs]] for inputs in pairs]
        self._path_in_ends = [in_ends[width + inputs] for inputs in pairs]
        self._ends_in_ends = [in_ends[ends.hessian_rows], in_ends[ends.hessian_columns]]
        # Pinned variables never move, and their curvature could only distort the rest.
        moving = problem.scale * (problem.layout.lower < problem.layout.upper)
        self._block_scales = [moving[variables] for variables in self.block_variables]

    def linearise(self, evaluation: Evaluation) -> Linearisation:
        problem, program = self.problem, self.problem.program
        propagation, sizes = evaluation.propagation, (program.controls, program.frees)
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
            problem.path.jacobian(evaluation.values.at_nodes, problem.mesh).T.ravel(),
            ends[~self._of_cost],
        ]
        rows = self.pattern.matrix(self.pattern.summed(np.concatenate(entries)) * self._entry_scale)
        gradient = np.zeros(len(problem.scale))
        gradient[self._cost_variables] = ends[self._of_cost]
        return Linearisation(
            evaluation, gradient * problem.scale / problem.scales.cost, rows, sensitivity
        )

    def hessian_blocks(self, linearisation: Linearisation, multipliers: Array) -> list[Array]:
        """Those of the segments and that of the ends, in scaled variables."""
        problem, values, own = self.problem, linearisation.evaluation.values, self.block_columns
        defects, path, ends = problem.by_family(multipliers / problem.row_scale)
        sensitivity = linearisation.sensitivity
        if type(sensitivity) is Sensitivity:  # with no sums or jumps added
            of_segments = sensitivity.curvature_in(own, defects)
        else:
            of_segments = np.ascontiguousarray(sensitivity.curvature(defects)[:, own[:, None], own])
        of_ends = np.zeros((len(self.block_variables[1]),) * 2)
        if len(problem.ends.hessian_rows):
            weights = np.append(1 / problem.scales.cost, -ends)
            _add(of_ends, self._ends_in_ends, problem.ends.hessian(values.at_ends, 0.0, weights))
        if len(problem.path.hessian_rows):
            of_nodes = problem.path.hessian(values.at_nodes, problem.mesh, -path.T).T
            of_nodes = np.where(np.isfinite(of_nodes), of_nodes, 0.0)
            _add(of_segments, self._path_in_segment, of_nodes[:-1])
            _add(of_ends, self._path_in_ends, of_nodes[-1])
        for block, scale in zip((of_segments, of_ends), self._block_scales, strict=True):
            block *= scale[..., :, None]
            block *= scale[..., None, :]
            if not np.isfinite(block.sum()):
                block[~np.isfinite(block)] = 0.0
        return [of_segments, of_ends]


def _add(blocks: Array, places: list[Indices], entries: Array) -> None:
    """Entries of one triangle, to both."""
    rows, columns = places
    blocks[..., rows, columns] += entries
    blocks[..., columns, rows] = blocks[..., rows, columns]


def _nonlinear_inputs(problem: Problem) -> Indices:
    """Those in which a segment's end may be curved, or have a corner."""
    kernel = problem.propagator.rates.kernel
    found = [kernel.tape.nonlinear if kernel.tape else np.arange(kernel.inputs)]
    others = [terms for _, terms in problem.form.samples] + [problem.form.jumps]
    found += [each.jacobian_columns for each in others if each]
    return np.concatenate(found).astype(np.intp)


def _dependencies(problem: Problem) -> Mask:
    rates = problem.propagator.rates
    depends = np.eye(rates.kernel.inputs)
    depends[rates.jacobian_rows, rates.jacobian_columns] = 1.0
    for place, (_, terms) in enumerate(problem.form.samples, problem.program.sums.start):
        depends[place, terms.jacobian_columns] = 1.0
    if jumps := problem.form.jumps:
        depends[jumps.jacobian_rows, jumps.jacobian_columns] = 1.0
    return closure(depends > 0)
