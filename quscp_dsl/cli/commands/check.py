"""`quscp check`: print what was understood of a model."""

import argparse
import json

from quscp_dsl.cli.arguments import add_model_argument
from quscp_dsl.cli.console import show
from quscp_dsl.core.shipped import find_model


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the arguments of `quscp check` to `parser`."""
    add_model_argument(parser)
    parser.add_argument("--json", action="store_true", help="print the description as JSON")


def run(arguments: argparse.Namespace) -> int:
    """Describe the model of `arguments`, and return the exit status."""
    from quscp_dsl.language.load import load
    from quscp_dsl.language.printing.describe import describe, describe_json

    model = load(find_model(arguments.model))
    show(json.dumps(describe_json(model), indent=2) if arguments.json else describe(model))
    return 0
