"""The look of every picture, and how one is saved."""

import io
import math
import textwrap
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import matplotlib.style
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.rcsetup import cycler
from matplotlib.ticker import NullLocator

from quscp_dsl.core.arrays import Array
from quscp_dsl.core.wording import SUPERSCRIPTS, counted, one_line
from quscp_dsl.results.writing import format_of, write_atomically

# Told apart with the common kinds of colour blindness, too.
COLOURS = ("#1769aa", "#e08a00", "#009e73", "#b5549a", "#56b4e9", "#6b4c2a", "#7f7f7f", "#9aa000")
LIMIT_COLOUR = "#c62828"
WARNING_COLOUR = "#a85400"
DASHES: tuple[Any, ...] = ("-", (0, (4, 1.5)), (0, (1, 1.2)), (0, (5, 1.5, 1, 1.5)))
WIDTH = 1.7  # of a line
MOST_MARKED_NODES = 41
MOST_WARNINGS = 4
MOST_NESTED = 24  # curves in one panel that are checked for hiding each other
INK = "#30343b"
LARGEST_DRAWN = 1e150  # axes overflow on numbers near the largest float
SETTINGS: dict[str, Any] = {
    "text.parse_math": False,  # users' text stays text
    "text.color": INK,
    "font.size": 9.5,
    "axes.prop_cycle": cycler(color=COLOURS),
    "axes.edgecolor": "#9aa0a8",
    "axes.labelcolor": INK,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.titlelocation": "left",
    "axes.titlesize": 10.5,
    "axes.titleweight": "bold",
    "axes.formatter.useoffset": False,
    "axes.formatter.limits": (-4, 6),
    "grid.color": "#e8eaed",
    "xtick.color": "#5f6670",
    "ytick.color": "#5f6670",
    "lines.linewidth": WIDTH,
    "legend.frameon": False,
    "legend.fontsize": 8.5,
    "legend.handlelength": 1.6,
    "legend.columnspacing": 1.0,
    "legend.handletextpad": 0.5,
    "figure.constrained_layout.use": True,
    "figure.constrained_layout.h_pad": 0.08,
    "figure.constrained_layout.w_pad": 0.1,
    "savefig.dpi": 130,
    "svg.hashsalt": "quscp",
}
# No dates, so that the same result gives the same file.
METADATA: dict[str, dict[str, None]] = {
    "png": {},
    "svg": dict.fromkeys(("Date", "Creator", "Format", "Type")),
    "pdf": {"CreationDate": None},
}


@contextmanager
def house_style() -> Iterator[None]:
    """Figures are made and rendered inside this, whatever the user's Matplotlib settings."""
    with (
        matplotlib.style.context(["default", SETTINGS]),
        warnings.catch_warnings(),
        np.errstate(all="ignore"),
    ):
        warnings.simplefilter("ignore", UserWarning)  # missing glyphs, empty axes
        yield


class Picture(Figure):
    """A figure that a notebook shows, whether or not pyplot has been set up there."""

    def _repr_png_(self) -> bytes:
        with house_style():
            return rendered(self, "png")


def drawable(values: Any) -> Array:
    """`values` as an array, with NaN for what is missing or too large to draw."""
    array = np.array(values, dtype=float)
    return np.where(np.abs(array) < LARGEST_DRAWN, array, np.nan)


def colour(index: int) -> str:
    """The colour of the line or result with this `index`."""
    return COLOURS[index % len(COLOURS)]


