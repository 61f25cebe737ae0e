"""Draws paths through space, with arrows for the controls' push."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from quscp_dsl.core.arrays import Array
from quscp_dsl.core.wording import axis_label
from quscp_dsl.reporting.plots.style import INK, colour
from quscp_dsl.reporting.plots.track import Track

ARROWS = 48
LONGEST_ARROW = 0.09  # of the picture's extent


def _view(track: Track) -> list[int]:
    """The two components to show. Of three, the one that varies least is dropped."""
    spread = np.ptp(track.points, axis=1)
    if len(spread) == 2 or spread.argmin() == 2:
        return [0, 1]
    return [int(index) for index in np.argsort(-spread)[:2]]


def _arrows(axes: Axes, points: Array, push: Array, length: float, shade: str) -> None:
    """Arrows at even distances along the path. `length` is that of the strongest push."""
    travelled = np.append(0, np.cumsum(np.hypot(*np.diff(points))))
    count = int(np.clip(3 * travelled[-1] / length, 12, 3 * ARROWS))
    chosen = np.unique(np.searchsorted(travelled, np.linspace(0, travelled[-1], count)))
    vectors = push * length / np.hypot(*push).max()
    chosen = chosen[np.hypot(*vectors[:, chosen]) > 0.04 * length]
    bases, vectors = points[:, chosen], vectors[:, chosen]
    axes.quiver(
        *bases,
        *vectors,
        color=shade,
        angles="xy",
        scale_units="xy",
        scale=1,
        width=0.003,
        headwidth=4,
        alpha=0.85,
    )
    axes.update_datalim((bases + vectors).T)


def _key(marker: str, shade: str = INK, **look: Any) -> Line2D:
    return Line2D([], [], linestyle="", marker=marker, color=shade, **look)


def draw_tracks(axes: Axes, tracks: dict[int, Track], *, overlaid: bool) -> None:
    """`tracks` is by the result's place in the overlay; all have the first one's components."""
    first = next(iter(tracks.values()))
    view = _view(first)
    paths = {
        index: track.points[view] * track.unit.factor / first.unit.factor
        for index, track in tracks.items()
    }
    extent = np.ptp(np.hstack(list(paths.values())), axis=1).max()
    keys = {"start": _key("o", markerfacecolor="white"), "end": _key("s")}
    for index, points in paths.items():
        shade, push = colour(index), tracks[index].push
        axes.plot(*points, color=shade, linewidth=2)
        axes.plot(*points[:, 0], "o", color=INK, markerfacecolor="white", zorder=4)
        axes.plot(*points[:, -1], "s", color=INK, zorder=4)
        if push is not None and extent > 0 and np.hypot(*push[view]).max() > 0:
            _arrows(
                axes, points, push[view], LONGEST_ARROW * extent, shade if overlaid else colour(1)
            )
            keys["thrust (acceleration by the controls)"] = _key(
                ">", INK if overlaid else colour(1)
            )
    axes.set_aspect("equal", adjustable="datalim")
    axes.autoscale_view()
    axes.plot(0, 0, "+", color="#7f7f7f", markersize=9, scalex=False, scaley=False)
    axes.set_xlabel(axis_label(first.names[view[0]], first.unit.text))
    axes.set_ylabel(axis_label(first.names[view[1]], first.unit.text))
    axes.set_title("trajectory" + (" (projected)" if len(first.names) == 3 else ""))
    axes.legend(
        keys.values(), keys, loc="lower right", bbox_to_anchor=(1, 1), ncols=3, borderaxespad=0
    )
