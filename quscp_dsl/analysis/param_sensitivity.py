"""The derivatives of an optimum by a param.

The problem is solved again on the result's grid, with the param a little to each side, and the
derivatives are central differences. From the optimum such a solve is a Newton step or two on the
KKT conditions, so this is the derivative of the implicit function theorem (Fiacco, Introduction to
Sensitivity and Stability Analysis in Nonlinear Programming, chapter 3). Unlike one linear solve, it
needs no case for a param in a bound, a cone, a break point or the span, or for dependent rows.
"""

from contextlib import closing
from dataclasses import replace
from typing import Any

import numpy as np

from quscp_dsl.analysis.entries import objective_and_outputs, strict, variable_entries
from quscp_dsl.analysis.settings import SENSITIVITY
from quscp_dsl.backends.factory import open_backend
from quscp_dsl.compiler.compiled import Quantity
from quscp_dsl.compiler.instance import Instance
from quscp_dsl.compiler.loading import check_settable, instantiate
from quscp_dsl.core.arrays import Array
from quscp_dsl.core.errors import FileError, OptionError, QuscpError
from quscp_dsl.core.status import Status
from quscp_dsl.core.subproblem import Backend
from quscp_dsl.engine.continuation import Continuation
from quscp_dsl.engine.iteration_log import IterationLog
from quscp_dsl.engine.mesh.inspection import Inspection, verifier_of
from quscp_dsl.engine.policy import Policy
from quscp_dsl.engine.stage_factory import StageFactory
from quscp_dsl.engine.stage_solver import Effort, StageSolver
from quscp_dsl.engine.stages.state import SolverState
from quscp_dsl.engine.stages.tolerances import Tolerances
from quscp_dsl.engine.stages.warm_start import WarmStart
from quscp_dsl.options import Options
from quscp_dsl.results.dense import saved_instance
from quscp_dsl.results.record import Record, entry_value
from quscp_dsl.results.si import saved_trajectory
from quscp_dsl.transcription.between_nodes.extended_path import BetweenNodes
from quscp_dsl.transcription.events.grid import carries_a_jump
from quscp_dsl.transcription.problem import Problem

_GROUPS = ("outputs", "free", "states", "controls")
_POLICY = Policy(
    tolerances=Tolerances(SENSITIVITY.stationarity, idle_iterations=2),
    coarse_grids=False,
    frees_angles=False,
    has_fixed_grid=True,
)
Values = dict[tuple[str, str], Array]  # by group and name


def param_sensitivity(result: Record, name: str, cautions: list[str]) -> dict[str, Any]:
    """The derivatives of the objective and of each group's values, per declared unit of the param.

    `cautions` is given any warnings.
    """
    if result.status != Status.CONVERGED:
        raise OptionError(f"only an optimum has sensitivities, and this result is {result.status}")
    instance = saved_instance(result)
    model = instance.model
    check_settable(model, [name])
    if name in model.structural_params:
        raise OptionError(f"param '{name}' decides a size or the like, so there is no derivative")
    param = next(it for it in model.params if it.name == name)
    if not np.isfinite(instance.constants[param.span]).all():
        raise OptionError(f"param '{name}' is infinite, so there is no derivative")
    with closing(open_backend(Options())) as backend, np.errstate(all="ignore"):
        nearby = _Nearby(result, instance, backend, cautions)
        columns = [nearby.slopes(param, component) for component in range(param.size)]
    found: dict[str, Any] = {group: {} for group in _GROUPS}
    for group, own in columns[0]:
        slopes = np.stack([it[group, own] for it in columns], axis=-1) * param.unit.factor
        slopes = slopes if param.is_vector else slopes[..., 0]
        (found[group] if group else found)[own] = float(slopes) if slopes.ndim == 0 else slopes
    return {"objective": found.pop("objective"), **found}


