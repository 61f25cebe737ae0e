"""`simulate`: from the user's arguments to a course, and from that to a result or to many runs."""

import warnings
from collections.abc import Callable, Mapping
from dataclasses import replace
from numbers import Integral
from os import PathLike
from typing import TYPE_CHECKING, Any, overload

import numpy as np

from quscp_dsl.analysis.simulation.course import (
    Course,
    as_steps,
    guessed_path,
    with_signals,
    written_signal,
)
from quscp_dsl.analysis.simulation.draws import Draws
from quscp_dsl.analysis.simulation.ensemble import check_size, simulate_runs
from quscp_dsl.analysis.simulation.feedback import Regulator
from quscp_dsl.analysis.simulation.record import simulated_data
from quscp_dsl.analysis.simulation.simulator import Policy, Simulator, flown
from quscp_dsl.api.checks import PATH, check_type
from quscp_dsl.api.result import Result, load_result
from quscp_dsl.api.runs import Runs
from quscp_dsl.api.signals import given_frees, given_signals, given_states
from quscp_dsl.api.solving import compiled
from quscp_dsl.compiler.compiled import CompiledModel
from quscp_dsl.compiler.derived.variants import span_of
from quscp_dsl.compiler.instance import Instance
from quscp_dsl.compiler.loading import instantiate, overrides_from
from quscp_dsl.core.errors import OptionError
from quscp_dsl.core.status import Status
from quscp_dsl.core.warning import QuscpWarning
from quscp_dsl.core.wording import quantity
from quscp_dsl.engine.mesh.first_grid import first_mesh
from quscp_dsl.options import resolve_options
from quscp_dsl.results.dense import saved_instance
from quscp_dsl.results.phases import listed_name
from quscp_dsl.results.si import declared, saved_trajectory

if TYPE_CHECKING:
    from quscp_dsl.api.controller import Controller
    from quscp_dsl.language.model import Model

Values = Mapping[str, Any]
Controls = Values | Result | str | PathLike[str]


@overload
def simulate(subject: Any, *, runs: None = None, **others: Any) -> Result: ...
@overload
def simulate(subject: Any, *, runs: int, **others: Any) -> Runs: ...
def simulate(  # type: ignore[misc]
    subject: "Model | Result | Controller",
    *,
    controls: Controls | None = None,
    params: Values | None = None,
    initial: Values | None = None,
    runs: int | None = None,
    seed: int | None = 0,
    feedback: bool = False,
    segments: int | None = None,
    steps: int | None = None,
) -> Result | Runs:
    """Integrate a model under given controls. Nothing is optimised.

    One run gives a `Result` whose status is `simulated`, or `failed` if it could not be integrated
    to the end. Each of its `warnings` is also issued as a `QuscpWarning`.

    Args:
        subject: A model; a result, whose controls, free variables and params are used; or a
            `Controller`, of which a fresh copy steers its own model.
        controls: Values by control, in any form that `guess` takes in `solve`; or a result or its
            file. A control that a model is not given follows its `guess` line.
        params: The plant's params, where they differ, as in `solve`. A free variable may be set
            here too.
        initial: First values by state, in place of those of the model's `initial` lines.
        runs: Draw the params that have a `±` so many times, and return `Runs`.
        seed: Of those draws. `None` gives other draws each time.
        feedback: Correct the controls, within their ranges, towards the result's trajectory, or
            for a model towards its run at the written params.
        segments: The grid of a model: how many times are listed, and how often a held control may
            change.
        steps: For how many periods a controller runs. A shrinking one runs to its end by default.

    Raises:
        OptionError: An argument is unknown, or of a wrong type or value.
        ModelError: The model makes no sense with these params.
    """
    found = simulate_quietly(
        subject,
        controls=controls,
        params=params,
        initial=initial,
        runs=runs,
        seed=seed,
        feedback=feedback,
        segments=segments,
        steps=steps,
    )
    for warning in found.warnings:
        warnings.warn(warning, QuscpWarning, stacklevel=2)
    return found


