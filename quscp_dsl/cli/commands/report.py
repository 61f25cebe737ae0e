"""`quscp report`: one self-contained page about a result."""

import argparse
from pathlib import Path

from quscp_dsl.cli.arguments import check_output
from quscp_dsl.cli.console import note


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the arguments of `quscp report` to `parser`."""
    parser.add_argument("result", metavar="RESULT", help="a file from `quscp solve --out`")
    parser.add_argument("--out", metavar="FILE.html", help="the page (default: RESULT.html)")


def run(arguments: argparse.Namespace) -> int:
    """Write the page of the result of `arguments`, and return the exit status."""
    from quscp_dsl.api.result import load_result

    result = load_result(arguments.result)
    out = arguments.out or str(Path(arguments.result).with_suffix(".html"))
    check_output(out, protect=[arguments.result], formats=("html", "htm"))

    from quscp_dsl.reporting.report import write_report

    write_report(result, out)
    note(f"wrote {out}")
    return 0
