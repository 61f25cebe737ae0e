"""`quscp new`: write a model to start from."""

import argparse
import re
import shlex
from pathlib import Path

from quscp_dsl.cli.console import show
from quscp_dsl.core.errors import FileError, OptionError, suggestion
from quscp_dsl.core.shipped import shipped_models
from quscp_dsl.results.writing import cannot_write, check_writable


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the arguments of `quscp new` to `parser`."""
    parser.add_argument("name", metavar="NAME", help="writes NAME.ocp, which must not exist")
    parser.add_argument(
        "--from",
        dest="source",
        metavar="MODEL",
        help=f"copy a shipped model: {', '.join(shipped_models())}",
    )


def _template(source: str | None) -> Path:
    if source is None:
        return Path(__file__).parents[1] / "starter.ocp"
    shipped, name = shipped_models(), source.removesuffix(".ocp")
    if name not in shipped:
        hint = suggestion(name, list(shipped)) or f"; there are {', '.join(shipped)}"
        raise OptionError(f"no shipped model is called '{name}'{hint}")
    return shipped[name]


def run(arguments: argparse.Namespace) -> int:
    """Write the model that `arguments` name, and return the exit status."""
    stem = arguments.name.removesuffix(".ocp")
    if stem.endswith("/") or Path(stem).name in ("", ".."):
        raise OptionError(f"'{arguments.name}' is not a name for a model")
    path = Path(f"{stem}.ocp")
    text = _template(arguments.source).read_text(encoding="utf-8")
    # Without its `problem` line, the copy is named after its file.
    text = re.sub(r"^problem[ \t]+\w+[ \t]*\n", "", text, count=1, flags=re.MULTILINE).lstrip("\n")
    check_writable(path)
    try:
        with path.open("x", encoding="utf-8") as file:
            file.write(text)
    except FileExistsError:
        raise FileError(f"{path} already exists; choose another name") from None
    except OSError as error:
        raise cannot_write(path, error) from None
    model, picture = shlex.quote(str(path)), shlex.quote(f"{stem}.png")
    show(f"Wrote {path}. Next:\n  quscp check {model}\n  quscp solve {model} --plot {picture}")
    return 0
