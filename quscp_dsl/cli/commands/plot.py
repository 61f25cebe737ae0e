"""`quscp plot`: one picture of one or more results."""

import argparse
from pathlib import Path

from quscp_dsl.cli.arguments import PICTURE_FORMATS, check_output
from quscp_dsl.cli.console import note


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the arguments of `quscp plot` to `parser`."""
    parser.add_argument(
        "results", nargs="+", metavar="RESULT", help="files from `quscp solve --out`, overlaid"
    )
    parser.add_argument(
        "--out", metavar="FILE", help="a .png, .svg or .pdf file (default: the first RESULT.png)"
    )


def run(arguments: argparse.Namespace) -> int:
    """Draw the results of `arguments`, and return the exit status."""
    from quscp_dsl.api.result import load_result

    results = [load_result(path) for path in arguments.results]
    out = arguments.out or str(Path(arguments.results[0]).with_suffix(".png"))
    check_output(out, protect=arguments.results, formats=PICTURE_FORMATS)

    from quscp_dsl.reporting.plots.overview import plot_results

    stems = [Path(path).stem for path in arguments.results]
    plot_results(results, out, stems if len(set(stems)) == len(stems) else arguments.results)
    note(f"wrote {out}")
    return 0
