"""`quscp export`: a result's numbers for other programs."""

import argparse
from pathlib import Path

from quscp_dsl.cli.arguments import check_output
from quscp_dsl.cli.console import note, warn
from quscp_dsl.core.status import Status


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the arguments of `quscp export` to `parser`."""
    parser.add_argument("result", metavar="RESULT", help="a file from `quscp solve --out`")
    parser.add_argument(
        "--out", required=True, metavar="FILE", help="a .csv, .mat, .npz or .oem file"
    )
    spacing = parser.add_mutually_exclusive_group()
    spacing.add_argument("--samples", type=int, metavar="N", help="resample at N even times")
    spacing.add_argument(
        "--step", type=float, metavar="DT", help="resample this far apart, in the model's time unit"
    )
    parser.add_argument(
        "--centre",
        "--center",
        metavar="BODY",
        help="for .oem: the body at the position's origin, if the model does not show it",
    )
    parser.add_argument(
        "--frame", choices=("ecliptic", "equatorial"), help="likewise the position's J2000 axes"
    )


def run(arguments: argparse.Namespace) -> int:
    """Export the result of `arguments`, and return the exit status."""
    from quscp_dsl.api.result import load_result
    from quscp_dsl.results.export import FORMATS, even_times, export

    check_output(arguments.out, protect=[arguments.result], formats=FORMATS)
    result = load_result(arguments.result)
    model = result.data.get("model") or {}
    folder = Path(model.get("file") or "").parent
    check_output(arguments.out, protect=[folder / name for name in model.get("files") or ()])
    at_nodes = arguments.samples is None and arguments.step is None
    times = None if at_nodes else even_times(result, arguments.samples, arguments.step)
    cautions = export(result, arguments.out, times, arguments.centre, arguments.frame)
    if result.status != Status.CONVERGED:
        note(f"warning: {arguments.result} did not converge (status {result.status})")
    warn([*result.warnings, *cautions])
    note(f"wrote {arguments.out}")
    return 0
