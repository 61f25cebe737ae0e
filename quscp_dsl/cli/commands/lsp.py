"""`quscp lsp`: the language server, which an editor starts and talks to."""

import argparse
import signal
import sys
from importlib.util import find_spec

from quscp_dsl.cli.console import note
from quscp_dsl.core.errors import QuscpError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the arguments of `quscp lsp` to `parser`."""
    parser.add_argument(
        "--stdio", action="store_true", help="talk on standard input and output, as it always does"
    )


def run(arguments: argparse.Namespace) -> int:
    """Serve until the editor leaves, whatever the `arguments`, and return the exit status."""
    if find_spec("pygls") is None:
        raise QuscpError("the language server needs pygls: install quscp with its `editor` extra")
    if sys.stdin.isatty():
        note("This is a server for an editor to start; docs/editors.md says how. Ctrl-D ends it.")

    from quscp_dsl.editor.server import server

    # There is nothing to save, and a graceful stop would wait for the thread that reads the input.
    for name in ("SIGINT", "SIGTERM", "SIGHUP"):
        if hasattr(signal, name):
            signal.signal(getattr(signal, name), signal.SIG_DFL)
    server.start_io()
    return 0
