"""`quscp sweep`: a trade study, as a table and a picture."""

import argparse
import json
import time
from contextlib import closing, suppress
from pathlib import Path
from typing import TYPE_CHECKING

from quscp_dsl.cli.arguments import (
    PICTURE_FORMATS,
    add_model_argument,
    add_solve_options,
    check_output,
    given_options,
    given_params,
    model_files,
    split_assignment,
)
from quscp_dsl.cli.console import note, show, warn
from quscp_dsl.cli.progress import progress_display
from quscp_dsl.core.processes.signals import uninterrupted
from quscp_dsl.core.shipped import find_model
from quscp_dsl.core.status import Status
from quscp_dsl.results.writing import write_atomically
from quscp_dsl.studies.sweep.grid import Point, parse_axis

if TYPE_CHECKING:
    from quscp_dsl.studies.sweep.study import Sweep

TABLE_SECONDS = 5


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the arguments of `quscp sweep` to `parser`."""
    add_model_argument(parser)
    add = parser.add_argument
    parser.usage = "%(prog)s MODEL --vary NAME=VALUES [options]"
    add(
        "--vary",
        action="append",
        required=True,
        metavar="NAME=VALUES",
        help="a param and its values: tof=200:300:21 (first, last, count), Tmax=0.15,0.2 or "
        '"Tmax=150,200 [mN]"; for a [date], launch=2028-07-01:2029-03-01:9; repeat it for every '
        "combination",
    )
    add("--out", metavar="FILE.csv", help="the table (default: MODEL_sweep.csv)")
    add("--plot", metavar="FILE", help="the picture, .png, .svg or .pdf (default: beside --out)")
    add("--json", action="store_true", help="print the table as JSON, alone")
    add("--quiet", "-q", action="store_true", help="show no progress")
    add("--guess", metavar="RESULT.json", help="start the first point from an earlier result")
    add("--cold", action="store_true", help="start no point from a neighbour's result")
    add(
        "--budget",
        type=int,
        metavar="K",
        help="the most paid D-Wave calls of the whole sweep (default: --max-calls for each point)",
    )
    where = parser.add_mutually_exclusive_group().add_argument
    where("--jobs", nargs="?", type=int, const=0, metavar="N", help="N processes; alone, all cores")
    where("--scheduler", metavar="ADDRESS", help="solve on this Dask cluster")
    add_solve_options(parser)


def _solve_points(sweep: "Sweep", out: str, arguments: argparse.Namespace) -> None:
    from quscp_dsl.studies.sweep.table import PENDING
    from quscp_dsl.studies.sweep.text import point_line
    from quscp_dsl.studies.sweep.workers import open_workers

    table, total = sweep.table, len(sweep.table.rows)
    done = sum(row.status != PENDING for row in table.rows.values())
    if done and not arguments.quiet:
        note(f"{done} of {total} points are already in {sweep.folder}")
    if done == total:
        return
    written = time.monotonic()
    jobs = 1 if arguments.jobs is None else arguments.jobs
    with (
        closing(open_workers(jobs, arguments.scheduler)) as workers,
        progress_display(f"sweeping {table.name}", quiet=arguments.quiet) as display,
    ):

        def progress(point: Point) -> None:
            nonlocal done, written
            done += 1
            display(f"[{done}/{total}] {point_line(table, point)}", "")
            if time.monotonic() - written > TABLE_SECONDS:
                write_atomically(out, table.as_csv())
                written = time.monotonic()

        before = done
        try:
            sweep.run(workers, progress)
        except BaseException:
            if done > before:
                with uninterrupted():
                    write_atomically(out, table.as_csv())
                note(f"{done} of {total} points are in {out}; the same command does the rest")
            raise


def run(arguments: argparse.Namespace) -> int:
    """Solve the sweep of `arguments`, write its files, and return the exit status."""
    axes = [parse_axis(*split_assignment("--vary", text)) for text in arguments.vary]
    options, params = given_options(arguments), given_params(arguments)
    path = find_model(arguments.model)
    out = arguments.out or f"{path.stem}_sweep.csv"
    check_output(out, protect=[*model_files(path), arguments.guess], formats=("csv",))
    picture = arguments.plot or str(Path(out).with_suffix(".png"))
    check_output(picture, protect=[*model_files(path), arguments.guess], formats=PICTURE_FORMATS)

    from quscp_dsl import api
    from quscp_dsl.api.result import load_result
    from quscp_dsl.studies.sweep.study import Study, Sweep
    from quscp_dsl.studies.sweep.text import shown_warnings, table_text

    guess = load_result(arguments.guess) if arguments.guess else None
    study = Study(
        api.compile_file(path), axes, params, options, guess, not arguments.cold, arguments.budget
    )
    sweep = Sweep(study, Path(out).with_suffix(".points"))
    try:
        _solve_points(sweep, out, arguments)
    finally:
        with suppress(OSError):
            sweep.folder.rmdir()  # only if it is empty
    table = sweep.table
    write_atomically(out, table.as_csv())
    if arguments.json:
        show(json.dumps(table.as_json(), allow_nan=False))
        warn(shown_warnings(table))
    else:
        show(table_text(table))

    from quscp_dsl.studies.sweep.plot import plot_sweep

    plot_sweep(table, picture)
    if not arguments.quiet:
        note(f"wrote {out} and {picture}; each point's result is in {sweep.folder}")
    return int(any(row.status != Status.CONVERGED for row in table.rows.values()))
