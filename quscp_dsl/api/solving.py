"""Loading and solving, wired together."""

import time
import warnings
from collections.abc import Callable, Mapping
from contextlib import closing
from dataclasses import replace
from os import PathLike, fspath
from typing import TYPE_CHECKING, Any, Unpack

import numpy as np

from quscp_dsl.analysis.assemble import assemble
from quscp_dsl.analysis.restart import guess_from, resume_into, saved_history
from quscp_dsl.api.checks import PATH, check_type
from quscp_dsl.api.guesses import with_guess
from quscp_dsl.api.keywords import SolveOptions, lists_options
from quscp_dsl.api.result import Result, load_result
from quscp_dsl.backends.factory import open_backend
from quscp_dsl.compiler.compiled import CompiledModel
from quscp_dsl.compiler.instance import Instance
from quscp_dsl.compiler.loading import compile_text as compile_text
from quscp_dsl.compiler.loading import instantiate, overrides_from
from quscp_dsl.core.errors import OptionError
from quscp_dsl.core.status import Status, Stop, StopRule
from quscp_dsl.core.subproblem import Backend
from quscp_dsl.core.warning import QuscpWarning
from quscp_dsl.engine.driver import Driver
from quscp_dsl.engine.iteration_log import IterationLog, Row
from quscp_dsl.engine.mesh.adaptation import first_mesh
from quscp_dsl.engine.stages.state import SolverState
from quscp_dsl.kernels.native.machine import load_toolchain
from quscp_dsl.language.syntax.source import read_source
from quscp_dsl.options import Options, resolve_options
from quscp_dsl.results.record import Record
from quscp_dsl.results.shown_units import choose_objective_unit

if TYPE_CHECKING:
    from quscp_dsl.backends.qubo.runner import Observer
    from quscp_dsl.language.model import Model

Saved = Result | str | PathLike[str]
Guess = Saved | Mapping[str, Any]
_CHECKPOINT_SECONDS = 2.0
_CHECKPOINT_SHARE = 0.1  # of the run's time, at most
_MOST_VARIABLES = 2_000_000


def compile_file(path: str | PathLike[str]) -> CompiledModel:
    """The model in the file at `path`, compiled or from the cache."""
    return compile_text(read_source(path), fspath(path))


def compiled(model: "Model | CompiledModel") -> CompiledModel:
    """`model`, compiled or from the cache."""
    if isinstance(model, CompiledModel):
        return model
    if not (hasattr(model, "text") and hasattr(model, "dynamics")):
        raise OptionError(f"expected a model from load() or parse(), not a {type(model).__name__}")
    return compile_text(model.text, model.file, model)


@lists_options
def solve(
    model: "Model | CompiledModel",
    *,
    params: Mapping[str, Any] | None = None,
    guess: Guess | None = None,
    resume: Saved | None = None,
    progress: Callable[[Row], None] | None = None,
    checkpoint: Callable[[Result], None] | None = None,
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
    **options: Any,
) -> Result:
    """`solve`, for a caller that shows the result's warnings itself."""
    check_type("params", params, Mapping | None, 'values by param, such as {"tof": 260}')
    check_type("resume", resume, Result | PATH | None, "a result or its file")
    check_type("progress", progress, Callable | None, "a function")
    check_type("checkpoint", checkpoint, Callable | None, "a function")
    model = compiled(model)
    chosen = resolve_options(model.options, options)
    with closing(backend_for(model, chosen)) as backend:
        return solve_on(
            backend,
            model,
            chosen,
            params=params,
            guess=guess,
            resume=resume,
            progress=progress,
            checkpoint=checkpoint,
        )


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
) -> Result:
    """`solve`, on a back end that the caller opens and closes."""
    model = compiled(model)
    instance = instantiate(model, overrides_from(model, params or {}))
    nodes = len(first_mesh(instance, options))
    if (variables := nodes * instance.model.exact.width) > _MOST_VARIABLES:
        raise OptionError(
            f"{nodes - 1 - len(instance.boundaries)} segments make {variables} variables, "
            f"and the limit is {_MOST_VARIABLES}; use fewer segments"
        )
    earlier = _loaded(resume)
    due = time.perf_counter() + _CHECKPOINT_SECONDS

    def result_of(state: SolverState, stop: Stop) -> Result:
        data = record_of(state, stop, driver, log, backend, options).data
        data["objective"]["shown"] = choose_objective_unit(instance.model, data)
        return Result(data)

    def listen(row: Row) -> None:
        nonlocal due
        if progress:
            progress(row)
        if checkpoint and (began := time.perf_counter()) >= due:
            unfinished = Stop(Status.INTERRUPTED, StopRule.CHECKPOINT)
            checkpoint(result_of(driver.so_far(), unfinished))
            now = time.perf_counter()
            due = now + max(_CHECKPOINT_SECONDS, (now - began) / _CHECKPOINT_SHARE)

    history = saved_history(earlier, instance, options) if earlier else []
    if earlier and earlier.status == Status.CONVERGED:
        return earlier
    # A run that ended, but not well, has no state to resume: it starts again from where it got to.
    start = checked_guess(guess)
    relaxed = instance.model.convexified and Instance(
        instance.model.convexified, instance.overrides
    )
    if isinstance(start, Mapping):
        relaxed = relaxed and with_guess(relaxed, start, options.segments)
        instance, start = with_guess(instance, start, options.segments), None
    start = start or (None if earlier and earlier.data.get("resume") else earlier)
    load_toolchain()  # not on the solve's clock
    log = IterationLog(options, backend, listen, history)
    first = guess_from(start, instance) if start else None
    record_of: Callable[..., Record] = assemble
    if relaxed:
        from quscp_dsl.analysis.discrete import assemble_discrete
        from quscp_dsl.engine.discrete.driver import DiscreteDriver

        options, record_of = replace(options, segments_are_given=True), assemble_discrete
        driver: Driver = DiscreteDriver(instance, relaxed, options, backend, log, first)
    else:
        driver = Driver(instance, options, backend, log, first)
    if earlier:
        resume_into(driver, earlier)
    return result_of(*driver.run())


def checked_guess(guess: Guess | None) -> Result | Mapping[str, Any] | None:
    """`guess`, read from its file if it names one. One that guesses nothing is `None`."""
    check_type(
        "guess", guess, Result | PATH | Mapping | None, "a result, its file, or values by variable"
    )
    return (guess or None) if isinstance(guess, Mapping) else _loaded(guess)


def _loaded(saved: Saved | None) -> Result | None:
    if saved is None or isinstance(saved, Result):
        return saved
    return load_result(saved)
