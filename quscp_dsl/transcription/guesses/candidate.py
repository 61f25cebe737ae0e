"""A guess with its scales, and how guesses are compared."""

from dataclasses import dataclass

import numpy as np

from quscp_dsl.core.arrays import Array
from quscp_dsl.transcription.formulation import Formulation
from quscp_dsl.transcription.guesses.curves import Curve
from quscp_dsl.transcription.guesses.settings import SIMULATION
from quscp_dsl.transcription.problem import Evaluation, Problem, Restrictions
from quscp_dsl.transcription.scaling.scales import floored, scales_around
from quscp_dsl.transcription.trajectory import Trajectory


@dataclass(frozen=True)
class Candidate:
    trajectory: Trajectory
    scales: Array  # (node, frees)
    # How to make it again on another grid: by this curve, or by simulating its controls.
    curve: Curve | None = None
    is_simulated: bool = False

    def replaced(self, form: Formulation, trajectory: Trajectory) -> "Candidate":
        """A candidate for `trajectory`, whose scales are at least this one's.

        A simulation with idle controls may move far less than the optimum will.
        """
        scales, states = self.scales.copy(), form.instance.states
        scales[states] = np.maximum(scales[states], np.ptp(trajectory.states, axis=0))
        return Candidate(trajectory, floored(form, scales, 0 * scales))

    def problem(self, form: Formulation) -> Problem:
        """On the guess's own grid, and with loose integration."""
        values, mesh = form.completed(self.trajectory), self.trajectory.mesh
        scales = scales_around(form, values, mesh, self.scales)
        return Problem(form, mesh, scales, values, Restrictions(), SIMULATION.tolerance)

    def evaluated(self, problem: Problem) -> Evaluation:
        point = problem.point(problem.form.completed(self.trajectory))
        return problem.evaluate(point, SIMULATION.most_steps)
