"""Checks of a solution between its nodes, on a second, independent integration.

They give the mismatch at each segment's end, the violations of limits, and the objective's error.
"""

from dataclasses import replace
from functools import cached_property

import numpy as np

from quscp_dsl.core.arrays import Array
from quscp_dsl.engine.mesh.duality_gap import Gap, duality_gap
from quscp_dsl.engine.mesh.settings import ADAPTATION
from quscp_dsl.engine.stages.state import SolverState
from quscp_dsl.transcription.continuous.limit_search import Violations, find_violations
from quscp_dsl.transcription.verifier import Verifier


def verifier_of(state: SolverState) -> Verifier:
    """The second integrator, for this iterate."""
    problem, values = state.problem, state.evaluation.values
    form, program, last = problem.form, problem.program, values.nodes[-1]
    samples = form.instance.model.events.samples
    sums = np.full(len(samples), np.nan)  # those that only outputs use are found on the path
    sums[[sample.is_in_problem for sample in samples]] = last[program.sums]
    totals = np.append(last[program.states : program.sums.start], sums[: form.instance.model.sums])
    return Verifier(form.instance, form.trajectory(values, problem.mesh), totals)


class Inspection:
    """The checks of one iterate, cached because refinement and the final verdict both read them."""

    def __init__(self, state: SolverState, tolerance: float) -> None:
        """A violation below `tolerance`, as a share of its limit's size, may go unseen."""
        self.state, self.evaluation, self.tolerance = state, state.evaluation, tolerance
        problem = state.problem
        self._model = problem.form.instance.model
        flowing = problem.program.sums.start  # the states and the user's integrals
        self.scales: Array = problem.index.at_nodes(problem.scale)[:, :flowing]  # at each node
        self._verifier = verifier_of(state)
        self.path, self.mesh = self._verifier.trajectory, self._verifier.trajectory.mesh
        self.dense, self.features, self.saw_everything = self._verifier.integrate(self.scales[1:])

    @cached_property
    def verifier(self) -> Verifier:
        """With the values of the samples that only outputs use."""
        totals, own = self._verifier.integrals.copy(), self._sums[: self._model.sums]
        of_outputs = [not it.is_in_problem for it in self._model.events.samples[: len(own)]]
        totals[len(totals) - len(own) :][of_outputs] = own[of_outputs]
        return replace(self._verifier, integrals=totals)

    @cached_property
    def sample_error(self) -> float:
        """The largest scaled difference between the two integrators in a sum of samples."""
        problem = self.state.problem
        own = self._sums[[sample.is_in_problem for sample in self._model.events.samples]]
        solved = self.evaluation.values.nodes[-1, problem.program.sums]
        sizes = np.maximum(problem.scales.variables[problem.program.sums], np.abs(solved))
        return float(np.max(np.abs(own - solved) / sizes, initial=0.0))

    @property
    def sample_outside(self) -> str:
        """The text of a sample of the problem whose time is outside the span, if there is one."""
        pairs = zip(self._model.events.samples, self._sums, strict=True)
        return next((it.text for it, total in pairs if it.is_in_problem and np.isnan(total)), "")

    @cached_property
    def _sums(self) -> Array:
        return self._verifier.sums(self.dense)

    @cached_property
    def misses(self) -> Array:
        """(segments, flowing) scaled: where each segment ends, less the node that follows it."""
        program = self.state.problem.program
        nodes = self.evaluation.values.nodes[:, : program.sums.start]
        expected = nodes[1:].copy()
        expected[:, program.states :] -= nodes[:-1, program.states :]
        misses = self._verifier.ends(self.dense) - expected
        steps = np.bincount(self.dense.segments)[:, None]
        rounding = 4 * np.finfo(float).eps * np.abs(nodes[1:]) * (1 + np.sqrt(steps))
        return (misses - np.clip(misses, -rounding, rounding)) / self.scales[1:]

    @cached_property
    def violations(self) -> Violations:
        problem = self.state.problem
        instance = problem.form.instance
        scales = problem.scales.variables[problem.form.of_user[: instance.frees.start]]
        return find_violations(instance, self.path, self.dense, scales, self.tolerance)

    @cached_property
    def gap(self) -> Gap:
        return duality_gap(self.state, self.mesh, self.dense)

    @property
    def has_estimate(self) -> bool:
        """Whether `gap` holds. It does not allow for the multipliers of rows between the nodes."""
        return self.state.converged and not self.state.problem.form.between

    @property
    def objective_size(self) -> float:
        """The divisor of the objective's relative error: |objective|, with a floor near zero."""
        least = ADAPTATION.least_objective * self.state.problem.scales.cost
        return max(abs(self.state.cost), least, self.size_if_zero)

    @cached_property
    def size_if_zero(self) -> float:
        """The floor of `objective_size` if the objective is mostly discretisation error; otherwise
        0.

        That happens in perfect tracking. The cost's scale has then shrunk with the objective, so
        the scale is computed afresh.
        """
        problem, values = self.state.problem, self.evaluation.values
        if not (self.has_estimate and self.gap.total > ADAPTATION.mostly * abs(self.state.cost)):
            return 0.0
        start = replace(self.state.warm_start, cost_scale=np.inf)
        return ADAPTATION.least_objective * start.scales_for(problem.form, values).cost

    @property
    def objective_error(self) -> float:
        return self.gap.total / self.objective_size

    @property
    def agrees(self) -> bool:
        """Whether the two integrators end every segment in the same place."""
        return bool(np.abs(self.misses).max() <= ADAPTATION.same_integration)
