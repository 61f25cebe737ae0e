"""One self-contained HTML page about a result. It has no script and loads nothing."""

import re
from collections.abc import Iterable, Sequence
from html import escape
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from quscp_dsl.analysis.verification.verify import VERIFIED
from quscp_dsl.core.status import Status
from quscp_dsl.core.wording import number, printable
from quscp_dsl.engine.mesh.settings import ADAPTATION
from quscp_dsl.engine.optimality import FEASIBLE
from quscp_dsl.reporting.notebook import html_text
from quscp_dsl.reporting.plots.models import model_of
from quscp_dsl.reporting.plots.overview import overview_figure
from quscp_dsl.reporting.plots.qubo import embedding_figure, qubo_figure
from quscp_dsl.reporting.plots.style import house_style, rendered
from quscp_dsl.reporting.summary import model_name, summary_sections
from quscp_dsl.reporting.typeset import typeset_model
from quscp_dsl.results.record import Record
from quscp_dsl.results.timeline import value_text
from quscp_dsl.results.writing import write_atomically

POLICY = "default-src 'none'; style-src 'unsafe-inline'; img-src data:"
MOST_HISTORY_ROWS = 2000
MOST_TABLES = 12


def _table(rows: Iterable[Sequence[Any]], headings: Sequence[str] = ()) -> str:
    head = "".join(f"<th>{html_text(heading)}</th>" for heading in headings)
    body = ""
    for label, *cells in rows:
        values = "".join(f"<td>{html_text(cell)}</td>" for cell in cells)
        body += f"<tr><th>{html_text(label)}</th>{values}</tr>\n"
    head = head and f"<thead><tr>{head}</tr></thead>"
    return f'<div class="scroll"><table>{head}<tbody>\n{body}</tbody></table></div>'


def _folded(title: str, content: str) -> str:
    return f"<details><summary>{title}</summary>{content}</details>"


def _inline(svg: bytes, description: str, prefix: str) -> str:
    """The drawing as an element, with ids that are its own within the page."""
    markup = re.sub(r"<!--.*?-->", "", svg.decode(), flags=re.DOTALL)
    markup = re.sub(r'( id="|href="#|url\(#)', rf"\1{prefix}-", markup[markup.index("<svg") + 4 :])
    markup = re.sub(r' xmlns(:\w+)?="[^"]*"', "", markup)
    return f'<svg role="img" aria-label="{html_text(description)}"{markup}'


def _figure(figure: Figure | None, description: str) -> str:
    if figure is None:
        return ""
    prefix = description.split()[0]
    return f"<figure>{_inline(rendered(figure, 'svg'), description, prefix)}</figure>"


def _verdict(result: Record) -> str:
    status = html_text(result.status)
    kind = "warned" if result.warnings and result.status == Status.CONVERGED else status
    parts = [
        f'<p class="verdict {kind}"><strong>{status}</strong>: {html_text(result.message)}</p>'
    ]
    parts += [f'<p class="warning">{html_text(line)}</p>' for line in result.warnings]
    blocks = "".join(
        f"<div><h3>{title}</h3>{_table(rows)}</div>"
        for title, rows in summary_sections(result).items()
    )
    return "\n".join([*parts, f'<div class="columns">{blocks}</div>'])


def _model(result: Record) -> str:
    data, model = result.data, model_of(result)
    parts, present = [], ""
    for index, (heading, line, svg) in enumerate(typeset_model(model) if model else []):
        if heading != present:
            parts.append(f"<h3>{heading}</h3>")
            present = heading
        formula = _inline(svg, line, f"line{index}") if svg else f"<code>{html_text(line)}</code>"
        parts.append(f'<div class="equation">{formula}</div>')
    changed = [
        f"{name} = {value_text(entry.get('value'), entry['unit'], 12)}"
        for name, entry in (data.get("params") or {}).items()
        if name in (data.get("overrides") or {})
    ]
    if changed:
        parts.insert(0, f'<p class="warning">This run set {html_text(", ".join(changed))}.</p>')
    if data.get("model"):
        source = "\n".join(data["model"]["text"].expandtabs(4).splitlines())
        listing = f"<pre>{escape(printable(source))}</pre>"
        parts.append(_folded("The model's text", listing) if model else listing)
    return "\n".join(parts)


def _verification(result: Record) -> str:
    data, checks = result.data, result.verification

    def row(what: str, value: float | None, limit: float | None = None) -> list[str]:
        if value is None:
            return [what, "not measured", "", ""]
        if limit is None:
            return [what, number(value, 3), "", ""]
        return [what, number(value, 3), number(limit), "met" if value <= limit else "not met"]

    asked = (data.get("options") or {}).get("tolerance")
    accuracy = asked if isinstance(asked, float) else ADAPTATION.accuracy
    # Release 0.1 measured the limits in other terms, and had no list of broken ones.
    of_limits = accuracy if "broken" in checks else None
    of_objective = accuracy if asked or checks.get("automatic_grid") else None
    rows = [
        row("dynamics and constraints at the nodes", data["violation"], FEASIBLE),
        row("states, against an independent integration", checks["state_error"], VERIFIED),
        row("limits between the nodes, over their own size", checks["path_violation"], of_limits),
        row(
            "the objective, relative, due to the grid", checks.get("objective_error"), of_objective
        ),
        row("stationarity", data.get("stationarity")),
    ]
    return _table(rows, ("largest scaled error of", "measured", "limit", ""))


def _plain_items(entries: dict[str, Any]) -> list[tuple[str, Any]]:
    return [
        (key, value) for key, value in entries.items() if type(value) in (str, int, float, bool)
    ]


def _qubo(result: Record) -> str:
    if not (qubo := result.qubo):
        return ""
    facts = [(key.replace("_", " "), value) for key, value in _plain_items(qubo)]
    return "\n".join(
        [
            _table(facts),
            _figure(qubo_figure(qubo), "matrix of the largest QUBO, and the refinement history"),
            _figure(embedding_figure(qubo), "embedding on the chip, and the chains' lengths"),
        ]
    )


def _record(result: Record) -> str:
    parts = []
    if history := result.history[-MOST_HISTORY_ROWS:]:
        keys = [*history[-1]][:20]
        rows = [[row.get(key) for key in keys] for row in history]
        parts.append(_folded("Iterations", _table(rows, keys)))
    for key in ("options", "versions"):
        if entries := _plain_items(result.data.get(key) or {}):
            parts.append(_folded(key.capitalize(), _table(entries)))
    return "\n".join(parts)


def report_page(result: Record) -> str:
    """The page about `result`."""
    with house_style():
        sections = {
            "Plots": _figure(
                overview_figure([result], most_tables=MOST_TABLES),
                "plots of the solution and convergence",
            ),
            "Model": _model(result),
            "Verification": _verification(result),
            "QUBOs": _qubo(result),
            "Record of the run": _record(result),
        }
    name = html_text(model_name(result))
    style = Path(__file__).with_suffix(".css").read_text(encoding="utf-8")
    return "\n".join(
        [
            '<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8">',
            f'<meta http-equiv="Content-Security-Policy" content="{POLICY}">',
            '<meta name="viewport" content="width=device-width, initial-scale=1">',
            f"<title>{name}: {html_text(result.status)}</title>\n<style>\n{style}</style>",
            f"</head>\n<body>\n<h1>{name}</h1>",
            _verdict(result),
            *(f"<h2>{title}</h2>\n{body}" for title, body in sections.items() if body),
            "</body>\n</html>\n",
        ]
    )


def write_report(result: Record, path: str | Path) -> None:
    """Write the page about `result` to `path`."""
    write_atomically(path, report_page(result).encode())
