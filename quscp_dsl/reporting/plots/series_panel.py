"""Draws one quantity against time, from one or more results, with its limits."""

from itertools import islice
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from quscp_dsl.core.arrays import Array, Indices
from quscp_dsl.core.wording import axis_label, number, one_line
from quscp_dsl.reporting.plots.curves import Curves, Panel
from quscp_dsl.reporting.plots.schedules import draw_relaxed
from quscp_dsl.reporting.plots.style import (
    DASHES,
    INK,
    LIMIT_COLOUR,
    MOST_MARKED_NODES,
    WIDTH,
    colour,
    hide_rounding,
    legend_above,
    nested_widths,
)
from quscp_dsl.reporting.plots.time_axis import TimeAxis
from quscp_dsl.results.shown_units import shown_unit

MOST_LINES = 100
MOST_KEYS = 8
FAINT = 0.22  # the opacity of a control where it has no effect

# The same quantity in each result that has it, by the result's place in the overlay.
Stack = dict[int, tuple[Curves, Panel]]


def time_axis_of(stack: Stack) -> TimeAxis:
    """The horizontal axis on which `stack` is drawn."""
    return TimeAxis([curves for curves, _ in stack.values()])


def _finite_range(arrays: list[Array]) -> tuple[float, float] | None:
    values = np.concatenate([np.zeros(0), *arrays])
    values = values[np.isfinite(values)]
    return (values.min(), values.max()) if len(values) else None


def _draw_limits(
    axes: Axes, limits: list[tuple[str, Array, Array]], lines: list[Array], reach: float
) -> dict[str, Any]:
    """Limits within `reach` times the data's range. Farther ones would flatten it: name them."""
    keys: dict[str, Any] = {}
    extent = _finite_range(lines)
    if extent is None:
        return keys
    low, high = extent
    size = max(abs(low), abs(high))
    is_constant = high - low <= 1e-7 * size
    margin = reach * (size or np.inf if is_constant else high - low)
    far: dict[str, set[float]] = {}
    for label, time, values in limits:
        near = (values >= low - margin) & (values <= high + margin)
        if near.any():
            shade, dashes = ("#7f7f7f", ":") if label == "range" else (LIMIT_COLOUR, "--")
            shown = np.where(np.abs(values - low) <= 4 * (margin + high - low), values, np.nan)
            (keys[label],) = axes.plot(time, shown, dashes, color=shade, linewidth=1.1, zorder=3)
        elif len(levels := np.unique(values[np.isfinite(values)])) == 1:
            far.setdefault(label, set()).add(levels[0])
    for label, found in far.items():
        if label not in keys and len(found) <= 2:
            listed = ", ".join(number(level, 4) for level in sorted(found))
            keys[f"{'limit' if label == 'range' else label} off scale: {listed}"] = Line2D(
                [], [], ls=""
            )
    return keys


def _draw_line(
    axes: Axes, time: Array, values: Array, nodes: Indices, idle: Any, **look: Any
) -> None:
    """With dots at the `nodes` if they are few, and faint where the mask `idle` is set."""
    parts = [(values, 1.0)]
    if idle is not None:
        parts = [(values, FAINT), (np.where(idle, np.nan, values), 1.0)]
    for part, alpha in parts:
        axes.plot(time, part, alpha=alpha, **look)
        if len(time[nodes]) <= MOST_MARKED_NODES:
            size = max(2.8, look["linewidth"] + 0.6)
            axes.plot(time[nodes], part[nodes], "o", color=look["color"], ms=size, alpha=alpha)


def draw_stack(axes: Axes, stack: Stack, *, overlaid: bool) -> None:
    """Draw `stack` on `axes`. If results are `overlaid`, colour tells them apart."""
    first_curves, first = next(iter(stack.values()))
    keys: dict[str, Any] = {}
    series, limits, along = {}, [], time_axis_of(stack)
    for index, (curves, panel) in stack.items():
        time = along.places(curves, curves.time)
        scale = panel.unit.factor / first.unit.factor
        for place, (_, values) in enumerate(panel.lines[:MOST_LINES]):
            series[index, place] = time, values * scale
        limits += [(label, time, values * scale) for label, values in panel.limits[:MOST_LINES]]
    for (index, place), width in zip(series, nested_widths([*series.values()]), strict=True):
        curves, panel = stack[index]
        shade = colour(index if overlaid else place)
        # The two sides of an active constraint coincide, so colour alone would not tell them apart.
        dashed = overlaid or panel.group == "constraints"
        dashes = DASHES[place % len(DASHES) if dashed else 0]
        nodes, idle = curves.nodes, panel.idle.get(place)
        joins = "steps-post" if panel.held else "default"
        width = WIDTH if dashed and not overlaid else width
        look = {"color": shade, "ls": dashes, "linewidth": width, "drawstyle": joins}
        _draw_line(axes, *series[index, place], nodes, idle, **look)
        if (label := panel.lines[place][0]) and len(panel.lines) <= MOST_KEYS:
            short = label.removeprefix(panel.name) if len(panel.name) > 6 else label
            key = Line2D([], [], color=INK if overlaid else shade, linestyle=dashes)
            keys[label if panel.group == "constraints" else one_line(short, 16)] = key
    if any(panel.measurements for _, panel in stack.values()):
        shade = INK if overlaid or len(first.lines) > 1 else colour(0)
        keys = keys or {"model": Line2D([], [], color=shade)}
        keys["data"] = Line2D([], [], color=shade, ls="", marker="o", markerfacecolor="none")
    if any(panel.idle for _, panel in stack.values()):
        keys["no effect"] = Line2D([], [], color=INK if overlaid else colour(0), alpha=FAINT)
    lines = [values for _, values in series.values()]
    keys |= _draw_limits(axes, limits, lines, 0.5 if first.group == "states" else 2.5)
    keys |= draw_relaxed(axes, stack, along, overlaid=overlaid)
    hide_rounding(axes)
    along.finish(axes)
    shown_keys = dict(islice(keys.items(), MOST_KEYS + 2))
    unit = shown_unit(first.unit.text, first_curves.model.text if first_curves.model else "")
    legend_above(axes, shown_keys, axis_label(first.name, unit))