class _Scheduled(StageFactory):
    """Its problems keep each discrete variable, and each count of switches, where it starts."""

    def _problem(self, form: Any, stage: Any, scales: Any, around: Any) -> Problem:
        problem = super()._problem(form, stage, scales, around)
        if (discrete := form.instance.model.discrete) is None:
            return problem
        program, layout, is_fixed = form.program, problem.layout, np.zeros(form.size)
        for variable in discrete.variables:
            is_fixed[(program.width if variable.is_free else program.flowing) + variable.index] = 1
        is_fixed[[program.width + it.index for it in discrete.counts]] = 1
        point, pinned = problem.point(around), problem.spread(is_fixed) > 0
        lower, upper = np.where(pinned, point, layout.lower), np.where(pinned, point, layout.upper)
        problem.layout = replace(layout, lower=lower, upper=upper)
        return problem


class _Nearby:
    """The optimum of a result, solved for again, and the optima beside it."""

    def __init__(
        self, result: Record, instance: Instance, backend: Backend, cautions: list[str]
    ) -> None:
        self._result, self._instance, self._backend = result, instance, backend
        self._cautions = cautions
        try:
            between = BetweenNodes.restored(result.data.get("between") or [])
        except (TypeError, ValueError):
            raise FileError("this result's `between` entry is damaged") from None
        if between.corners:
            cautions.append(
                "This result's grid holds a node on the corner of a limit, at a fixed share of the "
                "span. If the param would move that moment, the derivatives may be far off: check "
                "them by solving again with another value."
            )
        if (path := saved_trajectory(result, instance)) is None:
            raise FileError("this result's values do not belong to the model that it holds")
        self._mesh, start = path.mesh, WarmStart(path, between=between)
        factory, solver = self._solver_for(instance, 5 * SENSITIVITY.iterations)
        stages = Continuation(factory, solver)
        first = stages.start(lambda _: start, path.mesh, coarse_first=False)
        self._centre = stages.finish(first, lambda _: start, path.mesh)
        if not self._centre.converged:
            raise QuscpError(
                "there are no sensitivities: the optimum could not be solved for again"
            )
        self._values = self._values_of(self._centre)
        again, size = float(self._values["", "objective"]), self._centre.problem.scales.cost
        allowed = SENSITIVITY.same_objective * max(abs(again), SENSITIVITY.same_objective * size)
        if abs(again - result.objective) > allowed:
            cautions.append(
                f"Solved again, the objective is {again:.6g} and not {result.objective:.6g}. The "
                "sensitivities are those of that optimum."
            )

    def slopes(self, param: Quantity, component: int) -> Values:
        """Per SI unit of this component."""
        step, sides = self._suited_step(param, component)
        if not all(sides):
            direction = "up" if sides[0] else "down"
            self._cautions.append(
                f"An optimum was found only with '{param.name}' moved {direction}, so the "
                "derivatives hold in that direction alone."
            )
        above, below = (self._values_of(it) if it else self._values for it in sides)
        width = step * sum(map(bool, sides))
        return {key: (above[key] - below[key]) / width for key in self._values}

    def _suited_step(
        self, param: Quantity, component: int
    ) -> tuple[float, list[SolverState | None]]:
        """A step that moves the optimum a little, and the optima above and below."""
        value = self._instance.constants[param.span][component]
        step, may_grow = SENSITIVITY.step * (abs(value) or param.unit.factor), value == 0
        tried: list[tuple[float, float, list[SolverState | None]]] = []
        for _ in range(SENSITIVITY.tries):
            sides = [self._moved(param, component, value + it) for it in (step, -step)]
            move = max((self._distance(it) for it in sides if it), default=np.inf)
            if all(sides) and may_grow and 0 < move < SENSITIVITY.least_move:
                tried.append((step, move, sides))
                step *= min(SENSITIVITY.step / move, 1 / SENSITIVITY.step)
                continue
            if all(sides) and move <= SENSITIVITY.most_move:
                return step, sides
            longer, before, others = tried[-1] if tried else (step, np.inf, sides)
            if any(others) and before <= SENSITIVITY.most_move and not all(sides):
                return longer, others
            if all(sides) and all(others) and longer > step and move > before / 2:
                # A shorter step would only divide the same jump, and the solver's error, by less.
                self._cautions.append(
                    f"The optimum jumps however little '{param.name}' is changed, so it is "
                    "probably not unique. Trust only the derivative of the objective."
                )
                return longer, others
            tried.append((step, move, sides))
            step *= float(np.clip(SENSITIVITY.step / move, SENSITIVITY.step, 0.1))
            may_grow = False
        if tried[-1][1] <= SENSITIVITY.most_move:
            return tried[-1][0], tried[-1][2]
        raise QuscpError(
            f"there is no derivative by '{param.name}': no optimum was found near this one, "
            "however little it was changed"
        )

    def _solver_for(self, instance: Instance, iterations: int) -> tuple[StageFactory, StageSolver]:
        factory = _Scheduled(instance, _POLICY)
        log = IterationLog(Options(), self._backend, lambda _: None, [])
        solver = StageSolver(factory, self._backend, log)
        solver.begin("sensitivity", Effort(gives_up=True, most_iterations=iterations))
        return factory, solver

    def _moved(self, param: Quantity, component: int, value: float) -> SolverState | None:
        """The optimum with this value of the component; None if none is found."""
        instance, values = self._instance, self._instance.constants[param.span].tolist()
        values[component] = value
        try:
            moved = instantiate(instance.model, {**instance.overrides, param.name: values})
        except QuscpError:  # as when a range becomes empty
            return None
        if moved.model is not instance.model:
            return None
        factory, solver = self._solver_for(moved, SENSITIVITY.iterations)
        start = _rescheduled(self._centre.warm_start, instance, moved)
        # The grid doubles the node at each jump again, where the jump now is.
        mesh = self._centre.problem.mesh
        single = mesh[np.append(True, ~carries_a_jump(instance, mesh))]
        state = solver.solve(factory.create(replace(self._centre.stage, mesh=single), start))
        return state if state.converged else None

    def _distance(self, state: SolverState) -> float:
        """How far the states and free variables are from the centre's, in its scales."""
        problem = self._centre.problem
        own = problem.trajectory(self._centre.evaluation.point)
        other = state.problem.trajectory(state.evaluation.point)
        if len(other.mesh) != len(own.mesh):
            other = other.on(own.mesh, self._instance.holds)
        scales = problem.scales.variables[problem.form.of_user]
        states = np.abs(other.states - own.states) / scales[self._instance.states]
        frees = np.abs(other.frees - own.frees) / scales[self._instance.frees]
        return float(max(states.max(initial=0.0), frees.max(initial=0.0)))

    def _values_of(self, state: SolverState) -> Values:
        """As a result has them, at the nodes of the result that is being differentiated."""
        has_sums = state.problem.form.instance.model.sums
        verifier = Inspection(state, 1.0).verifier if has_sums else verifier_of(state)
        if len(verifier.trajectory.mesh) != len(self._mesh):
            path = verifier.trajectory.on(self._mesh, self._instance.holds)
            verifier = replace(verifier, trajectory=path)
        data = strict(objective_and_outputs(verifier) | variable_entries(verifier))
        found = {("", "objective"): np.asarray(entry_value(data["objective"]))}
        return found | {
            (group, name): np.asarray(entry_value(data[group][name]))
            for group in _GROUPS
            for name in self._result.data[group]
        }


def _rescheduled(start: WarmStart, before: Instance, after: Instance) -> WarmStart:
    """`start`, with each discrete variable at what its present choice is worth `after`."""
    controls, frees = start.trajectory.controls.copy(), start.trajectory.frees.copy()
    for variable in before.model.discrete.variables if before.model.discrete else ():
        old, new = (it.function(variable.values).value(np.zeros(0)) for it in (before, after))
        own = (frees[None] if variable.is_free else controls)[:, variable.index]
        own[:] = new[np.abs(own[:, None] - old).argmin(axis=1)]
    return replace(start, trajectory=replace(start.trajectory, controls=controls, frees=frees))
