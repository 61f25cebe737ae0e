"""Making attempts: from a seed, or from the snapshot in a result file."""

from dataclasses import asdict
from typing import Any

import numpy as np

from quscp_dsl.compiler.instance import Instance
from quscp_dsl.core.arrays import Array
from quscp_dsl.engine.loop import SolverState
from quscp_dsl.engine.rule import StepRule, Stop
from quscp_dsl.engine.sqp.rule import DefaultRule
from quscp_dsl.engine.sqp.tolerances import tolerances_of
from quscp_dsl.engine.stage import Stage, WarmStart, warm_start_scales
from quscp_dsl.options import Options
from quscp_dsl.transcription.derivatives import Derivatives
from quscp_dsl.transcription.duals import first_multipliers
from quscp_dsl.transcription.formulation import Formulation
from quscp_dsl.transcription.problem import INTEGRATION_TOLERANCE, Problem, Restrictions
from quscp_dsl.transcription.scaling.scales import Scales
from quscp_dsl.transcription.trajectory import Values

_ROUGH_INTEGRATION = 1e-7


class StageFactory:
    def __init__(self, instance: Instance, options: Options, exact_backend: bool) -> None:
        self._options = options
        self.published = options.method == "published"
        self.exact = Formulation(instance, instance.model.exact)
        relaxed = instance.model.relaxed
        self.relaxed = Formulation(instance, relaxed) if relaxed and not self.published else None
        self._exact_backend = exact_backend

    def form(self, stage: Stage) -> Formulation:
        return self.relaxed if stage.relaxed and self.relaxed else self.exact

    def attempt(self, stage: Stage, seed: WarmStart) -> SolverState:
        form = self.form(stage)
        seed = seed.moved(form, stage.mesh)
        values = form.completed(seed.trajectory)
        problem = self._problem(stage, warm_start_scales(form, seed, values), values)
        multipliers = seed.duals.multipliers(problem) if seed.duals else None
        return self._started(stage, problem, problem.point(values), multipliers)

    def snapshot(self, attempt: SolverState) -> dict[str, Any]:
        stage, scales = attempt.stage, attempt.problem.scales
        return {
            "mesh": stage.mesh.tolist(),
            "relaxed": stage.relaxed,
            "rough": stage.rough,
            "on_kinks": None if stage.on_nonsmooth is None else stage.on_nonsmooth.tolist(),
            "scales": {name: np.asarray(value).tolist() for name, value in vars(scales).items()},
            "point": attempt.evaluation.point.tolist(),
            "multipliers": attempt.rule.multipliers.tolist(),
            "rule": attempt.rule.snapshot(),
            "stop": attempt.stop and asdict(attempt.stop),
        }

    def restored(self, saved: dict[str, Any]) -> SolverState:
        """Raises `KeyError`, `TypeError` or `ValueError` if the snapshot does not fit the model."""
        on_nonsmooth = saved["on_kinks"] and np.array(saved["on_kinks"], dtype=bool)
        stage = Stage(_numbers(saved["mesh"]), saved["relaxed"], saved["rough"], on_nonsmooth)
        variables, path, ends = (
            _numbers(saved["scales"][key]) for key in ("variables", "path", "ends")
        )
        scales = Scales(variables, path, ends, float(saved["scales"]["cost"]))
        if not all(np.all(part > 0) for part in (*vars(scales).values(), np.diff(stage.mesh))):
            raise ValueError("a scale or a segment is not positive")
        point, width = _numbers(saved["point"]), self.form(stage).program.width
        nodes, frees = np.split(point, [len(stage.mesh) * width])
        values = Values(
            nodes.reshape(-1, width) * scales.variables[:width], frees * scales.variables[width:]
        )
        problem = self._problem(stage, scales, values)
        multipliers = _numbers(saved["multipliers"]).reshape(problem.row_scale.shape)
        attempt = self._started(stage, problem, point, multipliers)
        attempt.rule.restore(saved["rule"])
        attempt.stop = saved["stop"] and Stop(**saved["stop"])
        return attempt

    def _problem(self, stage: Stage, scales: Scales, around: Values) -> Problem:
        restrictions = Restrictions(pin_final=self.published, on_nonsmooth=stage.on_nonsmooth)
        tolerance = _ROUGH_INTEGRATION if stage.rough else INTEGRATION_TOLERANCE
        return Problem(self.form(stage), stage.mesh, scales, around, restrictions, tolerance)

    def _started(
        self, stage: Stage, problem: Problem, point: Array, multipliers: Array | None
    ) -> SolverState:
        derivatives = Derivatives(problem)
        at = derivatives.linearise(problem.evaluate(point))
        warm = multipliers is not None
        if multipliers is None:
            multipliers = first_multipliers(problem, at)
        rule: StepRule
        if self.published:
            from quscp_dsl.engine.published.rule import PublishedRule

            rule = PublishedRule(derivatives, multipliers, self._options)
        else:
            rule = DefaultRule(
                derivatives, multipliers, tolerances_of(stage, self._exact_backend), warm
            )
        attempt = SolverState(stage, problem, rule, at)
        if not (at.evaluation.is_finite and at.is_finite):
            attempt.stop = Stop("failed", "undefined")
        return attempt


def _numbers(saved: list[float]) -> Array:
    numbers = np.array(saved, dtype=float)
    if numbers.ndim != 1 or not np.isfinite(numbers).all():
        raise ValueError("not a list of numbers")
    return numbers
