"""`quscp simulate`: a model or a result under given controls, once or many times."""

import argparse
import shutil
from pathlib import Path
from typing import TYPE_CHECKING, Any

from quscp_dsl.cli.arguments import (
    PICTURE_FORMATS,
    check_output,
    given_params,
    model_files,
    split_assignment,
)
from quscp_dsl.cli.console import note, show, warn, write_output
from quscp_dsl.cli.resuming import repeated_params
from quscp_dsl.core.errors import OptionError
from quscp_dsl.core.shipped import find_model
from quscp_dsl.core.status import Status

if TYPE_CHECKING:
    from quscp_dsl.api.result import Result
    from quscp_dsl.api.runs import Runs
    from quscp_dsl.compiler.compiled import CompiledModel

_TABLES = (".csv", ".tsv", ".txt", ".dat")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the arguments of `quscp simulate` to `parser`."""
    parser.usage = "%(prog)s MODEL_OR_RESULT [options]"
    add = parser.add_argument
    add("subject", metavar="MODEL_OR_RESULT", help="an .ocp file, a shipped model, or a result")
    for flag, metavar, text in (
        ("--set", "NAME=VALUE", "change a param of the plant, or a free variable"),
        ("--control", "NAME=VALUE_OR_CSV", "a constant, or a file with columns of time and values"),
        ("--initial", "NAME=VALUE", "start a state here, whatever the model's `initial` lines say"),
    ):
        add(flag, action="append", default=[], metavar=metavar, help=f"{text}; repeatable")
    add("--runs", type=int, metavar="N", help="draw the params that have a ± so many times")
    add("--seed", type=int, default=0, metavar="K", help="of those draws (default: 0)")
    add("--feedback", action="store_true", help="correct the controls towards the trajectory")
    add(
        "--mpc",
        type=int,
        metavar="STEPS",
        help="steer by model-predictive control for STEPS periods",
    )
    add("--shrinking", action="store_true", help="with --mpc: keep the end of the span fixed")
    add("--segments", type=int, metavar="N", help="the grid of a model")
    add("--out", metavar="FILE", help="write the result; with --runs, a .csv with a row for each")
    add("--json", action="store_true", help="print the result, alone, in place of the summary")
    add("--plot", metavar="FILE", help="draw it: .png, .svg or .pdf")


def _controls(texts: list[str], model: "CompiledModel") -> dict[str, Any]:
    given: dict[str, Any] = dict(split_assignment("--control", text) for text in texts)
    listed = model.phases.listed_as if model.phases else {}
    by_name = {listed.get(it.name, it.name): it for it in model.controls}
    for name, value in given.items():
        if name in by_name and value.lower().endswith(_TABLES):
            from quscp_dsl.cli.control_files import read_control

            given[name] = read_control(
                value, name, by_name[name], model.time, lambda it: warn([it])
            )
    return given


def _simulate(arguments: argparse.Namespace, path: Path) -> "Result | Runs":
    from quscp_dsl import api
    from quscp_dsl.api.result import load_result
    from quscp_dsl.api.simulating import simulate_quietly
    from quscp_dsl.results.dense import saved_model

    subject: Any = load_result(path) if path.suffix.lower() == ".json" else api.compile_file(path)
    model = saved_model(subject) if path.suffix.lower() == ".json" else subject
    segments = arguments.segments
    if arguments.mpc is not None:
        from quscp_dsl.api.controller import Controller

        own: Any = (
            {} if model is subject else {"guess": subject, "params": repeated_params(subject)}
        )
        subject = Controller(model, shrinking=arguments.shrinking, segments=segments, **own)
        segments = None
    elif arguments.shrinking:
        raise OptionError("--shrinking is for a controller, so it needs --mpc STEPS")
    return simulate_quietly(
        subject,
        controls=_controls(arguments.control, model),
        params=given_params(arguments),
        initial=dict(split_assignment("--initial", text) for text in arguments.initial),
        runs=arguments.runs,
        seed=arguments.seed,
        feedback=arguments.feedback,
        steps=arguments.mpc,
        segments=segments,
    )


def _checked_path(arguments: argparse.Namespace) -> Path:
    """The model or result, once it is sure that the outputs can be written and replace no input."""
    is_result = arguments.subject.lower().endswith(".json")
    path = Path(arguments.subject) if is_result else find_model(arguments.subject)
    inputs: list[Any] = [path] if is_result else [*model_files(path)]
    inputs += [text.partition("=")[2].strip() for text in arguments.control]
    if arguments.out is not None:
        formats = () if arguments.runs is None else ("csv",)
        check_output(arguments.out, protect=inputs, formats=formats)
    if arguments.plot is not None:
        check_output(arguments.plot, protect=[*inputs, arguments.out], formats=PICTURE_FORMATS)
    if arguments.json and arguments.runs is not None:
        raise OptionError("--json is for one run; with --runs, use --out FILE.csv")
    return path


def run(arguments: argparse.Namespace) -> int:
    """Simulate as `arguments` say, show and keep the outcome, and return the exit status."""
    found: Any = _simulate(arguments, _checked_path(arguments))
    width = min(shutil.get_terminal_size((100, 24)).columns, 100)
    if arguments.json:
        from quscp_dsl.results.files import result_text

        write_output(result_text(found))
        warn(found.warnings)
    elif arguments.runs is None:
        from quscp_dsl.reporting.summary import summary_text

        show(summary_text(found, width))
    else:
        from quscp_dsl.reporting.ensemble import ensemble_text

        show(ensemble_text(found, width))
    if arguments.out:
        (found.save if arguments.runs is None else found.to_csv)(arguments.out)
        note(f"wrote {arguments.out}")
    if arguments.plot:
        from quscp_dsl.reporting.plots.style import house_style, save_figure

        figure = found.plot()
        with house_style():
            save_figure(figure, arguments.plot)
        note(f"wrote {arguments.plot}")
    return int(found.status == Status.FAILED if arguments.runs is None else found.failed.any())
