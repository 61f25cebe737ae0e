"""Draws the central body, the orbits about it, and labelled events along a path."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patheffects import withStroke

from quscp_dsl.core.arrays import Array
from quscp_dsl.core.unit import Unit
from quscp_dsl.core.wording import one_line
from quscp_dsl.reporting.plots.space.orbits import Event, Sky
from quscp_dsl.reporting.plots.style import DASHES, INK, colour

FARTHEST_ORBIT = 4  # times the path's reach: one beyond it does not widen the view
LETTER, LINE, MARGIN = 0.018, 0.04, 0.025  # sizes in a label, as shares of the view's height
_SIDES = np.array([(1, 0), (-1, 0), (0, 1), (0, -1), (1, 1), (-1, 1), (1, -1), (-1, -1)])
_MARKS = {"flyby": ("flyby", "D"), "phase": ("a phase begins", ".")}


def draw_sky(axes: Axes, skies: list[Sky], unit: Unit, paths: Array) -> dict[str, Any]:
    """The centre of the first of `skies`, and every orbit about it. `paths` are those drawn."""
    centre, reach = skies[0].centre, np.nanmax(np.hypot(*paths))
    shade = "#f2b705" if centre == "Sun" else "#7f7f7f"
    keys = {centre: axes.plot(0, 0, "o", color=shade, markersize=10, zorder=1)[0]}
    orbits = {k: v for sky in skies[::-1] if sky.centre == centre for k, v in sky.orbits.items()}
    for index, (body, orbit) in enumerate(orbits.items()):
        view, dashes = axes.dataLim.frozen(), DASHES[1 + index % 3]
        look: dict[str, Any] = {"color": colour(2 + index % 6), "lw": 0.9, "ls": dashes}
        keys[body] = axes.plot(*orbit / unit.factor, zorder=1.5, **look)[0]
        if np.nanmin(np.hypot(*orbit)) / unit.factor > FARTHEST_ORBIT * reach:
            axes.dataLim.set(view)
            keys[f"{body} (off scale)"] = keys.pop(body)
    return keys


def draw_events(axes: Axes, events: list[Event], unit: Unit, paths: Array) -> dict[str, Any]:
    """Each is labelled on the side that hides least of `paths` and of the other labels.

    The name of a phase is left out where there is no room for it.
    """
    keys: dict[str, Any] = {}
    size = max(axes.dataLim.height, axes.dataLim.width / 1.5) or 1.0
    taken = [(event.place / unit.factor, np.full(2, size * MARGIN / 2)) for event in events]
    for event in sorted(events, key=lambda it: it.kind == "phase"):
        place = event.place / unit.factor
        if event.kind in _MARKS:
            name, marker = _MARKS[event.kind]
            (keys[name],) = axes.plot(*place, marker, color=INK, zorder=4)
        lines = [one_line(line, 30) for line in event.label.split("\n")[:2]]
        half = size / 2 * np.array([LETTER * max(map(len, lines)), LINE * len(lines)])
        middles = place + _SIDES * (half + size * MARGIN)
        clashes = np.sum([(np.abs(middles - at) < half + own).all(axis=1) for at, own in taken], 0)
        near = (np.abs(middles[..., None] - paths) < half[:, None] + size * MARGIN / 2).all(axis=1)
        best = int(np.argmin(clashes + near.mean(axis=1)))
        if event.kind == "phase" and np.min(clashes):
            continue
        x, y = _SIDES[best]
        axes.annotate(
            "\n".join(lines),
            (place[0], place[1]),
            (7 * x, 7 * y),
            textcoords="offset points",
            ha=("center", "left", "right")[x],
            va=("center", "bottom", "top")[y],
            size=8.5,
            zorder=5,
            path_effects=[withStroke(linewidth=2.5, foreground="white")],
        ).set_in_layout(False)
        axes.update_datalim([middles[best] - half, middles[best] + half])
        taken.append((middles[best], half))
    return keys
