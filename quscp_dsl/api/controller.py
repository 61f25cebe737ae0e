"""The public controller: model-predictive control, by name and in declared units."""

import math
import warnings
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, NamedTuple, Unpack

import numpy as np

from quscp_dsl.analysis.simulation.course import Course
from quscp_dsl.analysis.simulation.record import simulated_data
from quscp_dsl.analysis.simulation.simulator import Simulator
from quscp_dsl.api.checks import check_type
from quscp_dsl.api.keywords import SolveOptions
from quscp_dsl.api.planning import Origin, Planner
from quscp_dsl.api.replanning import Replanner
from quscp_dsl.api.result import Result
from quscp_dsl.api.signals import check_names, given_states
from quscp_dsl.api.solving import Guess, checked_guess, compiled
from quscp_dsl.compiler.compiled import CompiledModel, Quantity
from quscp_dsl.compiler.derived.variants import Span
from quscp_dsl.compiler.loading import instantiate, overrides_from
from quscp_dsl.core.arrays import Array
from quscp_dsl.core.errors import OptionError
from quscp_dsl.core.warning import QuscpWarning
from quscp_dsl.engine.receding.settings import RECEDING
from quscp_dsl.options import resolve_options

if TYPE_CHECKING:
    from quscp_dsl.language.model import Model

_PARAMS = 'values by param, such as {"target": 0.7}'
_FORGETS = (
    "Dwell times and counts of switches apply within each horizon. They do not remember earlier "
    "steps, so the closed loop may break them."
)
_STALE = {
    Origin.OLDER: "No plan was found from this measurement, so the control is from an older plan.",
    Origin.GUESS: "No plan has been found yet, so the control is the model's guess.",
}


