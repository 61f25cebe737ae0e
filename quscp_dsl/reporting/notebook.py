"""Results, models and tables as pieces of HTML for a notebook. They take its colours."""

from collections.abc import Iterable, Sequence
from html import escape
from typing import Any

from quscp_dsl.core.status import Status
from quscp_dsl.core.wording import number, one_line, printable, status_with_warnings
from quscp_dsl.reporting.summary import Rows, model_name, summary_sections
from quscp_dsl.results.record import Record

GOOD, DOUBTFUL, BAD = "#00875f", "#e08a00", "#c62828"
_LEFT = ' style="text-align:left;padding-right:1em"'


def html_text(value: Any) -> str:
    """`value` on one line, with nothing in it that a browser would take for markup."""
    if isinstance(value, bool):
        return "yes" if value else "no"
    shown = number(value) if isinstance(value, float) else "" if value is None else str(value)
    return escape(one_line(shown, 2000))


def _row(cells: Iterable[Any], tag: str = "td", more: str = "") -> str:
    return f"<tr>{''.join(f'<{tag}{_LEFT}{more}>{html_text(cell)}</{tag}>' for cell in cells)}</tr>"


def _notice(content: str, colour: str) -> str:
    return f'<p style="border-left:4px solid {colour};padding:.2em .7em">{content}</p>'


def _warnings(warnings: Iterable[str]) -> str:
    return "".join(_notice(f"warning: {html_text(line)}", DOUBTFUL) for line in warnings)


def _whole(content: str) -> str:
    # The classes keep Jupyter from typesetting what stands between a user's dollar signs.
    return f'<div class="tex2jax_ignore mathjax_ignore">{content}</div>'


def result_html(result: Record) -> str:
    """The summary of `result`: its verdict, its warnings and a table."""
    title = f"{model_name(result)}: {status_with_warnings(result.status, result.warnings)}"
    is_good = result.status in (Status.CONVERGED, Status.SIMULATED)
    return sections_html(title, result.message, result.warnings, summary_sections(result), is_good)


def sections_html(
    title: str, message: str, warnings: list[str], sections: dict[str, Rows], is_good: bool = True
) -> str:
    """A summary: a verdict of `title` and `message`, the `warnings`, and a table of `sections`."""
    colour = BAD if not is_good else DOUBTFUL if warnings else GOOD
    verdict = _notice(f"<b>{html_text(title)}</b><br>{html_text(message)}", colour)
    rows = "".join(
        _row([heading], "th", ' colspan="2"') + "".join(map(_row, section))
        for heading, section in sections.items()
    )
    return _whole(f"{verdict}{_warnings(warnings)}<table>{rows}</table>")


def table_html(
    headings: Sequence[str], rows: Iterable[Sequence[Any]], verdict: str, warnings: Iterable[str]
) -> str:
    """A table of `rows` under `headings`, then the line `verdict` and the `warnings`."""
    table = f"<table>{_row(headings, 'th')}{''.join(map(_row, rows))}</table>"
    return _whole(f"{table}<p>{html_text(verdict)}</p>{_warnings(warnings)}")


def model_html(text: str, description: str) -> str:
    """A model's `text`, highlighted, and its `description` folded under its first line."""
    from pygments import highlight
    from pygments.formatters import HtmlFormatter

    from quscp_dsl.language.printing.highlight import OcpLexer

    source = printable("\n".join(text.expandtabs(4).splitlines()))
    look = HtmlFormatter(noclasses=True, cssstyles="color:#202020;padding:.5em")
    title, _, rest = description.partition("\n")
    return _whole(
        f"{highlight(source, OcpLexer(), look)}<details><summary>{html_text(title)}</summary>"
        f"<pre>{escape(printable(rest))}</pre></details>"
    )
