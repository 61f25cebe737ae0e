"""Multipliers in SI units, in a form that carries over to another grid or other scales."""

from dataclasses import dataclass

import numpy as np

from quscp_dsl.core.arrays import Array
from quscp_dsl.transcription.derivatives import Linearisation
from quscp_dsl.transcription.problem import Problem
from quscp_dsl.transcription.trajectory import interpolated, node_weights


@dataclass(frozen=True)
class Duals:
    """Each row's multiplier in SI: the cost's change for a unit change of the row."""

    mesh: Array
    defects: Array  # (segments, flowing)
    path: Array  # (nodes, path rows)
    ends: Array  # (end rows,)

    @classmethod
    def of(cls, problem: Problem, multipliers: Array) -> "Duals":
        unscaled = multipliers * problem.scales.cost / problem.row_scale
        return cls(problem.mesh, *problem.by_family(unscaled))

    def multipliers(self, problem: Problem) -> Array:
        """The scaled multipliers for `problem`, which may have another grid and other scales.

        Costates are interpolated. A path row's multipliers are interpolated as a density, since
        each stands for its node's share of the span. If `problem` is of another program, whose rows
        differ, only the costates carry over.
        """
        mesh, program = problem.mesh, problem.program
        defects = interpolated(mesh[1:], self.mesh[1:], self.defects)
        path, ends = np.zeros((len(mesh), program.path.outputs)), np.zeros(program.ends.outputs - 1)
        if self.path.shape[1] == path.shape[1]:
            density = self.path / node_weights(self.mesh)[:, None]
            path = interpolated(mesh, self.mesh, density) * node_weights(mesh)[:, None]
        if len(self.ends) == len(ends):
            ends = self.ends
        computed = np.concatenate([defects.ravel(), path.ravel(), ends])
        return computed[problem.order.picked] * problem.row_scale / problem.scales.cost


def first_multipliers(problem: Problem, linearisation: Linearisation) -> Array:
    """The multipliers to start from: zero, except for the defects of the running integrals.

    The costate of an integral is the cost's derivative by its total, so the integrands' curvature
    enters the Hessian from the first iteration.
    """
    program = problem.program
    multipliers = np.zeros(len(linearisation.evaluation.rows))
    defects = multipliers[: problem.order.path_start].reshape(problem.segments, -1)
    last = problem.index.at_nodes(linearisation.gradient)[-1]
    defects[:, program.states :] = last[program.states : program.flowing]
    return multipliers
