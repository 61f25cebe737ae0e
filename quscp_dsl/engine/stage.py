"""One stage of a solve: a program on a grid, started from a guess or from an earlier stage."""

from dataclasses import dataclass, replace

import numpy as np

from quscp_dsl.core.arrays import Array, Mask
from quscp_dsl.transcription.duals import Duals
from quscp_dsl.transcription.formulation import Formulation, block_starts
from quscp_dsl.transcription.problem import Problem
from quscp_dsl.transcription.scaling.first_scales import first_variable_scales
from quscp_dsl.transcription.scaling.scales import (
    Scales,
    later_variable_scales,
    scales_around,
)
from quscp_dsl.transcription.trajectory import Trajectory, Values

_ON_BOUND = 1e-4  # radians


@dataclass(frozen=True)
class Stage:
    mesh: Array
    relaxed: bool = False  # slack controls stand for the kinks of the dynamics
    rough: bool = False  # solved loosely, only to start a finer grid
    on_nonsmooth: Mask | None = None

    @property
    def segments(self) -> int:
        return len(self.mesh) - 1

    @property
    def is_preliminary(self) -> bool:
        """Its answer is not one of the model as written, on the grid that was asked for."""
        return self.rough or self.relaxed


@dataclass(frozen=True)
class WarmStart:
    """Where a stage starts. A guess has no multipliers, and may have no scales."""

    trajectory: Trajectory
    scales: Array | None = None  # of the user's variables
    duals: Duals | None = None
    cost_scale: float = np.inf

    @classmethod
    def at(cls, problem: Problem, point: Array, multipliers: Array) -> "WarmStart":
        scales = problem.scales.variables[problem.form.of_user]
        return cls(
            problem.trajectory(point), scales, Duals.of(problem, multipliers), problem.scales.cost
        )

    def moved(self, form: Formulation, mesh: Array) -> "WarmStart":
        """On another grid. An angle takes the short way round between nodes."""
        controls = self.trajectory.controls.copy()
        for angle in form.program.angle_controls:
            index = form.program.flowing + angle
            unwrapped = np.unwrap(controls[:, angle])
            if form.least[index] <= unwrapped.min() and unwrapped.max() <= form.most[index]:
                controls[:, angle] = unwrapped
        same = np.array_equal(mesh, self.trajectory.mesh)
        trajectory = self.trajectory if same else replace(self.trajectory, controls=controls)
        return replace(self, trajectory=trajectory.on(mesh))

    def turned(self, form: Formulation) -> "WarmStart | None":
        """With angles that rest on an end of their range moved a whole turn inwards.

        A range such as 0 .. 2π is a wall only on paper. None means that no angle can be moved.
        """
        controls = self.trajectory.controls.copy()
        for angle in form.program.angle_controls:
            least, most = (each[form.program.flowing + angle] for each in (form.least, form.most))
            if most - least > 2 * np.pi - _ON_BOUND:
                own = controls[:, angle]
                inwards = 1.0 * (own < least + _ON_BOUND) - (own > most - _ON_BOUND)
                controls[:, angle] = np.clip(own + 2 * np.pi * inwards, least, most)
        if np.allclose(controls, self.trajectory.controls):
            return None
        return replace(self, trajectory=replace(self.trajectory, controls=controls))


def warm_start_scales(form: Formulation, seed: WarmStart, values: Values) -> Scales:
    mesh = seed.trajectory.mesh
    if seed.scales is None:
        return scales_around(form, values, mesh, first_variable_scales(form, values, mesh))
    known = np.ones(form.size)
    if len(form.of_user) + form.program.integrals < form.size:  # there are helpers
        known = first_variable_scales(form, values, mesh)
    known[form.of_user] = seed.scales
    if seed.duals is not None:
        known = later_variable_scales(form, values, known)
    return scales_around(form, values, mesh, known, 1e-3 * seed.cost_scale)


def nodes_on_nonsmooth(form: Formulation, seed: WarmStart, closeness: float) -> Mask:
    """(nodes, path rows): where a relaxed solution sits on each kink of the exact program."""
    trajectory, values = seed.trajectory, form.completed(seed.trajectory)
    rows = np.abs(form.path.value(values.at_nodes, trajectory.mesh))
    slopes = np.abs(form.path.dense_jacobian(values.at_nodes, trajectory.mesh))
    sizes = (slopes @ warm_start_scales(form, seed, values).variables).max(axis=0)
    on_nonsmooth = np.zeros(rows.shape[::-1], dtype=bool)
    for start, block in block_starts(form.program.path_blocks):
        if block.is_nonsmooth:
            own = slice(start, start + block.size)
            on_nonsmooth[:, start] = rows[own].max(axis=0) <= closeness * sizes[own].max()
    return on_nonsmooth
