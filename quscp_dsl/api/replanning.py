"""A controller's horizon as the engine solves it, and the scales that its plans imply."""

import weakref
from collections.abc import Mapping
from contextlib import closing, nullcontext
from dataclasses import replace
from typing import Any

import numpy as np

from quscp_dsl.analysis.entries import strict, variable_entries
from quscp_dsl.api.result import Result
from quscp_dsl.api.run import Listeners, Run
from quscp_dsl.api.solving import backend_for
from quscp_dsl.backends.factory import costs_nothing
from quscp_dsl.compiler.instance import Instance
from quscp_dsl.core.arrays import Array
from quscp_dsl.core.deadline import Deadline, TimeLimitReached
from quscp_dsl.core.status import Status
from quscp_dsl.core.subproblem import Backend
from quscp_dsl.engine.optimality import FEASIBLE
from quscp_dsl.engine.stages.warm_start import WarmStart
from quscp_dsl.options import Options
from quscp_dsl.results.si import saved_trajectory
from quscp_dsl.transcription.formulation import Formulation
from quscp_dsl.transcription.trajectory import Trajectory, uniform_mesh
from quscp_dsl.transcription.verifier import Verifier


class Replanner:
    """Solves one horizon after another.

    A back end that may cost money is opened once, so that its budget is for all steps together.
    Any other is opened for each solve, with a budget of its own.

    Attributes:
        message: Of the last solve.
    """

    def __init__(self, options: Options) -> None:
        self._options, self.message = options, ""
        self._paid: Backend | None = None

    def solve(
        self, instance: Instance, segments: int, start: Trajectory | Mapping[str, Any] | None
    ) -> Trajectory | None:
        """A feasible plan on so many equal segments; None if the engine ends without one."""
        options = replace(self._options, segments=segments, segments_are_given=True, tolerance=None)
        if isinstance(start, Trajectory):
            entries = variable_entries(Verifier(instance, start, np.zeros(0)))
            start = Result(strict(entries))  # type: ignore[assignment]
        try:
            with self._backend(instance, options) as backend:
                run = Run(instance, options, backend, start, None, [], Listeners())  # type: ignore[arg-type]
                result = run.result(Deadline.after(options.time_limit))
        except TimeLimitReached:
            self.message = "The time limit came before the first iterate."
            return None
        if result.status == Status.INTERRUPTED:
            raise KeyboardInterrupt
        self.message = result.message
        is_usable = result.violation <= FEASIBLE and result.status != Status.UNBOUNDED
        path = saved_trajectory(result, instance) if is_usable else None
        return path and on_equal_segments(instance, path, segments)

    def _backend(self, instance: Instance, options: Options) -> Any:
        if costs_nothing(options):
            return closing(backend_for(instance.model, options))
        if self._paid is None:
            self._paid = backend_for(instance.model, options)
            weakref.finalize(self, self._paid.close)
        return nullcontext(self._paid)


def on_equal_segments(instance: Instance, path: Trajectory, segments: int) -> Trajectory:
    """`path`, whose grid may have nodes at break points. Each control is that of the middle."""
    mesh = uniform_mesh(segments)
    middles = np.append(mesh[:-1] + mesh[1:], mesh[-2] + mesh[-1]) / 2
    controls = instance.holds.sample(middles, path.mesh, path.controls)
    return replace(path.on(mesh, instance.holds), controls=controls)


def scales_of(instance: Instance, path: Trajectory) -> tuple[Array, float, bool]:
    """Those that a solve from `path` would give the states and controls, and the cost.

    The last item says whether some state also needs a scale for each node.
    """
    form = Formulation(instance, instance.model.exact)
    scales = WarmStart(path).scales_for(form, form.completed(path))
    own = scales.variables[form.of_user[: instance.frees.start]]
    return own, scales.cost, scales.local is not None
