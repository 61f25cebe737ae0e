"""What a stage starts from: a guess, or the solution of an earlier stage."""

from dataclasses import dataclass, replace

import numpy as np

from quscp_dsl.core.arrays import Array
from quscp_dsl.engine.settings import CONTINUATION, RESCALING
from quscp_dsl.transcription.between_nodes.extended_path import BetweenNodes
from quscp_dsl.transcription.duals import Duals
from quscp_dsl.transcription.formulation import Formulation
from quscp_dsl.transcription.impulses import with_sample_sizes
from quscp_dsl.transcription.problem import Problem
from quscp_dsl.transcription.scaling.first_scales import first_variable_scales
from quscp_dsl.transcription.scaling.scales import Scales, later_variable_scales, scales_around
from quscp_dsl.transcription.trajectory import Trajectory, Values


@dataclass(frozen=True)
class WarmStart:
    """Where a stage starts, in SI, so that it suits any grid and any scales.

    Attributes:
        scales: Those of the user's variables, or None to have them found from the trajectory.
        duals: The multipliers of an earlier solution. A guess has none.
        cost_scale: The cost's scale in that solution, which limits how far the next may fall.
        between: The path limits that are to be imposed between the nodes too.
        holds_open: Whether break points that were just moved apart must stay apart.
    """

    trajectory: Trajectory
    scales: Array | None = None
    duals: Duals | None = None
    cost_scale: float = np.inf
    between: BetweenNodes = BetweenNodes()  # noqa: RUF009
    holds_open: bool = False

    @property
    def is_guess(self) -> bool:
        """Whether it is no earlier solution, and so may be far from obeying the dynamics."""
        return self.duals is None

    @classmethod
    def at(cls, problem: Problem, point: Array, multipliers: Array) -> "WarmStart":
        """The start that continues from this scaled point and its multipliers."""
        scales = problem.scales.variables[problem.form.of_user]
        trajectory = problem.trajectory(point)
        return cls(
            trajectory,
            scales,
            Duals.of(problem, multipliers),
            problem.scales.cost,
            problem.form.between.retimed(problem.mesh, trajectory.mesh),
        )

    def moved(self, form: Formulation, mesh: Array) -> "WarmStart":
        """The same start on another grid. An angle takes the short way round between nodes."""
        controls = self.trajectory.controls.copy()
        for angle in form.program.angle_controls:
            index = form.program.flowing + angle
            unwrapped = np.unwrap(controls[:, angle])
            if form.least[index] <= unwrapped.min() and unwrapped.max() <= form.most[index]:
                controls[:, angle] = unwrapped
        same = np.array_equal(mesh, self.trajectory.mesh)
        trajectory = self.trajectory if same else replace(self.trajectory, controls=controls)
        return replace(self, trajectory=trajectory.on(mesh, form.instance.holds))

    def turned(self, form: Formulation) -> "WarmStart | None":
        """With angles that rest on an end of their range moved a whole turn inwards.

        A range such as 0 .. 2π does not limit the direction. None means that no angle can be moved.
        """
        controls = self.trajectory.controls.copy()
        for angle in form.program.angle_controls:
            least, most = (each[form.program.flowing + angle] for each in (form.least, form.most))
            if most - least > 2 * np.pi - CONTINUATION.on_bound:
                own = controls[:, angle]
                inwards = 1.0 * (own < least + CONTINUATION.on_bound) - (
                    own > most - CONTINUATION.on_bound
                )
                controls[:, angle] = np.clip(own + 2 * np.pi * inwards, least, most)
        if not form.program.angle_controls or np.allclose(controls, self.trajectory.controls):
            return None
        return replace(self, trajectory=replace(self.trajectory, controls=controls))

    def scales_for(self, form: Formulation, values: Values) -> Scales:
        """All the scales of a problem that starts at `values`, which complete this trajectory.

        A guess keeps the scales that it came with. A solution's are revised by how far its
        variables moved. Helper variables, and a start without scales, get first scales.
        """
        mesh, program = form.coordinates(self.trajectory), form.program
        known = np.ones(form.size)
        helpers = form.size - len(form.of_user) - program.integrals
        if not self.is_guess:  # `later_variable_scales` scales the sums of times
            helpers -= program.time_sums.outputs
        if self.scales is None or helpers:
            known = first_variable_scales(form, values, mesh)
        if self.scales is not None:
            known[form.of_user] = self.scales
            known = known if self.is_guess else later_variable_scales(form, values, known)
        if program.sloped:  # a slope must at least move its control by that scale over the span
            slopes = slice(program.width - len(program.sloped), program.width)
            duration = np.ptp(form.instance.phase_times(self.trajectory.frees))
            least = known[program.flowing + np.array(program.sloped)] / duration
            seen = np.abs(values.nodes[:, slopes]).mean(axis=0)
            room = (form.most - form.least)[slopes]
            known[slopes] = np.fmin(np.fmax(2 * seen, least), np.where(room > 0, room, np.inf))
        if form.samples:
            form = with_sample_sizes(form, values, mesh, known)
        least_cost = np.inf if self.scales is None else RESCALING.cost_floor * self.cost_scale
        return scales_around(form, values, mesh, known, least_cost)
