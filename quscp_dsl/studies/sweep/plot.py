"""A sweep's picture: curves, or contours where two params both take several values."""

from itertools import product
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patheffects import withStroke
from matplotlib.ticker import MaxNLocator

from quscp_dsl.core.arrays import Array
from quscp_dsl.core.dates import DATE_UNIT
from quscp_dsl.core.status import Status
from quscp_dsl.core.wording import axis_label, number, one_line
from quscp_dsl.reporting.plots.style import (
    COLOURS,
    INK,
    LIMIT_COLOUR,
    WARNING_COLOUR,
    Picture,
    add_heading,
    drawable,
    hide_rounding,
    house_style,
    nested_widths,
    save_figure,
)
from quscp_dsl.reporting.plots.time_axis import date_numbers, show_dates
from quscp_dsl.results.timeline import DAYS, is_on_calendar, value_text
from quscp_dsl.studies.sweep.grid import Axis
from quscp_dsl.studies.sweep.table import PENDING, Table

MOST_PANELS = 9
MOST_KEYS = 16
FEWEST_FOR_CONTOURS = 4
LEVELS = 14
FAR = 3  # interquartile ranges beyond a quartile
FAILED = "did not converge"
WARNED = "has a warning"
BEST, LEAST = "best objective", "least in its panel"


def _are_dates(values: Any, unit: str) -> bool:
    days = np.asarray(values)
    known = days[np.isfinite(days)]
    return unit == DATE_UNIT and len(known) > 0 and is_on_calendar(DAYS.seconds(known)).all()


def _places(values: Any, unit: str) -> Array:
    """Where `values` lie on an axis."""
    own = np.asarray(values)
    return date_numbers(DAYS.seconds(own)) if _are_dates(own, unit) else own


def _label(drawn: Any, axis: Axis) -> None:
    """Name the `drawn` axis of a plot after the sweep's `axis`."""
    drawn.set_label_text(axis_label(axis.name, axis.unit))
    if _are_dates(axis.values, axis.unit):
        show_dates(drawn, 6)


def _ring(plot: Axes, x: Array, y: Array) -> dict[str, Any]:
    """Marks the points that have a warning."""
    if not len(x):
        return {}
    look: dict[str, Any] = {"mfc": "none", "mec": WARNING_COLOUR, "mew": 1.6, "ms": 11}
    return {WARNED: plot.plot(x, y, "o", clip_on=False, zorder=4, **look)[0]}


