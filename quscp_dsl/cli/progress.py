"""Progress on standard error: redrawn in place on a terminal, plain lines otherwise."""

from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

from quscp_dsl.cli.console import note, on_terminal
from quscp_dsl.core.wording import one_line

# key: heading, width, format
COLUMNS = {
    "iteration": ("iter", 4, "d"),
    "segments": ("grid", 5, "d"),
    "objective": ("objective", 15, ".8g"),
    "violation": ("violation", 9, ".1e"),
    "stationarity": ("stationarity", 12, ".1e"),
    "calls": ("calls", 5, "d"),
    "seconds": ("seconds", 7, ".2f"),
}
LIVE_LINES = 8

# Takes a line of progress, and the heading that stands above the lines.
Display = Callable[[str, str], None]


@contextmanager
def _live(title: str) -> Iterator[Display]:
    from rich.console import Console, Group
    from rich.live import Live
    from rich.spinner import Spinner
    from rich.text import Text

    console = Console(stderr=True)
    shape = "dots" if console.encoding.startswith("utf") else "line"
    spinner = Spinner(shape, Text(one_line(title)), style="cyan")
    recent: deque[str] = deque(maxlen=LIVE_LINES)
    live = Live(spinner, console=console, transient=True, redirect_stdout=False)

    def display(line: str, heading: str) -> None:
        recent.append(line)
        styled = [(heading, "bold"), *((old, "dim") for old in [*recent][:-1]), (line, "")]
        texts = [Text(text, style, no_wrap=True, overflow="crop") for text, style in styled]
        live.update(Group(*texts, spinner))

    live.start(refresh=True)
    try:
        yield display
    finally:
        with suppress(OSError):  # the terminal may be gone, and the result is still to be saved
            live.stop()


@contextmanager
def progress_display(title: str, *, quiet: bool) -> Iterator[Display]:
    """A display of progress, which a terminal shows with `title`. If `quiet`, it is mute."""
    if quiet:
        yield lambda line, heading: None
    elif on_terminal():
        with _live(title) as display:
            yield display
    else:
        headings = {""}

        def plain(line: str, heading: str) -> None:
            note(line if heading in headings else f"{heading}\n{line}")
            headings.add(heading)

        yield plain


def iteration_lines(row: dict[str, Any], *, with_calls: bool) -> tuple[str, str]:
    """A history `row` as a line, and its heading; `with_calls` adds the sampler calls."""
    cells, headings = [], []
    for key, (heading, width, style) in COLUMNS.items():
        if key != "calls" or with_calls:
            value = row.get(key)
            cells.append(("-" if value is None else format(value, style)).rjust(width))
            headings.append(heading.rjust(width))
    remark = (row.get("stage") or "") + ("" if row.get("accepted", True) else " (rejected)")
    return f"{'  '.join(cells)}  {remark.strip()}".rstrip(), "  ".join(headings)
