"""A solution between its nodes, as the second integrator finds it."""

from functools import cached_property

import numpy as np

from quscp_dsl.core.arrays import Array
from quscp_dsl.engine.mesh.duality_gap import Gap, duality_gap
from quscp_dsl.engine.mesh.settings import ADAPTATION
from quscp_dsl.engine.state import SolverState
from quscp_dsl.transcription.continuous.limit_search import Violations, find_violations
from quscp_dsl.transcription.verifier import Verifier


def verifier_of(state: SolverState) -> Verifier:
    """The second integrator, for this iterate."""
    problem, values = state.problem, state.evaluation.values
    integrals = values.nodes[-1, problem.program.states : problem.program.flowing]
    return Verifier(problem.form.instance, problem.form.trajectory(values, problem.mesh), integrals)


class Inspection:
    """Refinement and the verdict both read it, so that the work is done once."""

    def __init__(self, state: SolverState, tolerance: float) -> None:
        """A violation below `tolerance`, as a share of its limit's size, may go unseen."""
        self.state, self.evaluation, self.tolerance = state, state.evaluation, tolerance
        problem = state.problem
        flowing = problem.program.flowing
        self.scales: Array = problem.index.at_nodes(problem.scale)[:, :flowing]  # at each node
        verifier = verifier_of(state)
        self.mesh = verifier.trajectory.mesh
        self.dense, self.features, self.saw_everything = verifier.integrate(self.scales[1:])

    @cached_property
    def misses(self) -> Array:
        """(segments, flowing) scaled: where each segment ends, less the node that follows it."""
        program = self.state.problem.program
        nodes = self.evaluation.values.nodes[:, : program.flowing]
        expected = nodes[1:].copy()
        expected[:, program.states :] -= nodes[:-1, program.states :]
        misses = self.dense.ends - expected
        steps = np.bincount(self.dense.segments)[:, None]
        rounding = 4 * np.finfo(float).eps * np.abs(nodes[1:]) * (1 + np.sqrt(steps))
        return (misses - np.clip(misses, -rounding, rounding)) / self.scales[1:]

    @cached_property
    def violations(self) -> Violations:
        problem = self.state.problem
        instance = problem.form.instance
        scales = problem.scales.variables[problem.form.of_user[: instance.frees.start]]
        return find_violations(instance, self.dense, scales, self.tolerance)

    @cached_property
    def gap(self) -> Gap:
        return duality_gap(self.state, self.dense)

    @property
    def has_estimate(self) -> bool:
        """Whether `gap` holds. It does not allow for the multipliers of rows between the nodes."""
        return self.state.converged and not self.state.problem.form.between

    @property
    def objective_size(self) -> float:
        """What the objective's error is a share of: itself, unless it is nearly zero."""
        least = ADAPTATION.least_objective * self.state.problem.scales.cost
        return max(abs(self.state.cost), least)

    @property
    def objective_error(self) -> float:
        return self.gap.total / self.objective_size

    @property
    def agrees(self) -> bool:
        """Whether the two integrators end every segment in the same place."""
        return bool(np.abs(self.misses).max() <= ADAPTATION.same_integration)
