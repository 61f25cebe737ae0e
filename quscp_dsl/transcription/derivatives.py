"""First and second derivatives of a problem, assembled on patterns that are worked out once."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from quscp_dsl.core.arrays import Array, Indices, Mask
from quscp_dsl.core.sparsity import Pattern
from quscp_dsl.integrators.sensitivity import Sensitivity
from quscp_dsl.transcription.jumps import SegmentDerivatives
from quscp_dsl.transcription.problem import Evaluation, Problem
from quscp_dsl.transcription.samples import SensitivityWithSums


@dataclass(frozen=True)
class Linearisation:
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
    `block_variables` holds the variables of both kinds of block."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        program, count = problem.program, problem.segments
        width, flowing, controls = program.width, program.flowing, program.controls
        nodes = problem.index.node_indices()
        frees = np.tile(problem.index.free_indices, (count + 1, 1))
        of_node = np.hstack([nodes, frees])
        of_segment = np.hstack([nodes[:-1], nodes[1:, flowing:], frees[1:]])
        inputs = np.arange(width + program.frees)
        self._node_in_segment = inputs + controls * (inputs >= width)
        self._node_in_ends = inputs + width
        input_of_column = np.concatenate([inputs[:width], inputs[flowing:]])
        depends = _dependencies(problem)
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

        self.block_variables: tuple[Indices, Indices] = of_segment, problem.index.end_indices
        # Pinned variables never move, and their curvature could only distort the rest.
        self._moving = problem.scale * (problem.layout.lower < problem.layout.upper)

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
        ends = problem.ends.jacobian(evaluation.values.at_ends)
        entries = [
            self._ones,
            -sensitivity.matrices[:, self._flows[0], self._flows[1]].ravel(),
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
        problem, values = self.problem, linearisation.evaluation.values
        defects, path, ends = problem.by_family(multipliers / problem.row_scale)
        of_segments = linearisation.sensitivity.curvature(defects)
        weights = np.append(1 / problem.scales.cost, -ends)
        of_ends = problem.ends.dense_hessian(values.at_ends, 0.0, weights)
        if len(problem.path.hessian_rows):
            of_nodes = problem.path.dense_hessian(values.at_nodes, problem.mesh, -path.T)
            of_nodes = np.nan_to_num(of_nodes, posinf=0.0, neginf=0.0)
            of_segments[:, self._node_in_segment[:, None], self._node_in_segment] += of_nodes[:-1]
            of_ends[self._node_in_ends[:, None], self._node_in_ends] += of_nodes[-1]
        blocks = []
        for block, variables in zip((of_segments, of_ends), self.block_variables, strict=True):
            scale = self._moving[variables]
            block *= scale[..., :, None] * scale[..., None, :]
            blocks.append(np.where(np.isfinite(block), block, 0.0))
        return blocks


def _dependencies(problem: Problem) -> Mask:
    """(inputs, inputs): may the first depend on the second, anywhere in a segment?"""
    rates, flowing = problem.propagator.rates, problem.program.flowing
    depends = np.eye(rates.kernel.inputs)
    depends[rates.jacobian_rows, rates.jacobian_columns] = 1.0
    for place, (_, terms) in enumerate(problem.form.samples, problem.program.sums.start):
        depends[place, terms.jacobian_columns] = 1.0
    if jumps := problem.form.jumps:
        depends[jumps.jacobian_rows, jumps.jacobian_columns] = 1.0
    for _ in range(flowing.bit_length()):
        depends = np.minimum(depends @ depends, 1.0)
    return depends > 0
