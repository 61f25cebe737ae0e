"""Loading and solving, wired together."""

import time
import warnings
from collections.abc import Callable, Mapping
from contextlib import closing
from os import PathLike, fspath
from typing import TYPE_CHECKING, Any, Unpack

import numpy as np

from quscp_dsl.analysis.no_iterate import record_without_iterate
from quscp_dsl.analysis.restart import saved_history
from quscp_dsl.api.checks import PATH, check_type
from quscp_dsl.api.keywords import SolveOptions, lists_options
from quscp_dsl.api.result import Result, load_result
from quscp_dsl.api.run import Listeners, Run, with_grace
from quscp_dsl.api.screening import Workers
from quscp_dsl.backends.factory import open_backend
from quscp_dsl.compiler.compiled import CompiledModel
from quscp_dsl.compiler.instance import Instance
from quscp_dsl.compiler.loading import compile_text as compile_text
from quscp_dsl.compiler.loading import instantiate, overrides_from
from quscp_dsl.core.deadline import Deadline, TimeLimitReached, run_until
from quscp_dsl.core.errors import OptionError
from quscp_dsl.core.status import Status, StopRule
from quscp_dsl.core.subproblem import Backend
from quscp_dsl.core.warning import QuscpWarning
from quscp_dsl.engine.iteration_log import Row
from quscp_dsl.engine.mesh.first_grid import first_mesh
from quscp_dsl.kernels.native.machine import load_toolchain
from quscp_dsl.language.syntax.source import read_source
from quscp_dsl.options import Options, resolve_options

if TYPE_CHECKING:
    from quscp_dsl.backends.qubo.runner import Observer
    from quscp_dsl.language.model import Model

Saved = Result | str | PathLike[str]
Guess = Saved | Mapping[str, Any]
COMPILING = "compiling the model"
_MOST_VARIABLES = 2_000_000


def compile_file(path: str | PathLike[str]) -> CompiledModel:
    """The model in the file at `path`, compiled or from the cache."""
    return compile_text(read_source(path), fspath(path))


def compiled(model: "Model | CompiledModel") -> CompiledModel:
    """`model`, compiled or from the cache."""
    if isinstance(model, CompiledModel):
        return model
    _check_model(model)
    return compile_text(model.text, model.file, model)


def _check_model(model: Any) -> None:
    is_parsed = hasattr(model, "text") and hasattr(model, "dynamics")
    if not (is_parsed or isinstance(model, CompiledModel)):
        raise OptionError(f"expected a model from load() or parse(), not a {type(model).__name__}")


@lists_options
def solve(
    model: "Model | CompiledModel",
    *,
    params: Mapping[str, Any] | None = None,
    guess: Guess | None = None,
    resume: Saved | None = None,
    progress: Callable[[Row], None] | None = None,
    checkpoint: Callable[[Result], None] | None = None,
    jobs: int = 0,
    scheduler: str | None = None,
    **options: Unpack[SolveOptions],
) -> Result:
    """Solve a model. A run that does not converge still returns a result: see its `status`.

    Each of the result's `warnings` is also issued as a `QuscpWarning`.

    Args:
        model: From `load` or `parse`.
        params: New values by param: a number in its declared unit, or text such as `"250 [mN]"`.
            A vector is a list, and a matrix a list of rows.
        guess: Where to start: an earlier result or its file, or values by variable, in their
            declared units. A value is a number or vector, an array of them spread evenly over the
            span, or a function of time. An array under the time's own name gives the other arrays'
            times. These values take the place of the model's `guess` lines.
        resume: An unfinished result, or its file, to continue.
        progress: Is called with a row of the history after each iteration.
        checkpoint: Is called every few seconds with a result that can be resumed.
        jobs: How many processes screen the guesses of `starts`; 0 is one for each core.
        scheduler: The address of a Dask cluster to screen them on.
        **options: Those of `quscp solve`, such as `backend="hybrid"` or `max_calls=100`. One that
            is left out, or `None`, has the value of the model's `option` line, or its default.

    Raises:
        OptionError: An argument is unknown, or of a wrong type or value.
        ModelError: The model makes no sense with these params.
        FileError: The file of `guess` or `resume` cannot be used.
        SolverUnavailableError: The back end's solver is missing.
    """
    result = solve_quietly(
        model,
        params=params,
        guess=guess,
        resume=resume,
        progress=progress,
        checkpoint=checkpoint,
        jobs=jobs,
        scheduler=scheduler,
        **options,
    )
    for warning in result.warnings:
        warnings.warn(warning, QuscpWarning, stacklevel=2)
    return result


