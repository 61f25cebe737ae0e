"""`quscp solve`."""

import argparse

from quscp_dsl.cli.arguments import (
    add_model_argument,
    add_solve_options,
    check_output,
    exit_status,
    find_model,
    given_options,
    given_params,
)
from quscp_dsl.cli.console import note, show, write_output


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_model_argument(parser)
    parser.add_argument("--out", metavar="FILE.json", help="write the result")
    parser.add_argument("--json", action="store_true", help="print the result, alone")
    parser.add_argument("--quiet", "-q", action="store_true", help="show no progress")
    parser.add_argument("--guess", metavar="RESULT.json", help="start from an earlier result")
    add_solve_options(parser)


def run(arguments: argparse.Namespace) -> int:
    options, params = given_options(arguments), given_params(arguments)
    path = find_model(arguments.model)
    if arguments.out:
        check_output(arguments.out, protect=[path])

    from quscp_dsl import api
    from quscp_dsl.results.files import result_text

    result = api.solve(
        api.compile_file(path),
        params=params,
        guess=arguments.guess,
        progress=None if arguments.quiet else lambda row: note(str(row)),
        **options,
    )
    if arguments.out:
        result.save(arguments.out)
    if arguments.json:
        write_output(result_text(result))
    else:
        show(f"{result.status}: {result.message}\nobjective {result.objective:.8g}")
    return exit_status(result)
