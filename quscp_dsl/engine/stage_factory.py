"""Making solver states: from a warm start, or from the snapshot in a result file."""

from copy import copy
from dataclasses import asdict, astuple, replace
from typing import Any

import numpy as np

from quscp_dsl.compiler.instance import Instance
from quscp_dsl.core.arrays import Array
from quscp_dsl.core.status import Status, Stop, StopRule
from quscp_dsl.engine.policy import Policy
from quscp_dsl.engine.stages.stage import Stage
from quscp_dsl.engine.stages.state import SolverState
from quscp_dsl.engine.stages.tolerances import Tolerances, tolerances_of
from quscp_dsl.engine.stages.warm_start import WarmStart
from quscp_dsl.transcription.bending import through_waypoints
from quscp_dsl.transcription.between_nodes.extended_path import BetweenNodes
from quscp_dsl.transcription.derivatives import Derivatives
from quscp_dsl.transcription.duals import first_multipliers
from quscp_dsl.transcription.events.anchors import untangled
from quscp_dsl.transcription.formulation import Formulation
from quscp_dsl.transcription.guesses.initial_guess import InitialGuess
from quscp_dsl.transcription.impulses import with_impulses
from quscp_dsl.transcription.problem import Problem, Restrictions
from quscp_dsl.transcription.scaling.scales import Scales
from quscp_dsl.transcription.trajectory import Values