@np.errstate(all="ignore")  # a NaN is found and explained, not warned of
def simulate_quietly(
    subject: "Model | CompiledModel | Result | Controller",
    *,
    controls: Controls | None = None,
    params: Values | None = None,
    initial: Values | None = None,
    runs: int | None = None,
    seed: int | None = 0,
    feedback: bool = False,
    segments: int | None = None,
    steps: int | None = None,
) -> Result | Runs:
    """`simulate`, for a caller that shows the warnings itself."""
    check_type("controls", controls, Mapping | Result | PATH | None, 'values such as {"u": 0}')
    check_type("params", params, Mapping | None, 'values by param, such as {"length": 5.2}')
    check_type("initial", initial, Mapping | None, 'values by state, such as {"x": 1}')
    check_type("feedback", feedback, bool | np.bool_, "True or False")
    _check_count("runs", runs, 1)
    _check_count("seed", seed, 0)
    _check_count("steps", steps, 1)
    if planner := getattr(subject, "_planner", None):
        if controls or feedback or segments is not None:
            raise OptionError(
                "a Controller chooses the controls, so leave out controls, feedback and segments"
            )
        return _in_closed_loop(planner, params or {}, initial or {}, steps, runs, seed)
    if steps is not None:
        raise OptionError("steps is for a Controller; a model or a result runs over its own span")
    cautions: list[str] = []
    source = subject if isinstance(subject, Result) else None
    if source is not None:
        design = saved_instance(source)
    elif isinstance(subject, CompiledModel) or hasattr(subject, "dynamics"):
        design = Instance(compiled(subject))  # type: ignore[arg-type]
    else:
        raise OptionError(
            "simulate takes a model from load() or parse(), a result or a Controller, "
            f"not a {type(subject).__name__}"
        )
    if not isinstance(controls, Mapping | None):
        source, controls = controls if isinstance(controls, Result) else load_result(controls), None
    given, changed = dict(controls or {}), dict(params or {})
    given |= {it.name: changed.pop(it.name) for it in design.model.frees if it.name in changed}
    plant = with_params(design, changed)
    if not feedback and source is None:
        design = plant
    course = _course(design, plant, source, given, segments, cautions)
    policy: Policy | None = None
    if feedback:
        course = flown(Simulator(design, course, np.zeros(0, dtype=np.intp)))
        if not course.is_flown:
            raise OptionError(
                "there are no gains for feedback: the run at the written params fails"
            )
        policy = Regulator(Simulator(design, course, np.zeros(0, dtype=np.intp)), plant)
    course = replace(course, initial=given_states(plant, initial or {}, "initial value"))
    simulator = Simulator(plant, course, np.zeros(0, dtype=np.intp))
    if source is None:
        cautions += unknown_starts(simulator)
    how = "with feedback" if feedback else "in open loop"
    return outcome(simulator, (lambda: policy) if policy else None, how, cautions, runs, seed)


def _in_closed_loop(
    planner: Any,
    params: Values,
    initial: Values,
    steps: int | None,
    runs: int | None,
    seed: int | None,
) -> Result | Runs:
    from quscp_dsl.api.closed_loop import closed_loop

    plant = with_params(planner.written, params)
    _check_sizes(planner.written, plant)
    simulator, make_loop = closed_loop(
        planner, plant, steps, given_states(plant, initial, "initial value")
    )
    return outcome(simulator, make_loop, "in closed loop", unknown_starts(simulator), runs, seed, 1)


def _check_sizes(design: Instance, plant: Instance) -> None:
    if [it.size for it, _ in design.variables] != [it.size for it, _ in plant.variables]:
        raise OptionError("these params change the number of variables, so the controls do not fit")


def with_params(instance: Instance, params: Values) -> Instance:
    """`instance` with these further changes of its params."""
    if not params:
        return instance
    return instantiate(
        instance.model, {**instance.overrides, **overrides_from(instance.model, params)}
    )


