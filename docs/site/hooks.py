"""MkDocs hooks: the pages that are made from the README, the docstrings and the shipped models."""

import io
import logging
import re
import warnings
from functools import cache
from pathlib import Path
from typing import Any

from mkdocs.structure.files import File, Files

import quscp_dsl as quscp

ROOT = Path(__file__).resolve().parents[2]
API = ("load", "parse", "solve", "sweep", "load_result", "Model", "Result", "SweepResults")
PAGE_ROW = re.compile(r"^\| \[(.*?)\]\(docs/(\w+\.md)\)", re.MULTILINE)
LINK = re.compile(r"\[([^\]\n]*)\]\(\.\./([^)#]*)(#[^)]*)?\)")

log = logging.getLogger("mkdocs.hooks")


def _readme() -> str:
    return (ROOT / "README.md").read_text(encoding="utf-8")


def _models() -> list[Path]:
    return sorted((ROOT / "models").glob("*.ocp"))


def on_config(config: Any) -> None:
    """The menu is the README's table, whose bold rows begin the groups.

    So a page that the README omits fails a strict build.
    """
    _, *parts = re.split(r"^\| \*\*(.*?)\*\* \|", _readme(), flags=re.MULTILINE)
    groups: dict[str, list[dict[str, Any]]] = {
        heading: [{title: page} for title, page in PAGE_ROW.findall(rows)]
        for heading, rows in zip(parts[::2], parts[1::2], strict=True)
    }
    gallery = ["gallery/index.md", *({it.stem: f"gallery/{it.stem}.md"} for it in _models())]
    groups["Getting started"].insert(1, {"Gallery": gallery})
    groups["Reference"].append({"API reference": "api.md"})
    config.nav = [{"Home": "index.md"}, *({heading: pages} for heading, pages in groups.items())]


def on_files(files: Files, config: Any) -> None:
    """Add the generated pages to `files`."""
    # The README's links, as they would be written from docs/.
    home = re.sub(r"\]\((?!docs/|\w+:|#)", "](../", _readme()).replace("](docs/", "](")
    pages: dict[str, str | bytes] = {"index.md": home, "api.md": _reference()}
    index = ["# Gallery", "Each shipped model, as `quscp solve NAME --plot FILE` draws it."]
    for path in _models():
        name, text = path.stem, path.read_text(encoding="utf-8")
        summary, picture = _solved(path, text)
        heading = re.match(r"(#.*\n)*", text)
        about = " ".join(heading[0].replace("#", " ").split()) if heading else ""
        image = f"![The solution of {name}]({name}.png)"
        index += [f"## {name}", f"{about} [The model and its answer]({name}.md).", image]
        pages[f"gallery/{name}.png"] = picture
        sources = {path.name: text, **quscp.load(path).files}
        pages |= {f"gallery/{file}": content for file, content in sources.items()}
        pages[f"gallery/{name}.md"] = "\n\n".join(
            [
                f"# {name}",
                f"`quscp new mine --from {name}` copies "
                + ", ".join(f"[{file}]({file})" for file in sources)
                + ".",
                f"```ocp\n{text}```",
                f"```text\n$ quscp solve {name}\n{summary}\n```",
                image,
            ]
        )
    pages["gallery/index.md"] = "\n\n".join(index)
    for uri, content in pages.items():
        files.append(File.generated(config, uri, content=content))


def on_page_markdown(markdown: str, page: Any, **_: Any) -> str:
    """The repository's other files are not part of the site, so a link to one becomes its name."""

    def rewritten(link: re.Match[str]) -> str:
        words, path, anchor = link.groups("")
        if not (ROOT / path).exists():
            log.warning("%s links to %s, which does not exist", page.file.src_uri, path)
        return f"[{words}](index.md{anchor})" if path == "README.md" else f"`{path}`"

    return LINK.sub(rewritten, markdown)


def _reference() -> str:
    others = [name for name in quscp.__all__ if name not in API and not name.startswith("_")]
    return "\n\n".join(
        [
            "# API reference",
            "The names of `import quscp_dsl as quscp`. [Python](python.md) shows them in use.",
            *(f"::: {getattr(quscp, name).__module__}.{name}" for name in (*API, *others)),
        ]
    )


@cache
def _solved(path: Path, text: str) -> tuple[str, bytes]:
    """The summary and the picture. `text` is there so that `mkdocs serve` sees a change."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", quscp.QuscpWarning)  # the summary shows them
        result = quscp.solve(quscp.load(path))
    if result.status != "converged":
        log.warning("%s did not converge: %s", path.name, result.message)
    picture = io.BytesIO()
    result.plot().savefig(picture, format="png", dpi=100)
    return result.summary(), picture.getvalue()