class Controller:
    """Model-predictive control: solves the model again from each measurement.

    The model's span is the horizon, and a segment is the sample time. Each control is held for a
    segment. A measurement takes the place of the model's `initial` lines.

    Args:
        model: From `load` or `parse`. It must have a control, and no phases.
        params: As in `solve`.
        guess: For the first plan, as in `solve`.
        shrinking: Keep the end of the span where it is, so that each step leaves a segment less.
        **options: Those of `solve`, for each use of the engine. With any back end but `auto`,
            every step is solved by that back end.

    Raises:
        OptionError: An argument is wrong, or the model cannot be a controller's.
    """

    @np.errstate(all="ignore")
    def __init__(
        self,
        model: "Model | CompiledModel",
        *,
        params: Mapping[str, Any] | None = None,
        guess: Guess | None = None,
        shrinking: bool = False,
        **options: Unpack[SolveOptions],
    ) -> None:
        check_type("params", params, Mapping | None, _PARAMS)
        check_type("shrinking", shrinking, bool, "True or False")
        ready = compiled(model)
        written = instantiate(ready, overrides_from(ready, params or {}))
        _check_model(written.model, shrinking)
        if (discrete := written.model.discrete) and (discrete.dwells or discrete.counts):
            warnings.warn(_FORGETS, QuscpWarning, stacklevel=3)
        chosen = resolve_options(ready.options, options)
        span = Span.SHRINKING if shrinking else Span.RECEDING
        self._planner = Planner(written, span, chosen, checked_guess(guess), Replanner(chosen))
        self._model = written.model
        self._factors, self._control_factors = map(
            _factors, (self._model.states, self._model.controls)
        )
        self._measured = np.zeros(len(self._factors))

    def __repr__(self) -> str:
        return f"<Controller of {self._model.name}, after {self._planner.steps} steps>"

    def step(
        self, states: Mapping[str, Any], params: Mapping[str, Any] | None = None
    ) -> dict[str, Any]:
        """Plan from a measurement, and advance the clock by a segment.

        If a limit gives way, or the control is from an older plan, a `QuscpWarning` says so.

        Args:
            states: The value of every state by name, in its declared unit.
            params: New values by param, which hold until they are changed again.

        Returns:
            The controls for the next period by name, in declared units and within their ranges.

        Raises:
            OptionError: A value is missing or not finite, or a shrinking span is used up. The
                controller is then as it was before the call.
        """
        measured, planner = self._in_si(states), self._planner
        if planner.span is Span.SHRINKING and planner.steps >= planner.options.segments:
            raise OptionError(
                f"the span has ended after {planner.steps} steps; reset() starts again"
            )
        if params is not None:
            self._change(params)
        controls = planner.step(measured)
        if planner.broken or planner.origin in _STALE:
            for warning in self.warnings:
                warnings.warn(warning, QuscpWarning, stacklevel=2)
        own = controls / self._control_factors
        return {
            it.name: own[it.span] if it.is_vector else float(own[it.start])
            for it in self._model.controls
        }

    def reset(self) -> None:
        """Set the clock back to the start, and forget the plan. The params stay as they are."""
        self._planner = self._planner.fresh()

    @property
    def source(self) -> str | None:
        """Of the latest control: "fast path", "engine", "older plan", or "guess" if there has been
        no plan. `None` before the first step."""
        return self._planner.origin.value if self._planner.steps else None

    @property
    def gave_way(self) -> list[str]:
        """The label or text of each limit that the latest plan or its measurement breaks."""
        statements = (it.statement for it in self._planner.broken)
        return list(dict.fromkeys(it.label or it.text for it in statements))

    @property
    def warnings(self) -> list[str]:
        """Those of the latest step, a sentence each."""
        return step_warnings(self._planner)

    @property
    def why_not_fast(self) -> str | None:
        """Why every step needs the engine; `None` if the fast path serves this model."""
        return self._planner.refusal or None

    @property
    def period(self) -> float:
        """The sample time, in the time's unit. That of a free span is NaN until the first step."""
        return self._planner.period / self._model.time.unit.factor

    @property
    def time(self) -> float:
        """The model's time at the next step."""
        planner = self._planner
        elapsed = planner.clock + planner.period if planner.steps else 0.0
        return (planner.start + elapsed) / self._model.time.unit.factor

    @property
    def plan(self) -> Result | None:
        """The latest plan, with each segment integrated from its node; `None` before a step."""
        if not self._planner.steps:
            return None
        with np.errstate(all="ignore"):
            course, nothing = Course.along(self._planner.trajectory()), np.zeros(0, dtype=np.intp)
            simulator = Simulator(self._planner.instance(), course, nothing)
            policy, how = _OnNodes(course.path.states, self.warnings), "as a controller's plan"
            return Result(simulated_data(simulator, policy, how, [], RECEDING.violation))

    def _in_si(self, states: Mapping[str, Any]) -> Array:
        """The measurement. Floats and their arrays take a short way, as microseconds count."""
        quantities, measured = self._model.states, self._measured
        try:
            for each in quantities:
                value = states[each.name]
                is_plain = isinstance(value, float) and not each.is_vector
                if not (is_plain or (value.shape == (each.size,) and value.dtype == float)):
                    raise TypeError
                measured[each.span] = value
            if len(states) == len(quantities) and math.isfinite(measured.sum()):
                return measured * self._factors
        except (AttributeError, IndexError, KeyError, TypeError):
            pass
        check_type("step", states, Mapping, 'the states by name, such as {"x": 0.5}')
        check_names(states, [it.name for it in quantities], "state")
        if missing := [f"'{it.name}'" for it in quantities if it.name not in states]:
            raise OptionError(f"the measurement lacks {', '.join(missing)}; it needs every state")
        return given_states(self._planner.written, states, "measurement")

    def _change(self, params: Mapping[str, Any]) -> None:
        check_type("params", params, Mapping, _PARAMS)
        written = self._planner.written
        overrides = {**written.overrides, **overrides_from(written.model, params)}
        if overrides == written.overrides:
            return
        for param in written.model.params:
            if param.name in written.model.structural_params and param.name in params:
                if overrides[param.name] != written.constants[param.span].tolist():
                    reason = "decides a size or the like, so it needs a new Controller"
                    raise OptionError(f"param '{param.name}' {reason}")
                if param.name not in written.overrides:
                    del overrides[param.name]
        self._planner.set_params(instantiate(written.model, overrides))


class _OnNodes(NamedTuple):
    """A `Policy` that restarts a run at each planned node, lest unstable dynamics take it away."""

    states: Array
    warnings: list[str]

    def steer(self, node: int, states: Array, controls: Array) -> None:
        states[:] = self.states[node, :, None]


def _factors(quantities: tuple[Quantity, ...]) -> Array:
    return np.array([it.unit.factor for it in quantities for _ in range(it.size)])


def step_warnings(planner: Planner) -> list[str]:
    """Of the planner's latest step."""
    if planner.steps and planner.origin in _STALE:
        return [_STALE[planner.origin]]
    statements = dict.fromkeys(it.statement for it in planner.broken)
    return [
        f"No plan from this measurement was found to meet `{it.text}` (line {it.location.line}), "
        "so that limit gives way."
        for it in statements
    ]


def _check_model(model: CompiledModel, shrinking: bool) -> None:
    if not model.controls:
        raise OptionError("a controller needs a model with a control")
    if model.phases:
        raise OptionError("a controller needs a model without phases; make one for each phase")
    samples = model.events.samples[: model.sums]
    if shrinking and (own := next((it for it in samples if it.is_in_problem), None)):
        raise OptionError(
            f"a shrinking span would leave the time of `{own.text}` (line {own.location.line}) "
            "behind; write it as a limit `during` a window"
        )