def nested_widths(curves: Sequence[tuple[Array, Array]], width: float = WIDTH) -> list[float]:
    """A line width for each of `curves`, which are (x, y) in the order of drawing.

    A curve that a later one would hide for nearly all its length is wider than that one, and shows
    on both sides of it. `y` may have a row for each of several coordinates.
    """
    depths = [0] * len(curves)
    if 1 < len(curves) <= MOST_NESTED and all(len(x) > 1 for x, _ in curves):
        shared = np.linspace(min(x.min() for x, _ in curves), max(x.max() for x, _ in curves), 200)
        heights = np.array(
            [
                [
                    np.interp(shared, np.sort(x), row[np.argsort(x)], np.nan, np.nan)
                    for row in np.atleast_2d(y)
                ]
                for x, y in curves
            ]
        )
        known = np.ma.masked_invalid(heights)
        apart = 0.008 * (known.max(axis=(0, 2)) - known.min(axis=(0, 2))).filled(0).max()
        close = (np.abs(heights[:, None] - heights) <= apart + 1e-6 * np.abs(heights)).all(axis=2)
        for under in reversed(range(len(curves))):
            hiding = [it for it in range(under + 1, len(curves)) if close[under, it].mean() > 0.9]
            depths[under] = max((depths[it] + 1 for it in hiding), default=0)
    step = min(2.6, 7 / max([*depths, 1]))
    return [(0.85 * width if any(depths) else width) + depth * step for depth in depths]


def hide_rounding(axes: Axes) -> None:
    """Keep the vertical scale of `axes` from magnifying the last digits of a constant."""
    low, high = axes.get_ylim()
    size = max(abs(low), abs(high))
    if high - low < 1e-6 * size:
        axes.set_ylim(low - 0.05 * size, high + 0.05 * size)


def use_log_scale(axes: Axes) -> None:
    """Make `axes` logarithmic, with plain labels: Matplotlib's need mathtext, which is off."""

    def label(value: float, _: float) -> str:
        power = math.log10(value)
        is_decade = abs(power - round(power)) < 1e-9
        return f"10{str(round(power)).translate(SUPERSCRIPTS)}" if is_decade else f"{value:.3g}"

    axes.set_yscale("log")
    low, high = axes.get_ylim()
    if high < 100 * low:  # so that two powers of ten are in view
        axes.set_ylim(10 ** math.floor(math.log10(low)), 10 ** math.ceil(math.log10(high)))
    axes.yaxis.set_major_formatter(label)
    axes.yaxis.set_minor_locator(NullLocator())


def legend_above(axes: Axes, handles: dict[str, Any], title: str) -> None:
    """Put `title` and a legend of `handles`, by label, over `axes`, where they hide no data."""
    width = 1.25 * len(title) + sum(len(label) + 6 for label in handles)
    own_line = bool(handles) and width > 52
    columns = len(handles) if width - 1.25 * len(title) <= 62 else 3
    rows = -(-len(handles) // max(columns, 1))
    axes.set_title(title, pad=6 + 13 * rows * own_line)
    if handles:
        axes.legend(
            handles.values(),
            handles,
            loc="lower right",
            bbox_to_anchor=(1, 1),
            ncols=columns,
            borderaxespad=0,
            borderpad=0.3,
            labelspacing=0.2,
        )


def add_heading(figure: Figure, title: str, cautions: Sequence[str]) -> None:
    """Put `title` at the top of `figure`, and under it a line or two for each of `cautions`."""
    letters = int(13 * figure.get_figwidth())
    lines = [
        line
        for caution in cautions[:MOST_WARNINGS]
        for line in textwrap.wrap(f"warning: {one_line(caution, 3 * letters)}", letters)
    ]
    if len(cautions) > MOST_WARNINGS:
        lines.append(f"and {counted(len(cautions) - MOST_WARNINGS, 'more warning')}")
    height = figure.get_figheight() + 0.17 * len(lines)
    figure.set_figheight(height)
    # The layout makes room for the title alone, so blank lines in it keep the warnings' place.
    blank = "\n" * math.ceil(0.77 * len(lines))
    figure.suptitle(one_line(title, 110) + blank, x=0.01, ha="left", size=13, weight="bold")
    if lines:
        figure.text(0.01, 1 - 0.33 / height, "\n".join(lines), va="top", color=WARNING_COLOUR)


def rendered(figure: Figure, file_format: str) -> bytes:
    """`figure` as the content of a file in `file_format`."""
    buffer = io.BytesIO()
    figure.savefig(buffer, format=file_format, metadata=METADATA[file_format])
    return buffer.getvalue()


def save_figure(figure: Figure, path: str | Path) -> None:
    """Write `figure` to `path`, in the format of its suffix."""
    write_atomically(path, rendered(figure, format_of(path, tuple(METADATA))))
