"""`quscp solve`: one solve, with progress, a summary, and its result kept."""

import argparse
import shlex
import shutil
import time
from importlib import import_module
from typing import TYPE_CHECKING, Any

from quscp_dsl.cli.arguments import (
    PICTURE_FORMATS,
    add_model_argument,
    add_solve_options,
    check_output,
    exit_status,
    given_options,
    given_params,
    model_files,
)
from quscp_dsl.cli.checkpoint import checkpoint_writer, rescue
from quscp_dsl.cli.console import note, show, warn, write_output
from quscp_dsl.cli.progress import iteration_lines, progress_display
from quscp_dsl.cli.resuming import backend_flags, earlier_run, repeated_options, repeated_params
from quscp_dsl.cli.startup import defer_numpy_tools
from quscp_dsl.core.deadline import PATIENCE_SECONDS, Deadline, TimeLimitReached, run_until
from quscp_dsl.core.errors import FileError, OptionError
from quscp_dsl.core.processes.signals import uninterrupted
from quscp_dsl.core.shipped import find_model
from quscp_dsl.core.status import Status
from quscp_dsl.options.general import QUBO_BACKENDS

if TYPE_CHECKING:
    from pathlib import Path

    from quscp_dsl.api.result import Result
    from quscp_dsl.compiler.compiled import CompiledModel

_PLOT_SECONDS = 2.8  # after the time limit, by which drawing has been ended


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the arguments of `quscp solve` to `parser`."""
    add_model_argument(parser, required=False)
    add = parser.add_argument
    add("--out", metavar="FILE.json", help="write the result, and checkpoints on the way")
    add("--json", action="store_true", help="print the result, alone, in place of the summary")
    add("--plot", metavar="FILE", help="draw the result: .png, .svg or .pdf")
    add("--quiet", "-q", action="store_true", help="show no progress")
    start = parser.add_mutually_exclusive_group().add_argument
    start("--guess", metavar="RESULT.json", help="start from an earlier result, on any grid")
    start(
        "--resume",
        nargs="?",
        const="",
        metavar="RESULT.json",
        help="continue a stopped run: that of --out, or of this file (MODEL is then optional)",
    )
    where = parser.add_mutually_exclusive_group().add_argument
    where(
        "--jobs", type=int, default=0, metavar="N", help="screen --starts in N processes, not all"
    )
    where("--scheduler", metavar="ADDRESS", help="screen --starts on this Dask cluster")
    add_solve_options(parser)


def _solve(
    arguments: argparse.Namespace, path: "Path | None", options: dict[str, Any], started: float
) -> "Result":
    """The run's result. Its time limit counts from the moment `started`."""
    from quscp_dsl import api
    from quscp_dsl.api.run import with_grace
    from quscp_dsl.api.solving import COMPILING, stopped_early

    params, earlier = given_params(arguments), earlier_run(arguments)
    if earlier:
        options = repeated_options(earlier, options) | options
        params = repeated_params(earlier) | params
    source = (earlier and earlier.data.get("model")) or {}
    with_calls = options.get("backend") in QUBO_BACKENDS
    title = f"solving {path.stem if path else source['name']} (Ctrl-C keeps the best iterate)"

    def compiled() -> "CompiledModel":
        if path:
            return api.compile_file(path)
        return api.compile_text(source["text"], source["file"], files=source.get("files", {}))

    results: list[Result] = []
    try:
        with progress_display(title, quiet=arguments.quiet) as display:
            deadline = Deadline.after(options.get("time_limit"), started)
            return api.solve_quietly(
                run_until(with_grace(deadline), compiled),
                params=params,
                guess=arguments.guess,
                resume=earlier,
                progress=lambda row: display(*iteration_lines(row, with_calls=with_calls)),
                checkpoint=checkpoint_writer(arguments.out),
                started=started,
                finished=results.append,
                jobs=arguments.jobs,
                scheduler=arguments.scheduler,
                **options,
            )
    except TimeLimitReached:
        return stopped_early(COMPILING, started, earlier)
    except KeyboardInterrupt:
        if not results:
            raise
        return results[0]  # only the closing of the solver was cut short


def _plot(result: "Result", arguments: argparse.Namespace, started: float) -> None:
    """Draw the result, unless that would take the run too far beyond its time limit."""
    from quscp_dsl.reporting.plots.overview import plot_results

    limit = (result.data.get("options") or {}).get("time_limit")
    deadline = Deadline.after(limit, started).extended(_PLOT_SECONDS - PATIENCE_SECONDS)
    try:
        run_until(deadline, lambda: plot_results([result], arguments.plot))
    except TimeLimitReached:
        note(f"no time was left to draw {arguments.plot}; `quscp plot` draws a saved result")
    else:
        if not arguments.quiet:
            note(f"wrote {arguments.plot}")


def _exit_status(result: "Result") -> int:
    return exit_status(result.status, result.stop_rule)


def _keep(result: "Result", out: str | None) -> tuple[str | None, FileError | None]:
    """Where the result went, and why not to `out`. A run cut short is kept even without `out`."""
    failure = None
    if out:
        try:
            result.save(out)
        except FileError as error:
            failure = error
        else:
            return out, None
    if failure or _exit_status(result) > 1:
        try:
            return str(rescue(result)), failure
        except FileError as error:
            failure = failure or error
    return None, failure


def _tell(result: "Result", kept: str | None, arguments: argparse.Namespace) -> None:
    if arguments.json:
        from quscp_dsl.results.files import result_text

        write_output(result_text(result))
        if result.status != Status.CONVERGED:
            note(f"{result.status}: {result.message}")
        warn(result.warnings)
    else:
        from quscp_dsl.reporting.summary import summary_text

        show(summary_text(result, min(shutil.get_terminal_size((100, 24)).columns, 100)))
    if kept and result.status != Status.CONVERGED and len(result.time):
        note(f"the best iterate is in {kept}")
        if result.data.get("resume") and (
            _exit_status(result) > 1 or result.status == Status.LIMIT
        ):
            words = ["quscp", "solve", "--resume", kept, *backend_flags(result)]
            note(f"to continue: {shlex.join(words)}")
    elif kept and not (arguments.quiet and kept == arguments.out):
        note(f"wrote {kept}")


def run(arguments: argparse.Namespace) -> int:
    """Solve as `arguments` say, keep and show the result, and return the exit status."""
    started = time.monotonic()
    if arguments.model is None and (arguments.resume or "").endswith(".ocp"):
        arguments.model, arguments.resume = arguments.resume, ""  # `--resume MODEL`
    if arguments.model is None and not arguments.resume:
        raise OptionError("which model? Give an .ocp file, as in `quscp solve earth_mars`")
    if arguments.resume and not arguments.out:
        arguments.out = arguments.resume
    options = given_options(arguments)
    path = None if arguments.model is None else find_model(arguments.model)
    if arguments.out is not None:
        check_output(arguments.out, protect=[*model_files(path)])
    if arguments.plot is not None:
        others = [*model_files(path), arguments.out, arguments.guess, arguments.resume]
        check_output(arguments.plot, protect=others, formats=PICTURE_FORMATS)
    defer_numpy_tools()
    if arguments.plot and options.get("time_limit"):
        # Loading Matplotlib after the limit would leave little time to draw.
        import_module("quscp_dsl.reporting.plots.overview")
    result = _solve(arguments, path, options, started)
    with uninterrupted():
        kept, failure = _keep(result, arguments.out)
    _tell(result, kept, arguments)
    if failure:
        raise failure
    if arguments.plot and result.status != Status.INTERRUPTED:
        _plot(result, arguments, started)
    return _exit_status(result)
