"""Draws paths through space, with arrows for the controls' push."""

import textwrap
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from quscp_dsl.core.arrays import Array
from quscp_dsl.core.unit import Unit
from quscp_dsl.core.wording import axis_label, one_line
from quscp_dsl.reporting.plots.space.orbit_panel import draw_events, draw_sky
from quscp_dsl.reporting.plots.space.track import Track
from quscp_dsl.reporting.plots.style import INK, LIMIT_COLOUR, colour, nested_widths

MOST_ARROWS = 60
KEYS_ACROSS = 4
SHADE = 0.14  # the opacity of an obstacle
LONGEST_ARROW = 0.13  # of the picture's extent
SHORTEST_ARROW, ARROW_SPACING = 0.1, 0.7  # of the longest


def _arrows(axes: Axes, points: Array, push: Array, length: float, shade: str, lag: float) -> None:
    """Arrows over the path, evenly spaced on each stretch with a push. The longest has `length`.

    They are moved on by `lag` of their spacing, so that those of an overlay stand side by side.
    """
    travelled = np.append(0, np.nancumsum(np.hypot(*np.diff(points))))
    vectors = push * length / np.hypot(*push).max()
    is_pushed = np.hypot(*vectors) > SHORTEST_ARROW * length
    edges = np.flatnonzero(np.diff(is_pushed, prepend=False, append=False)).reshape(-1, 2)
    pushed = np.sum(travelled[edges[:, 1] - 1] - travelled[edges[:, 0]])
    spacing, chosen = max(ARROW_SPACING * length, pushed / MOST_ARROWS), []
    for first, after in edges:
        own = travelled[first:after]
        count = max(round((own[-1] - own[0]) / spacing), 1)
        places = own[0] + (own[-1] - own[0]) * (np.arange(count) + 0.25 + 0.7 * lag) / count
        chosen += list(first + np.unique(np.searchsorted(own, places).clip(max=len(own) - 1)))
    chosen = chosen[:: len(chosen) // (2 * MOST_ARROWS) + 1]  # many short burns each have one
    bases, vectors = points[:, chosen], vectors[:, chosen]
    axes.quiver(
        *bases,
        *vectors,
        color=shade,
        edgecolor="white",
        linewidth=0.5,
        angles="xy",
        scale_units="xy",
        scale=1,
        units="inches",
        width=0.028,
        headwidth=3.6,
        headlength=4.2,
        headaxislength=3.8,
        zorder=3,
    )
    axes.update_datalim((bases + vectors).T)


def _key(marker: str, shade: str = INK, **look: Any) -> Line2D:
    return Line2D([], [], linestyle="", marker=marker, color=shade, **look)


def _draw_obstacles(axes: Axes, tracks: list[Track], unit: Unit) -> dict[str, Any]:
    """Shades what is forbidden, without widening the view to the edges of the maps."""
    view = axes.dataLim.frozen()
    labels: dict[str, None] = {}
    for obstacle in (each for track in tracks for each in track.obstacles):
        place = obstacle.x / unit.factor, obstacle.y / unit.factor, obstacle.excess
        fill = axes.contourf(*place, [0, np.inf], colors=[LIMIT_COLOUR], alpha=SHADE / len(tracks))
        edge = axes.contour(*place, [0], colors=[LIMIT_COLOUR], linewidths=1, linestyles="--")
        for drawn in (fill, edge):
            drawn.set_zorder(1)
            drawn.sticky_edges.x.clear()
            drawn.sticky_edges.y.clear()
        labels[obstacle.label] = None
    axes.dataLim.set(view)
    key = Patch(facecolor=(LIMIT_COLOUR, SHADE), edgecolor=LIMIT_COLOUR, linestyle="--")
    return {one_line(f"forbidden: {', '.join(labels)}", 44): key} if labels else {}


def draw_tracks(axes: Axes, tracks: dict[int, Track], *, overlaid: bool) -> None:
    """Draw `tracks`, which are by the result's place, on `axes`, in the first one's view.

    If results are `overlaid`, arrows take their result's colour.
    """
    first = next(iter(tracks.values()))
    view = first.view
    paths = {
        index: track.points[view] * track.unit.factor / first.unit.factor
        for index, track in tracks.items()
    }
    everywhere = np.hstack(list(paths.values()))
    extent = (np.nanmax(everywhere, axis=1) - np.nanmin(everywhere, axis=1)).max()
    widths = nested_widths([(tracks[index].time, points) for index, points in paths.items()], 2)
    keys: dict[str, Any] = {"start": _key("o", markerfacecolor="white"), "end": _key("s")}
    for (index, points), width in zip(paths.items(), widths, strict=True):
        shade, push = colour(index), tracks[index].push
        axes.plot(*points, color=shade, linewidth=width)
        axes.plot(*points[:, 0], "o", color=INK, markerfacecolor="white", zorder=4)
        axes.plot(*points[:, -1], "s", color=INK, zorder=4)
        if push is not None and extent > 0 and np.hypot(*push[view]).max() > 0:
            _arrows(
                axes,
                points,
                push[view],
                LONGEST_ARROW * extent,
                shade if overlaid else colour(1),
                index / (max(tracks) + 1),
            )
            keys["acceleration by the controls"] = _key(">", INK if overlaid else colour(1))
    keys |= _draw_obstacles(axes, [it for it in tracks.values() if it.view == view], first.unit)
    if first.sky:
        keys |= draw_sky(axes, [it.sky for it in tracks.values() if it.sky], first.unit, everywhere)
    keys |= draw_events(axes, first.events, first.unit, everywhere)
    axes.set_aspect("equal", adjustable="datalim")
    axes.autoscale_view()
    if not first.sky:
        axes.plot(0, 0, "+", color="#7f7f7f", markersize=9, scalex=False, scaley=False)
    axes.set_xlabel(axis_label(first.names[view[0]], first.unit.text))
    axes.set_ylabel(axis_label(first.names[view[1]], first.unit.text))
    plane = " (on the ecliptic)" if first.sky else " (projected)"
    axes.set_title("trajectory" + plane * (len(first.names) == 3))
    if len(keys) <= KEYS_ACROSS:
        above: dict[str, Any] = {"loc": "lower right", "bbox_to_anchor": (1, 1), "borderaxespad": 0}
        axes.legend(keys.values(), keys, ncols=KEYS_ACROSS, **above)
    else:
        axes.legend(keys.values(), [textwrap.fill(label, 20) for label in keys], loc="best")