class StageFactory:
    """Makes the solver states of one model at given params.

    Attributes:
        exact: The model as written.
        relaxed: The model with slack controls for its nonsmooth terms, if it has any and the
            policy uses them.
    """

    def __init__(self, instance: Instance, policy: Policy) -> None:
        self.policy = policy
        self.exact = Formulation(instance, instance.model.exact, policy.has_fixed_grid)
        relaxed = instance.model.relaxed if policy.relaxes else None
        self.relaxed = relaxed and Formulation(instance, relaxed, policy.has_fixed_grid)

    def _form(self, stage: Stage) -> Formulation:
        return self.relaxed if stage.relaxed and self.relaxed else self.exact

    def create(self, stage: Stage, start: WarmStart) -> SolverState:
        """A solver state at `start`, on the stage's grid with nodes added at the break points."""
        start, earlier_mesh = self._untangled(start), start.trajectory.mesh
        form, mesh = self._form(stage).on_grid(
            stage.mesh, start.trajectory.frees, start.between, start.holds_open
        )
        if stage.on_nonsmooth is not None and (form.grid or start.between.corners):
            # Its rows are those of the earlier nodes.
            nearest = np.interp(mesh, earlier_mesh, np.arange(len(earlier_mesh))).round()
            stage = replace(stage, on_nonsmooth=stage.on_nonsmooth[nearest.astype(int)])
        start = _on_grid(start, form, mesh)
        values = form.completed(start.trajectory)
        problem = self._problem(form, stage, start.scales_for(form, values), values)
        # Narrow pulses of the rates show only in an integration, and then call for other scales.
        if problem.propagator.guard and (form := with_impulses(problem, values)).impulses.any():
            if start.scales is not None and start.is_guess:
                fresh = InitialGuess(form, mesh).scales[form.of_user]
                start = replace(start, scales=np.maximum(start.scales, fresh))
            problem = self._problem(form, stage, start.scales_for(form, values), values)
        multipliers = start.duals.multipliers(problem) if start.duals else None
        return self._started(stage, problem, problem.point(values), multipliers)

    def _untangled(self, start: WarmStart) -> WarmStart:
        """The start, with free variables at which no two moving break points coincide."""
        path, instance = start.trajectory, self.exact.instance
        if not instance.model.events:
            return start
        frees = path.frees.clip(instance.lower[instance.frees], instance.upper[instance.frees])
        frees = untangled(instance, frees, start.is_guess)
        return replace(start, trajectory=replace(path, frees=frees))

    def snapshot(self, state: SolverState) -> dict[str, Any]:
        """JSON data from which `restored` makes the same state. Saved results hold these keys."""
        stage, scales, grid = state.stage, state.problem.scales, state.problem.form.grid
        return {
            "layout": 2,  # see `analysis.restart.saved_state`
            "mesh": stage.mesh.tolist(),
            "relaxed": stage.relaxed,
            "rough": stage.coarse,
            "on_kinks": None if stage.on_nonsmooth is None else stage.on_nonsmooth.tolist(),
            "between": astuple(state.problem.form.between),
            "grid_frees": grid and grid.frees.tolist(),
            "scales": {name: np.asarray(value).tolist() for name, value in vars(scales).items()},
            "point": state.evaluation.point.tolist(),
            "multipliers": state.rule.multipliers.tolist(),
            "rule": state.rule.snapshot(),
            "stop": state.stop and asdict(state.stop),
        }

    def restored(self, saved: dict[str, Any]) -> SolverState:
        """Raises `KeyError`, `TypeError` or `ValueError` if the snapshot does not fit the model."""
        on_nonsmooth = saved["on_kinks"] and np.array(saved["on_kinks"], dtype=bool)
        stage = Stage(_numbers(saved["mesh"]), saved["relaxed"], saved["rough"], on_nonsmooth)
        scales, point = Scales.restored(saved["scales"]), _numbers(saved["point"])
        if not np.all(np.diff(stage.mesh) > 0):
            raise ValueError("a segment is not positive")
        between = BetweenNodes.restored(saved.get("between", []))
        form, mesh = copy(self._form(stage)), stage.mesh
        form.mesh = mesh
        if "grid_frees" in saved:  # an earlier release's grid has no break points
            form, mesh = form.on_grid(mesh, _numbers(saved["grid_frees"] or []), between)
        index, width = form.index_map(mesh), form.program.width
        if len(point) != index.size:
            raise ValueError("the point is of another grid")
        values = Values(
            index.at_nodes(point) * scales.at_nodes(len(mesh), width),
            point[index.frees] * scales.variables[width:],
            index.at_boundaries,
        )
        problem = self._problem(form, stage, scales, values)
        multipliers = _numbers(saved["multipliers"]).reshape(problem.row_scale.shape)
        state = self._started(stage, problem, point, multipliers)
        state.rule.restore(saved["rule"])
        state.stop = saved["stop"] and _stop(**saved["stop"])
        return state

    def _tolerances(self, stage: Stage, form: Formulation) -> Tolerances:
        # A row at a closest approach has a gradient that jumps when another point becomes closest.
        has_jumping_rows = bool(form.between.at_closest_approach)
        final, relaxed = self.policy.tolerances, self.policy.relaxed_tolerances
        return tolerances_of(stage, final, relaxed, has_jumping_rows)

    def _problem(self, form: Formulation, stage: Stage, scales: Scales, around: Values) -> Problem:
        restrictions = Restrictions(
            pin_final=self.policy.pins_final_values, on_nonsmooth=stage.on_nonsmooth
        )
        tolerance = self._tolerances(stage, form).integration
        scales = replace(scales, cost=min(scales.cost, stage.largest_cost_scale))
        return Problem(form, form.mesh, scales, around, restrictions, tolerance)

    def _started(
        self, stage: Stage, problem: Problem, point: Array, multipliers: Array | None
    ) -> SolverState:
        """The state at `point`. Without `multipliers`, the point counts as a guess."""
        derivatives = Derivatives(problem)
        linearisation = derivatives.linearise(problem.evaluate(point))
        warm = multipliers is not None
        if multipliers is None:
            multipliers = first_multipliers(problem, linearisation)
        rule = self.policy.make_rule(
            derivatives, multipliers, self._tolerances(stage, problem.form), warm
        )
        state = SolverState(stage, problem, rule, linearisation)
        if not (linearisation.evaluation.is_finite and linearisation.is_finite):
            state.stop = Stop(Status.FAILED, StopRule.UNDEFINED)
        return state


def _on_grid(start: WarmStart, form: Formulation, mesh: Array) -> WarmStart:
    """The start at the nodes of `mesh`. A guess is also bent to pass the model's waypoints."""
    start = start.moved(form, form.grid.beside_jumps() if form.grid else mesh)
    path = replace(start.trajectory, mesh=mesh)
    bent = through_waypoints(form, path) if form.samples and start.is_guess else path
    return replace(start, trajectory=bent, scales=start.scales if bent is path else None)


def _stop(status: str, rule: str, detail: str) -> Stop:
    return Stop(Status(status), StopRule(rule), detail)


def _numbers(saved: list[float]) -> Array:
    numbers = np.array(saved, dtype=float)
    if numbers.ndim != 1 or not np.isfinite(numbers).all():
        raise ValueError("not a list of numbers")
    return numbers
