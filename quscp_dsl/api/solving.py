"""Loading and solving, wired together."""

import time
from collections.abc import Callable, Mapping
from contextlib import closing
from os import PathLike, fspath
from typing import TYPE_CHECKING, Any

import numpy as np

from quscp_dsl.analysis.assemble import assemble
from quscp_dsl.analysis.restart import guess_from, resume_into, saved_history
from quscp_dsl.api.result import Result, load_result
from quscp_dsl.backends.factory import open_backend
from quscp_dsl.compiler.compiled import CompiledModel
from quscp_dsl.compiler.loading import compile_text as compile_text
from quscp_dsl.compiler.loading import instantiate, overrides_from
from quscp_dsl.core.errors import OptionError
from quscp_dsl.core.status import Status, Stop, StopRule
from quscp_dsl.core.subproblem import Backend
from quscp_dsl.engine.driver import Driver
from quscp_dsl.engine.iteration_log import IterationLog, Row
from quscp_dsl.engine.state import SolverState
from quscp_dsl.language.syntax.source import read_source
from quscp_dsl.options import Options, resolve_options

if TYPE_CHECKING:
    from quscp_dsl.language.model import Model

Saved = Result | str | PathLike[str]
_CHECKPOINT_SECONDS = 2.0
_CHECKPOINT_SHARE = 0.1  # of the run's time, at most
_MOST_VARIABLES = 2_000_000


def compile_file(path: str | PathLike[str]) -> CompiledModel:
    return compile_text(read_source(path), fspath(path))


def compiled(model: "Model | CompiledModel") -> CompiledModel:
    if isinstance(model, CompiledModel):
        return model
    if not (hasattr(model, "text") and hasattr(model, "dynamics")):
        raise OptionError(f"expected a model from load() or parse(), not a {type(model).__name__}")
    return compile_text(model.text, model.file, model)


def solve(
    model: "Model | CompiledModel",
    *,
    params: Mapping[str, Any] | None = None,
    guess: Saved | None = None,
    resume: Saved | None = None,
    progress: Callable[[Row], None] | None = None,
    checkpoint: Callable[[Result], None] | None = None,
    **options: Any,
) -> Result:
    """Solve a model. A run that does not converge still returns a result: see its `status`.

    `options` are those of `quscp solve`, such as `backend="hybrid"` or `max_calls=100`.
    `params` maps a param to a number in its declared unit, or to text such as "250 [mN]".
    `guess` starts from an earlier result, and `resume` continues an unfinished one.
    `progress` is given a row of the history after each iteration, and `checkpoint` a result
    that can be resumed, every few seconds.
    """
    model = compiled(model)
    chosen = resolve_options(model.options, options)
    with closing(open_backend(chosen)) as backend:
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


@np.errstate(all="ignore")  # a NaN is found and explained, not warned of
def solve_on(
    backend: Backend,
    model: "Model | CompiledModel",
    options: Options,
    *,
    params: Mapping[str, Any] | None = None,
    guess: Saved | None = None,
    resume: Saved | None = None,
    progress: Callable[[Row], None] | None = None,
    checkpoint: Callable[[Result], None] | None = None,
) -> Result:
    """`solve`, on a back end that the caller opens and closes."""
    model = compiled(model)
    instance = instantiate(model, overrides_from(model, params or {}))
    if (variables := (options.segments + 1) * model.exact.width) > _MOST_VARIABLES:
        raise OptionError(
            f"{options.segments} segments make {variables} variables, and the limit is "
            f"{_MOST_VARIABLES}; use fewer segments"
        )
    earlier = _loaded(resume)
    due = time.perf_counter() + _CHECKPOINT_SECONDS

    def result_of(state: SolverState, stop: Stop) -> Result:
        return Result(assemble(state, stop, driver, log, backend, options).data)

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
    start = _loaded(guess) or (None if earlier and earlier.data.get("resume") else earlier)
    log = IterationLog(options, backend, listen, history)
    first = guess_from(start, instance) if start else None
    driver = Driver(instance, options, backend, log, first)
    if earlier:
        resume_into(driver, earlier)
    return result_of(*driver.run())


def _loaded(saved: Saved | None) -> Result | None:
    if saved is None or isinstance(saved, Result):
        return saved
    return load_result(saved)