def solve_quietly(
    model: "Model | CompiledModel",
    *,
    params: Mapping[str, Any] | None = None,
    guess: Guess | None = None,
    resume: Saved | None = None,
    progress: Callable[[Row], None] | None = None,
    checkpoint: Callable[[Result], None] | None = None,
    started: float | None = None,
    finished: Callable[[Result], None] | None = None,
    jobs: int = 1,
    scheduler: str | None = None,
    **options: Any,
) -> Result:
    """`solve`, for a caller that shows the result's warnings itself.

    Args:
        started: The moment on `time.monotonic` from which the time limit counts; by default, now.
        finished: Is given the result before the back end is closed, which Ctrl-C may cut short.
    """
    started = time.monotonic() if started is None else started
    check_type("params", params, Mapping | None, 'values by param, such as {"tof": 260}')
    check_type("resume", resume, Result | PATH | None, "a result or its file")
    check_type("progress", progress, Callable | None, "a function")
    check_type("checkpoint", checkpoint, Callable | None, "a function")
    check_type("jobs", jobs, int, "a whole number")
    check_type("scheduler", scheduler, str | None, "an address")
    _check_model(model)
    workers = Workers(jobs, scheduler)
    limit = resolve_options(model.options, options).time_limit
    setup = with_grace(Deadline.after(limit, started))
    activity = COMPILING
    try:
        ready = run_until(setup, lambda: compiled(model))
        chosen, activity = resolve_options(ready.options, options), "starting the solver"
        backend = run_until(setup, lambda: backend_for(ready, chosen))
    except TimeLimitReached:
        return stopped_early(activity, started, resume)
    with closing(backend), closing(workers):
        result = solve_on(
            backend,
            ready,
            chosen,
            params=params,
            guess=guess,
            resume=resume,
            progress=progress,
            checkpoint=checkpoint,
            started=started,
            workers=workers,
        )
        if finished:
            finished(result)
        return result


def stopped_early(activity: str, started: float, resume: Saved | None) -> Result:
    """The result of a run whose time limit came during `activity`, before it had an iterate.

    A run that was to `resume` another keeps the iterate of that one.
    """
    earlier = _resumable(resume)
    if earlier is None:
        return Result(record_without_iterate(activity, time.monotonic() - started).data)
    if earlier.status == Status.CONVERGED:
        return earlier
    message = f"Stopped at the limit --time-limit while {activity}; raise it, and use --resume."
    stop = {"status": Status.LIMIT.value, "stop_rule": StopRule.TIME_LIMIT.value}
    return Result(earlier.data | stop | {"message": message})


def backend_for(
    model: CompiledModel, options: Options, observer: "Observer | None" = None
) -> Backend:
    """The back end that `options` name for `model`. `observer` is shown each QUBO."""
    if model.discrete is None:
        return open_backend(options, observer)
    from quscp_dsl.backends.discrete import open_discrete_backend

    return open_discrete_backend(options, observer)


@np.errstate(all="ignore")  # a NaN is found and explained, not warned of
def solve_on(
    backend: Backend,
    model: "Model | CompiledModel",
    options: Options,
    *,
    params: Mapping[str, Any] | None = None,
    guess: Guess | None = None,
    resume: Saved | None = None,
    progress: Callable[[Row], None] | None = None,
    checkpoint: Callable[[Result], None] | None = None,
    started: float | None = None,
    workers: Workers | None = None,
) -> Result:
    """`solve_quietly`, on a back end that the caller opens and closes."""
    started = time.monotonic() if started is None else started
    deadline, earlier = Deadline.after(options.time_limit, started), _resumable(resume)

    def prepared() -> Run | Result:
        instance = _instance(compiled(model), params or {}, options)
        history = saved_history(earlier, instance, options) if earlier else []
        if earlier and earlier.status == Status.CONVERGED:
            return earlier
        start = checked_guess(guess)
        load_toolchain()  # before the log starts the clock of `solve_seconds`
        listeners = Listeners(progress, checkpoint)
        return Run(instance, options, backend, start, earlier, history, listeners, workers)

    activity = COMPILING
    try:
        run = run_until(with_grace(deadline), prepared)
        activity = "making the first guess"
        return run.result(deadline) if isinstance(run, Run) else run
    except TimeLimitReached:
        return stopped_early(activity, started, earlier)


def _instance(model: CompiledModel, params: Mapping[str, Any], options: Options) -> Instance:
    """The model with these params, if its first grid is not too large."""
    instance = instantiate(model, overrides_from(model, params))
    nodes = len(first_mesh(instance, options))
    if (variables := nodes * instance.model.exact.width) > _MOST_VARIABLES:
        raise OptionError(
            f"{nodes - 1 - len(instance.boundaries)} segments make {variables} variables, "
            f"and the limit is {_MOST_VARIABLES}; use fewer segments"
        )
    return instance


def checked_guess(guess: Guess | None) -> Result | Mapping[str, Any] | None:
    """`guess`, read from its file if it names one. One that guesses nothing is `None`."""
    check_type(
        "guess", guess, Result | PATH | Mapping | None, "a result, its file, or values by variable"
    )
    return (guess or None) if isinstance(guess, Mapping) else _loaded(guess)


def _resumable(saved: Saved | None) -> Result | None:
    """The run to resume. One that was stopped before its first iterate starts afresh."""
    earlier = _loaded(saved)
    return earlier if earlier and len(earlier.time) else None


def _loaded(saved: Saved | None) -> Result | None:
    if saved is None or isinstance(saved, Result):
        return saved
    return load_result(saved)
