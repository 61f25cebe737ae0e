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


def _tables_to_copy(text: str, template: Path, folder: Path) -> dict[Path, str]:
    """The model's CSV files, less any that `folder` has already. None is ever overwritten."""
    from quscp_dsl.language.tables.files import read_files

    missing = {}
    for name, content in read_files(text, str(template)).items():
        target = folder / name
        if not (target.exists() or target.is_symlink()):
            missing[target] = content
        elif not target.is_file() or target.read_text("utf-8", "replace") != content:
            raise FileError(f"{target} exists, and is not the model's table; use another folder")
    return missing


def run(arguments: argparse.Namespace) -> int:
    """Write the model that `arguments` name, and return the exit status."""
    stem = arguments.name.removesuffix(".ocp")
    if stem.endswith("/") or Path(stem).name in ("", ".."):
        raise OptionError(f"'{arguments.name}' is not a name for a model")
    path = Path(f"{stem}.ocp")
    template = _template(arguments.source)
    text = template.read_text(encoding="utf-8")
    tables = _tables_to_copy(text, template, path.parent)
    # Without its `problem` line, the copy is named after its file.
    text = re.sub(r"^problem[ \t]+\w+[ \t]*\n", "", text, count=1, flags=re.MULTILINE).lstrip("\n")
    check_writable(path)
    for target, content in {path: text, **tables}.items():
        try:
            with target.open("x", encoding="utf-8") as file:
                file.write(content)
        except FileExistsError:
            raise FileError(f"{target} already exists; choose another name") from None
        except OSError as error:
            raise cannot_write(target, error) from None
    written = ", ".join(map(str, (path, *tables)))
    model, picture = shlex.quote(str(path)), shlex.quote(f"{stem}.png")
    show(f"Wrote {written}. Next:\n  quscp check {model}\n  quscp solve {model} --plot {picture}")
    return 0
