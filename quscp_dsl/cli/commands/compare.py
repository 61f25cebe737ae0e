"""`quscp compare`: the two QUBO builders, a user's QUBO and ours, or several back ends."""

import argparse
import json
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from quscp_dsl.cli.arguments import add_model_argument, check_output, exit_status, model_files
from quscp_dsl.cli.commands.emit import add_job_arguments, chosen_call, job_of
from quscp_dsl.cli.console import show, warn, write_output
from quscp_dsl.cli.progress import iteration_lines, progress_display
from quscp_dsl.core.errors import OptionError
from quscp_dsl.core.shipped import find_model
from quscp_dsl.options import check_option
from quscp_dsl.results.writing import write_atomically
from quscp_dsl.studies.compare import tables

# What was found, how to show it, and the exit status.
Comparison = tuple[dict[str, Any], Callable[[dict[str, Any]], str], int]


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the arguments of `quscp compare` to `parser`."""
    add_model_argument(parser)
    instead = parser.add_mutually_exclusive_group().add_argument
    instead("--qubo", metavar="FILE", help="check your BQM against that of `emit --as bqm`")
    instead("--backends", metavar="A,B,C", help="solve on each of these back ends")
    parser.add_argument("--json", action="store_true", help="print the comparison as JSON, alone")
    parser.add_argument("--out", metavar="FILE.json", help="write that JSON")
    parser.add_argument("--quiet", "-q", action="store_true", help="show no progress")
    add_job_arguments(parser)


def _own_qubo(arguments: argparse.Namespace) -> Comparison:
    from quscp_dsl.studies.compare.bqm_file import read_bqm
    from quscp_dsl.studies.compare.own_qubo import compare_own_qubo

    call, theirs = chosen_call(arguments), read_bqm(arguments.qubo)
    found = compare_own_qubo(job_of(arguments), call, theirs)
    return found, tables.own_qubo_text, int(not found["agree"])


def _solves(arguments: argparse.Namespace) -> Comparison:
    if arguments.call is not None:
        raise OptionError("--call picks the QUBO that --qubo is checked against; add --qubo FILE")
    listed = [] if arguments.backends is None else arguments.backends.split(",")
    names = list(dict.fromkeys(check_option("backend", name.strip()) for name in listed))
    job = job_of(arguments)

    from quscp_dsl.studies.compare.backends import compare_backends
    from quscp_dsl.studies.compare.builders import compare_builders

    with progress_display(f"comparing on {job.model.name}", quiet=arguments.quiet) as display:
        job = replace(job, progress=lambda row: display(*iteration_lines(row, with_calls=True)))

        def announce(stage: str) -> None:
            display(stage, "")

        if not names:
            found = compare_builders(job, announce)
            return found, tables.builders_text, int(not found["agree"])
        found = compare_backends(job, names, announce)
    return found, tables.backends_text, max(map(_exit_status, found["backends"]))


def _exit_status(row: dict[str, Any]) -> int:
    not_run = {"refused": 2, "unavailable": 3}
    return not_run.get(row["status"]) or exit_status(row["status"], row.get("stop_rule"))


def run(arguments: argparse.Namespace) -> int:
    """Make the comparison that `arguments` ask for, and return the exit status."""
    path = find_model(arguments.model)
    if arguments.out is not None:
        check_output(arguments.out, protect=[*model_files(path), arguments.guess, arguments.qubo])
    found, as_text, status = (_solves if arguments.qubo is None else _own_qubo)(arguments)
    warnings = tables.warnings_of(found)
    as_json = json.dumps(found, allow_nan=False) + "\n"
    if arguments.json:
        write_output(as_json)
        warn(warnings)
    else:
        show("\n".join([as_text(found), *(f"warning: {warning}" for warning in warnings)]))
    if arguments.out is not None:
        write_atomically(arguments.out, as_json.encode())
    return status
