"""What the commands share: the model, the options of a solve, output paths, exit statuses."""

import argparse
from collections.abc import Callable, Iterable
from dataclasses import fields
from pathlib import Path
from typing import Any

from quscp_dsl.core.errors import FileError, OptionError, SolverUnavailableError
from quscp_dsl.core.status import Status, StopRule
from quscp_dsl.language.syntax.source import read_source
from quscp_dsl.language.tables.files import read_files
from quscp_dsl.options import DECLARATIONS, Options, check_option
from quscp_dsl.options.help import option_help
from quscp_dsl.options.published import PublishedOptions
from quscp_dsl.results.writing import check_writable, format_of, is_stream

PICTURE_FORMATS = ("png", "svg", "pdf")
OPTION_HEADINGS = {
    "GeneralOptions": "solving",
    "QuboOptions": "QUBO back ends",
    "DeviceOptions": "samplers and D-Wave",
    "PublishedOptions": "--method published",
}


def add_model_argument(parser: argparse.ArgumentParser, *, required: bool = True) -> None:
    """Add MODEL, for `find_model`, to `parser`. Unless it is `required`, it may be `None`."""
    parser.add_argument(
        "model",
        nargs=None if required else "?",
        metavar="MODEL",
        help="an .ocp file, or the name of a shipped model",
    )


def _number(text: str) -> float:
    try:
        return int(text)
    except ValueError:
        try:
            return float(text)
        except ValueError:
            raise argparse.ArgumentTypeError(f"takes a number, not '{text}'") from None


def _add_option(add: Callable[..., argparse.Action], name: str, default: Any) -> argparse.Action:
    declared = DECLARATIONS[name]
    flag = "--" + name.replace("_", "-")
    text = option_help(name).replace("%", "%%")
    if declared.kind is bool:
        action = argparse.BooleanOptionalAction if declared.in_model or default else "store_true"
        return add(flag, action=action, default=None, help=text)
    numeric = declared.kind in (int, float)
    metavar = declared.metavar or ("X" if numeric else "NAME")
    return add(flag, type=_number if numeric else str, metavar=metavar, help=text)


class _HelpAll(argparse.Action):
    """Prints the help with the options that `--help` leaves out. `const` has their texts."""

    def __call__(self, parser: argparse.ArgumentParser, *_: Any, **__: Any) -> None:
        for action, text in self.const:
            action.help = text
        parser.print_help()
        parser.exit()


def add_solve_options(parser: argparse.ArgumentParser) -> None:
    """Add `--set` and a flag for every option to `parser`. One that is not given is `None`."""
    parser.usage = parser.usage or "%(prog)s MODEL [options]"
    parser.add_argument(
        "--set",
        action="append",
        default=[],
        metavar="NAME=VALUE",
        help='change a param: tof=260 or "Tmax=250 [mN]"; repeatable',
    )
    hidden: list[tuple[argparse.Action, str | None]] = []
    for family in reversed(Options.__bases__):
        group = parser.add_argument_group(OPTION_HEADINGS.get(family.__name__, "other options"))
        for entry in fields(family):
            action = _add_option(group.add_argument, entry.name, entry.default)
            if family is PublishedOptions:
                hidden.append((action, action.help))
                action.help = argparse.SUPPRESS
    parser.add_argument(
        "--help-all",
        action=_HelpAll,
        nargs=0,
        const=hidden,
        help=f"show this help with the {len(hidden)} parameters of --method published",
    )


def given_options(arguments: argparse.Namespace) -> dict[str, Any]:
    """The options among `arguments`, checked, as keywords for `api.solve`."""
    given = {name: getattr(arguments, name) for name in DECLARATIONS}
    return {name: check_option(name, value) for name, value in given.items() if value is not None}


def split_assignment(flag: str, text: str) -> tuple[str, str]:
    """The name and the value in `text`, which was given to `flag` as NAME=VALUE."""
    name, _, value = text.partition("=")
    if not name.strip() or not value.strip():
        raise OptionError(f"{flag} takes NAME=VALUE, not '{text}'")
    return name.strip(), value.strip()


def given_params(arguments: argparse.Namespace) -> dict[str, Any]:
    """The `--set` changes in `arguments`, as `params` for `api.solve`. The last one wins."""
    return dict(split_assignment("--set", text) for text in arguments.set)


def model_files(path: Path | None) -> list[Path]:
    """The model at `path` and the CSV files that it names: what no output may replace."""
    if path is None or not path.is_file():  # a pipe can be read only once
        return []
    return [path, *(path.parent / name for name in read_files(read_source(path), str(path)))]


def check_output(
    path: str, *, protect: Iterable[str | Path | None] = (), formats: tuple[str, ...] = ()
) -> None:
    """Refuse, before any work, a `path` that is unwritable, a model, or one of `protect`.

    If there are `formats`, its suffix must be one of them.
    """
    if formats:
        format_of(path, formats)
    check_writable(path)
    if is_stream(path):
        return
    target = Path(path).resolve()
    if target.suffix.lower() == ".ocp":
        raise FileError(f"will not write to {path}: that is a model file's name")
    for other in (Path(name).resolve() for name in protect if name):
        if other == target or (other.exists() and target.exists() and other.samefile(target)):
            raise FileError(f"will not write to {path}: this command also uses it for other data")


def exit_status(status: str, stop_rule: str | None) -> int:
    """The command's exit status for a run that ended with this `status` and `stop_rule`."""
    if stop_rule == StopRule.SOLVER_UNAVAILABLE:
        return SolverUnavailableError.exit_status
    return 0 if status == Status.CONVERGED else 130 if status == Status.INTERRUPTED else 1