def outcome(
    simulator: Simulator,
    policy_for: Callable[[], Any] | None,
    how: str,
    cautions: list[str],
    runs: int | None,
    seed: int | None,
    batch_size: int | None = None,
) -> Result | Runs:
    """The run at the simulator's params, or so many `runs` about it."""
    plant = simulator.instance
    if runs is not None:
        check_size(simulator, runs)
        if not plant.deviations.any():
            raise OptionError(
                "all runs would be the same, since no param is uncertain; give one a standard "
                "deviation, as in `param length = 5 ± 0.1 [m]`"
            )
    nominal = Result(simulated_data(simulator, policy_for() if policy_for else None, how, cautions))
    if runs is None:
        return nominal
    draws = Draws.random(plant, runs, seed)
    many = Simulator(plant, simulator.course, draws.varying)
    found = simulate_runs(many, draws, nominal, policy_for, batch_size or many.batch_size)
    return Runs(**vars(found))


def _check_count(name: str, value: Any, least: int) -> None:
    is_whole = isinstance(value, Integral) and not isinstance(value, bool)
    if value is not None and not (is_whole and value >= least):
        raise OptionError(f"{name} takes a whole number of at least {least}, not {value!r}")


def _course(
    design: Instance,
    plant: Instance,
    source: Result | None,
    given: Values,
    segments: int | None,
    cautions: list[str],
) -> Course:
    """The controls and frees of `source`, or else of the model's guess, and then those `given`."""
    model, frees = design.model, given_frees(design, given)
    _check_sizes(design, plant)
    if source is None:
        mesh = first_mesh(design, resolve_options(model.options, {"segments": segments}))
        course = Course.along(guessed_path(design, mesh, frees), is_flown=False)
        signals = given_signals(design, course.path.frees, given)
        # The variable that stands for the choice of an `or` has no effect on a run.
        idle = [it for it in (*model.controls, *model.frees) if it.name.startswith("or_")]
        for each, place in design.variables[len(model.states) :]:
            is_control, name = each in model.controls, listed_name(design, each)
            if name in given:
                continue
            if not all(model.guessed[place]) and each not in idle:
                values = course.path.controls[0] if is_control else course.path.frees
                shown = quantity(declared(each, values).tolist(), each.unit.text)
                cautions.append(f"No value was given for '{name}', so it is {shown}.")
            elif is_control:
                signals[each.start] = written_signal(design, course.path.frees, place)
        return with_signals(design, course, signals)
    if segments is not None:
        raise OptionError("segments is for a model: the controls of a result keep their own grid")
    path = saved_trajectory(source, design) if len(source.time) > 1 else None
    if path is None:
        raise OptionError("the result lacks values for some of the model's variables")
    if source.status not in (Status.CONVERGED, Status.SIMULATED):
        cautions.append(f"The controls are those of a run that ended as {source.status}.")
    if source.data.get("horizon") and not span_of(model):
        path = as_steps(path)  # a controller holds every control, whatever the model says
    path = replace(path, frees=np.where(np.isnan(frees), path.frees, frees))
    course = Course.along(path, is_flown=bool(np.isnan(frees).all()))
    return with_signals(design, course, given_signals(design, path.frees, given))


def unknown_starts(simulator: Simulator) -> list[str]:
    """A warning for each state that no initial condition, guess or argument gives a first value."""
    instance, course = simulator.instance, simulator.course
    is_known = np.array(instance.model.guessed[instance.states]) | ~np.isnan(course.initial)
    is_known[[column for _, column in simulator.plant.start.jacobian_entries]] = True
    return [
        f"'{each.name}' has no initial value, so it starts at "
        f"{quantity(declared(each, course.path.states[0]).tolist(), each.unit.text)}."
        for each in instance.model.states
        if not is_known[each.span].all()
    ]
