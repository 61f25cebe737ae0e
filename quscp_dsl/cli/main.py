"""The entry point: picks a command and turns every failure into a message and an exit status.

A command is the module of its name in `commands/`, imported only when it is run. It has
`add_arguments(parser)` and `run(arguments) -> int`, and raises `QuscpError` for bad input.
`arguments.py` has the model, solver options and output checks that commands share, and
`console.py` prints.
"""

import argparse
import atexit
import gc
import os
import sys
from collections.abc import Sequence
from importlib import import_module
from typing import Any, NoReturn

from quscp_dsl.cli.console import note, prepare_streams, printable
from quscp_dsl.core.errors import ModelError, QuscpError, suggestion
from quscp_dsl.core.processes.signals import stopping_gracefully
from quscp_dsl.version import __version__

COMMANDS = {
    "new": "write a starter model, or copy a shipped one",
    "check": "read a model and print what was understood",
    "solve": "solve a model",
    "simulate": "run a model or a result under given controls, once or with uncertain params",
    "plot": "draw one or more results",
    "report": "write a result as one self-contained HTML page",
    "export": "write a result's series as CSV, MATLAB or NumPy data",
    "sweep": "solve over a range of params: a trade study",
    "compare": "compare PyQUBO with hand-built QUBOs, or back ends with each other",
    "emit": "write a model's equations, or one subproblem as a script or BQM",
    "lsp": "serve an editor with errors, hover, completion and definitions",
}
INTERRUPTED = 130
THREAD_SETTINGS = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
)


class Parser(argparse.ArgumentParser):
    """An argument parser whose help is plain text, and whose errors are one line."""

    def __init__(self, **settings: Any) -> None:
        super().__init__(**settings)
        # Python 3.14 colours its help, and `printable` would leave the codes' tails behind.
        self.color = False

    def error(self, message: str) -> NoReturn:
        """Print `message`, without the usage, and exit with status 2."""
        self.exit(2, printable(f"error: {message}\n`{self.prog} --help` lists what it takes.\n"))


def _overview() -> Parser:
    listing = "\n".join(f"  {name:<9}{summary}" for name, summary in COMMANDS.items())
    parser = Parser(
        prog="quscp",
        usage="quscp COMMAND [options]",
        description="Optimal control from a small language, on convex solvers or annealers."
        f"\n\ncommands:\n{listing}",
        epilog="Try `quscp new first`, then `quscp solve first.ocp --plot first.png`.\n"
        "`quscp COMMAND --help` lists a command's options.",
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("--version", action="version", version=f"quscp {__version__}")
    return parser


def _dispatch(words: list[str]) -> int:
    if not words:
        note(_overview().format_help().rstrip())
        return 2
    name = words[0]
    if name.startswith("-"):
        _overview().parse_known_args(words)
        _overview().error(f"the command comes first, not {name}")
    if name not in COMMANDS:
        hint = f"; did you mean `quscp solve {name}`?" if name.endswith(".ocp") else ""
        _overview().error(f"unknown command '{name}'{hint or suggestion(name, list(COMMANDS))}")
    command = import_module(f"quscp_dsl.cli.commands.{name}")
    summary = COMMANDS[name]
    parser = Parser(
        prog=f"quscp {name}", description=f"{summary[0].upper()}{summary[1:]}.", allow_abbrev=False
    )
    command.add_arguments(parser)
    arguments, unknown = parser.parse_known_args(words[1:])
    if unknown:
        flag = next((word.split("=")[0] for word in unknown if word.startswith("-")), None)
        if flag is None:
            parser.error(f"unexpected argument '{unknown[0]}'; quote a value that has spaces")
        parser.error(f"unknown option {flag}{suggestion(flag, [*parser._option_string_actions])}")
    return command.run(arguments)


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command `argv`, or else the process's own, and return its exit status."""
    # The matrices are small: starting a pool of BLAS threads costs more than it saves.
    if not any(name in os.environ for name in THREAD_SETTINGS):
        os.environ.update(dict.fromkeys(THREAD_SETTINGS, "1"))
    if argv is None:  # the process is ours: spare it the collector's passes over every module
        gc.set_threshold(50_000)
        atexit.register(gc.freeze)
    prepare_streams()
    try:
        with stopping_gracefully():
            return _dispatch(list(sys.argv[1:] if argv is None else argv))
    except SystemExit as leaving:  # from argparse
        return int(leaving.code or 0)
    except QuscpError as error:
        note(str(error) if isinstance(error, ModelError) else f"error: {error}")
        return error.exit_status
    except KeyboardInterrupt:
        note("interrupted")
        return INTERRUPTED
    except MemoryError:
        note("error: out of memory; try fewer --segments or --bits")
        return 1
    except Exception as error:
        if os.environ.get("QUSCP_DEBUG"):
            raise
        note(
            f"internal error: {type(error).__name__}: {error}\n"
            "This is a fault in quscp. Run again with QUSCP_DEBUG=1 for the traceback."
        )
        return 1
