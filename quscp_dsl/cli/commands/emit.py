"""`quscp emit`: a model's equations, or one subproblem as a script or a BQM file."""

import argparse
import json
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from quscp_dsl.cli.arguments import (
    add_model_argument,
    add_solve_options,
    check_output,
    given_options,
    given_params,
    model_files,
)
from quscp_dsl.cli.console import note, write_output
from quscp_dsl.core.errors import OptionError
from quscp_dsl.core.shipped import find_model
from quscp_dsl.options import resolve_options
from quscp_dsl.results.writing import write_atomically
from quscp_dsl.version import __version__

if TYPE_CHECKING:
    from quscp_dsl.studies.emit.capture import Job

FORMS = ("latex", "jacobians", "pyomo", "pyqubo", "bqm")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the arguments of `quscp emit` to `parser`."""
    parser.usage = "%(prog)s MODEL --as FORM [options]"
    add_model_argument(parser)
    add = parser.add_argument
    add("--as", dest="form", required=True, choices=FORMS, metavar="FORM", help=", ".join(FORMS))
    add(
        "--out",
        metavar="FILE",
        help="default: standard output. A BQM is JSON, or dimod's binary format if FILE ends in "
        ".bqm, with its map in FILE.json",
    )
    add_job_arguments(parser)


def add_job_arguments(parser: argparse.ArgumentParser) -> None:
    """Add to `parser` what picks out one subproblem. `compare --qubo` takes the same."""
    add = parser.add_argument
    add("--call", type=int, metavar="K", help="the Kth subproblem or QUBO of the solve (default 1)")
    add("--guess", metavar="RESULT.json", help="start from an earlier result")
    add_solve_options(parser)


def chosen_call(arguments: argparse.Namespace) -> int:
    """The number that `--call` has in `arguments`, from 1."""
    if arguments.call is not None and arguments.call < 1:
        raise OptionError(f"--call counts from 1, not {arguments.call}")
    return arguments.call or 1


def job_of(arguments: argparse.Namespace) -> "Job":
    """The solve that `arguments` describe."""
    options, params = given_options(arguments), given_params(arguments)
    path = find_model(arguments.model)

    from quscp_dsl import api
    from quscp_dsl.studies.emit.capture import Job

    model = api.compile_file(path)
    # One grid for all: a refined one would differ between the back ends or builders compared.
    fixed = replace(resolve_options(model.options, options), segments_are_given=True)
    return Job(model, fixed, params, arguments.guess)


def _equations(arguments: argparse.Namespace) -> str:
    from quscp_dsl.language.load import load
    from quscp_dsl.studies.emit.equations import jacobians_text, latex_document

    given_options(arguments)  # unused, but a wrong one is still wrong
    if given_params(arguments):
        note(f"--set has no effect on --as {arguments.form}, which shows the model as written")
    model = load(find_model(arguments.model))
    return latex_document(model) if arguments.form == "latex" else jacobians_text(model)


def _subproblem(arguments: argparse.Namespace, map_path: str | None) -> str | bytes:
    call, job = chosen_call(arguments), job_of(arguments)

    from quscp_dsl.studies.emit import bqm, capture, scripts

    source: dict[str, Any] = {
        "quscp": __version__,
        "model": job.model.name,
        "method": job.options.method,
        "segments": job.options.segments,
        "params": job.params,
        "call": call,
    }
    if arguments.form == "pyomo":
        return scripts.pyomo_script(capture.subproblem_of_call(job, call), source)
    form, encoding = capture.qubo_of_call(job, call)
    if arguments.form == "pyqubo":
        return scripts.pyqubo_script(form, encoding, source)
    model = bqm.build_once(form, encoding, job.options.builder)
    info = bqm.bit_map(form, encoding, source)
    if map_path is None:
        return json.dumps(model.to_serializable() | {"info": info}, allow_nan=False) + "\n"
    write_atomically(map_path, json.dumps(info, allow_nan=False).encode())
    with model.to_file() as file:
        return file.read()


def run(arguments: argparse.Namespace) -> int:
    """Write the form that `arguments` ask for, and return the exit status."""
    out = arguments.out
    binary = arguments.form == "bqm" and out and Path(out).suffix.lower() == ".bqm"
    map_path = f"{out}.json" if binary else None
    written = [path for path in (out, map_path) if path is not None]
    for path in written:
        check_output(path, protect=[*model_files(find_model(arguments.model)), arguments.guess])
    symbolic = arguments.form in ("latex", "jacobians")
    content = _equations(arguments) if symbolic else _subproblem(arguments, map_path)
    if isinstance(content, str) and out is None:
        write_output(content)
        return 0
    write_atomically(out, content.encode() if isinstance(content, str) else content)
    note(f"wrote {' and '.join(written)}")
    return 0
