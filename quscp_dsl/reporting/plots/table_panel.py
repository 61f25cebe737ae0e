"""Draws a table over its range, with the lookups that one or more solutions make in it."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from quscp_dsl.core.arrays import Array
from quscp_dsl.core.errors import QuscpError
from quscp_dsl.core.wording import axis_label, quantity
from quscp_dsl.language.tables.table import Table
from quscp_dsl.reporting.plots.style import INK, LIMIT_COLOUR, colour, drawable, legend_above
from quscp_dsl.results.dense import saved_verifier
from quscp_dsl.results.lookups import Trace, table_traces
from quscp_dsl.results.record import Record

MOST_MARKED_VALUES = 60
MOST_DOTS = 4000
_GREY = "#7f7f7f"

# The same table in each result that looks it up, by the result's place in the overlay.
TableStack = dict[int, Trace]


def table_stacks(results: Sequence[Record]) -> list[TableStack]:
    """A stack for each table of `results`. Tables with other numbers are not the same table."""
    stacks: dict[tuple[Any, ...], TableStack] = {}
    for index, result in enumerate(results):
        for trace in sorted(_traces(result), key=lambda it: it.table.location.line):
            table = trace.table
            numbers = (each.tobytes() for each in (*table.axes, table.values))
            stacks.setdefault((table.name, table.method, *numbers), {})[index] = trace
    return list(stacks.values())


def most_telling(stacks: list[TableStack], count: int) -> list[TableStack]:
    """`count` of `stacks`: first those that lack data for a lookup, then by most arguments."""

    def rank(stack: TableStack) -> tuple[bool, int]:
        lacks_data = any(trace.lacks_data.any() for trace in stack.values())
        return not lacks_data, -len(next(iter(stack.values())).table.axes)

    return sorted(stacks, key=rank)[:count]


def _traces(result: Record) -> list[Trace]:
    if "table" not in (result.data.get("model") or {}).get("text", ""):
        return []
    try:
        traces = table_traces(saved_verifier(result))
        return [it for it in traces if it.table.method != "ephemeris"]
    except (QuscpError, ValueError):  # the result's values do not fit the model that it holds
        return []


def draw_table(axes: Axes, stack: TableStack) -> None:
    """Draw `stack` on `axes`: a curve for one argument, and contours over the first two of more.

    Any further argument is held at the median of the first result's lookups.
    """
    table = next(iter(stack.values())).table
    held = np.median(next(iter(stack.values())).arguments[2:], axis=1)
    keys = _draw_curve(axes, table) if len(table.axes) == 1 else _draw_contours(axes, table, held)
    for index, trace in stack.items():
        points = [
            it / unit.factor for it, unit in zip(trace.arguments, table.argument_units, strict=True)
        ]
        if len(points) == 1:
            points.append(table.interpolant(trace.arguments[0]) / table.unit.factor)
        dots = drawable(points[:2])
        for label, shade, chosen in (
            ("looked up", colour(index), ~trace.lacks_data),
            ("no data", LIMIT_COLOUR, trace.lacks_data),
        ):
            if chosen.any():
                shown = dots[:, chosen][:, :: 1 + chosen.sum() // MOST_DOTS]
                size = 3 if len(trace.times) > MOST_MARKED_VALUES else 5
                (line,) = axes.plot(*shown, "o", color=shade, ms=size, mew=0, zorder=3)
                keys.setdefault(label, line)
    axes.locator_params(axis="x", nbins=5)
    axes.set_xlabel(axis_label(table.arguments[0], table.argument_units[0].text))
    title = axis_label(f"table {table.name}", table.unit.text)
    for name, unit, value in zip(table.arguments[2:], table.argument_units[2:], held, strict=True):
        title += f", {name} = {quantity(value / unit.factor, unit.text, 3)}"
    legend_above(axes, keys, title)


def _draw_curve(axes: Axes, table: Table) -> dict[str, Any]:
    (knots,), (unit,) = table.axes, table.argument_units
    few = knots[:: 1 + len(knots) // MOST_DOTS]
    # Just before each knot too, so that a held table's steps are upright.
    places = np.concatenate([np.linspace(knots[0], knots[-1], 400), few, _just_before(few)])
    places.sort()
    values = table.interpolant(places) / table.unit.factor
    axes.plot(places / unit.factor, values, color=_GREY, linewidth=1)
    if len(knots) <= MOST_MARKED_VALUES:
        given = knots / unit.factor, table.values / table.unit.factor
        axes.plot(*given, "o", color=INK, markerfacecolor="white", ms=4, mew=0.9, zorder=4)
    return {}


def _just_before(knots: Array) -> Array:
    return knots[1:] - 1e-6 * np.diff(knots)


def _draw_contours(axes: Axes, table: Table, held: Array) -> dict[str, Any]:
    factors = [unit.factor for unit in table.argument_units[:2]]

    def declared(grid: Sequence[Array]) -> list[Array]:
        return [values / factor for values, factor in zip(grid, factors, strict=True)]

    grid = np.meshgrid(*(np.linspace(knots[0], knots[-1], 120) for knots in table.axes[:2]))
    values = table.interpolant(*grid, *held) / table.unit.factor
    if np.ptp(values) > 0:
        known = np.ma.masked_where(table.empty_share(*grid, *held) > 0.5, values)
        lines = axes.contour(*declared(grid), known, 6, colors=_GREY, linewidths=0.8)
        axes.clabel(lines, fontsize=7, fmt="%g")
    axes.use_sticky_edges = False
    axes.margins(0.03)
    axes.set_ylabel(axis_label(table.arguments[1], table.argument_units[1].text))
    nearest = (np.abs(knots - at).argmin() for knots, at in zip(table.axes[2:], held, strict=True))
    cells = declared(np.meshgrid(*table.axes[:2], indexing="ij"))
    is_empty = np.isnan(table.values[:, :, *nearest])
    if not 0 < is_empty.sum() <= MOST_DOTS:
        return {}
    (crosses,) = axes.plot(*(it[is_empty] for it in cells), "x", color=_GREY, ms=3.5, mew=0.9)
    return {"empty": crosses}