def _draw_curves(
    plot: Axes, axes: list[Axis], values: Array, failed: Any, warned: Any, has_dates: bool
) -> dict[str, Any]:
    """Along the longest axis, with a curve for each combination of the others."""
    along = max(range(len(axes)), key=lambda place: len(axes[place].values))
    others = [axis for place, axis in enumerate(axes) if place != along]
    x = _places(axes[along].values, axes[along].unit)
    curves, gaps, ringed = (
        np.moveaxis(each, along, -1).reshape(-1, len(x)) for each in (values, failed, warned)
    )
    many = len(curves) > len(COLOURS)
    shades = matplotlib.colormaps["viridis"](np.linspace(0, 0.9, len(curves))) if many else COLOURS
    keys: dict[str, Any] = {}
    widths = nested_widths([(x, curve) for curve in curves])
    for index, fixed in enumerate(product(*(axis.values for axis in others))):
        (line,) = plot.plot(
            x,
            curves[index],
            marker="o",
            color=shades[index],
            lw=widths[index],
            ms=widths[index] + 1.8,
        )
        if others and index % -(-len(curves) // MOST_KEYS) == 0:
            pairs = zip(others, fixed, strict=True)
            keys[", ".join(f"{it.name} = {value_text(at, it.unit)}" for it, at in pairs)] = line
        # A failed point has no value: it is marked along the foot, in its curve's colour.
        height = 0.025 + 0.1 * index / max(len(curves), 3)
        plot.plot(
            x[gaps[index]],
            np.full(gaps[index].sum(), height),
            "x",
            color=shades[index] if others else LIMIT_COLOUR,
            markeredgewidth=1.6,
            transform=plot.get_xaxis_transform(),
        )
    lines, places = np.nonzero(ringed)
    keys |= _ring(plot, x[places], curves[lines, places])
    hide_rounding(plot)
    if failed.any():
        low, high = plot.get_ylim()
        plot.set_ylim(low - 0.12 * (high - low), high)
        (keys[FAILED],) = plot.plot([], [], "x", color=INK if others else LIMIT_COLOUR, mew=1.6)
    _label(plot.xaxis, axes[along])
    if has_dates:
        show_dates(plot.yaxis, 6)
    return keys


def _levels(values: Array) -> dict[str, Any]:
    """Far outliers, such as the ridge of a porkchop plot, all get the colour of that end."""
    lower, upper = np.percentile(values, [25, 75])
    spread = upper - lower
    is_low, is_high = values.min() < lower - FAR * spread, values.max() > upper + FAR * spread
    if not (is_low or is_high) or spread <= 1e-6 * np.abs(values).max():
        return {"levels": LEVELS}
    ends = lower - spread if is_low else values.min(), upper + spread if is_high else values.max()
    extend = "both" if is_low and is_high else "min" if is_low else "max"
    return {"levels": MaxNLocator(LEVELS).tick_values(*ends), "extend": extend}


def _draw_contours(
    plot: Axes, axes: list[Axis], values: Array, failed: Any, warned: Any, has_dates: bool
) -> dict[str, Any]:
    x, y = np.meshgrid(*(_places(axis.values, axis.unit) for axis in axes), indexing="ij")
    known = np.isfinite(values)
    filled = plot.contourf(x, y, np.ma.masked_invalid(values), **_levels(values[known]))
    lines = plot.contour(filled, colors="white", linewidths=0.5, alpha=0.6)
    if not has_dates:
        labelled = np.asarray(filled.levels)[3:-1:2]  # the lowest lines are under the star
        for label in plot.clabel(lines, labelled, fmt=number, fontsize=8.5, inline_spacing=2):
            label.set(alpha=1, zorder=3.5, path_effects=[withStroke(linewidth=2, foreground=INK)])
    # Coloured too: a point with failed neighbours lies in no filled cell.
    dots: dict[str, Any] = {"norm": filled.norm, "ec": "white", "clip_on": False}
    size, dots["lw"] = min(22, 3000 / values.size), min(0.5, 100 / values.size)
    plot.scatter(x[known], y[known], size, values[known], zorder=3, **dots)
    bar = plot.figure.colorbar(filled, ax=plot, format=lambda value, _: number(value))
    if has_dates:
        show_dates(bar.ax.yaxis, 6)
    _label(plot.xaxis, axes[0])
    _label(plot.yaxis, axes[1])
    keys = _ring(plot, x[warned], y[warned])
    if failed.any():
        marks = plot.plot(x[failed], y[failed], "x", color=LIMIT_COLOUR, mew=1.6, clip_on=False)
        keys[FAILED] = marks[0]
    return keys


def _best_point(table: Table, shape: list[int]) -> tuple[int, ...] | None:
    """The place in the grid of the best objective, if the model has one and a point converged."""
    rows = [table.rows[point] for point in sorted(table.rows)]
    for place, measure in enumerate(table.measures):
        costs = measure.sense * drawable(
            [row.values[place] if row.values else None for row in rows]
        )
        if measure.sense and np.isfinite(costs).any():
            return tuple(map(int, np.unravel_index(np.nanargmin(costs), shape)))
    return None


def _mark(plot: Axes, axes: list[Axis], point: tuple[int, ...], value: str) -> Any:
    """A star at `point` of a contour plot, with the panel's `value` and the params there."""
    x, y = (_places(axis.values, axis.unit)[at] for axis, at in zip(axes, point, strict=True))
    look: dict[str, Any] = {"ms": 15, "mfc": "white", "mec": INK, "clip_on": False, "zorder": 5}
    (star,) = plot.plot(x, y, "*", **look)
    is_right, is_high = (
        at > np.mean(ends) for at, ends in ((x, plot.get_xlim()), (y, plot.get_ylim()))
    )
    where = (value_text(axis.values[at], axis.unit) for axis, at in zip(axes, point, strict=True))
    plot.annotate(
        f"{value}\n{', '.join(where)}",
        (x, y),
        (-10 if is_right else 10, -10 if is_high else 10),
        textcoords="offset points",
        ha="right" if is_right else "left",
        va="top" if is_high else "bottom",
        size=8.5,
        zorder=5,
        bbox={"boxstyle": "round,pad=0.25", "fc": "white", "ec": "none", "alpha": 0.9},
    ).set_in_layout(False)
    return star


def sweep_figure(table: Table) -> Figure:
    """A panel for each measure of `table`. Call it inside `house_style`."""
    axes = [axis for axis in table.axes if len(axis.values) > 1] or table.axes[:1]
    shape = [len(axis.values) for axis in axes]
    rows = [table.rows[point] for point in sorted(table.rows)]
    failed = np.reshape([row.status not in (Status.CONVERGED, PENDING) for row in rows], shape)
    warned = np.reshape([bool(row.warnings) for row in rows], shape)
    panels = {
        (each.name, each.shown_unit): [
            each.shown(row.values[place]) if row.values else None for row in rows
        ]
        for place, each in enumerate(table.shown_measures[:MOST_PANELS])
    } or {
        ("iterations", ""): [
            row.effort["iterations"] if row.status == Status.CONVERGED else None for row in rows
        ]
    }
    columns = len(panels) if len(panels) < 4 else 2 if len(panels) == 4 else 3
    lines = -(-len(panels) // columns)
    figure = Picture(figsize=(max(7.5, 5.2 * columns), 4.2 * lines + 0.7))
    keys: dict[str, Any] = {}
    best = _best_point(table, shape)
    for place, ((name, unit), column) in enumerate(panels.items(), 1):
        plot, values = figure.add_subplot(lines, columns, place), drawable(column).reshape(shape)
        is_surface = len(axes) == 2 and min(shape) >= FEWEST_FOR_CONTOURS
        draw = _draw_contours if is_surface and np.isfinite(values).any() else _draw_curves
        keys |= draw(plot, axes, _places(values, unit), failed, warned, _are_dates(values, unit))
        if draw is _draw_contours:
            point = best or tuple(map(int, np.unravel_index(np.nanargmin(values), shape)))
            text = value_text(float(f"{values[point]:.{12 if unit == DATE_UNIT else 5}g}"), unit)
            keys[BEST if best else LEAST] = _mark(plot, axes, point, text)
        plot.set_title(axis_label(name, unit))
    converged = sum(row.status == Status.CONVERGED for row in rows)
    title = f"{one_line(table.name, 60)}: {converged} of {len(rows)} points converged"
    title += f", {warned.sum()} with warnings" if warned.any() else ""
    add_heading(figure, title, table.warnings())
    if keys:
        labels = [one_line(label, 60) for label in keys]
        across = max(1, int(figure.get_figwidth() * 13) // (max(map(len, labels)) + 8))
        figure.legend(keys.values(), labels, loc="outside lower center", ncols=across, fontsize=9.5)
    return figure


def plot_sweep(table: Table, path: str | Path) -> None:
    """Write the picture of `table` to `path`."""
    with house_style():
        save_figure(sweep_figure(table), path)
