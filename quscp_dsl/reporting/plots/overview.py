"""One picture of one or more results: trajectory, every series with its limits, convergence."""

import textwrap
from collections.abc import Sequence
from itertools import count
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from quscp_dsl.core.arrays import Array
from quscp_dsl.core.errors import OptionError
from quscp_dsl.core.wording import axis_label, counted, one_line
from quscp_dsl.reporting.fit import estimate_rows
from quscp_dsl.reporting.plots.idle import mark_idle_controls
from quscp_dsl.reporting.plots.limits import add_path_limits
from quscp_dsl.reporting.plots.measurements import add_measurements, draw_measurements
from quscp_dsl.reporting.plots.phases import joined, phase_curves
from quscp_dsl.reporting.plots.series_panel import Stack, draw_stack
from quscp_dsl.reporting.plots.space.track import Track, find_track
from quscp_dsl.reporting.plots.space.track_panel import draw_tracks
from quscp_dsl.reporting.plots.style import (
    DASHES,
    INK,
    MOST_MARKED_NODES,
    Picture,
    add_heading,
    colour,
    drawable,
    hide_rounding,
    house_style,
    legend_above,
    save_figure,
    use_log_scale,
)
from quscp_dsl.reporting.plots.table_panel import draw_table, most_telling, table_stacks
from quscp_dsl.reporting.plots.time_axis import phase_key
from quscp_dsl.reporting.summary import headline, model_name
from quscp_dsl.results.record import Record
from quscp_dsl.results.shown_units import objective_unit
from quscp_dsl.results.timeline import value_text

COLUMNS = 3
MOST_RESULTS = 8
MOST_PANELS = 60
MOST_FREES = 12  # numbers that are listed under the picture


def _column(result: Record, key: str) -> Array:
    return drawable([row.get(key) for row in result.history if row.get("accepted", True)])


def _draw_history(errors: Axes, costs: Axes | None, results: Sequence[Record]) -> None:
    overlaid, keys = len(results) > 1, {}
    unit, factor = objective_unit(results[0].data["objective"])
    for index, result in enumerate(results):
        iterations = _column(result, "iteration")
        marker = "o" if len(iterations) <= MOST_MARKED_NODES else ""
        for place, key in enumerate(("violation", "stationarity")):
            values = np.maximum(_column(result, key), 1e-16)
            if np.isfinite(values).any():
                shade, dashes = colour(index if overlaid else place), DASHES[place * overlaid]
                errors.plot(iterations, values, color=shade, ls=dashes, marker=marker, ms=2.8)
                keys[key] = Line2D([], [], color=INK if overlaid else shade, linestyle=dashes)
        if costs:
            values = _column(result, "objective") / factor
            costs.plot(iterations, values, color=colour(index), marker=marker, markersize=2.8)
    if keys:
        use_log_scale(errors)
    legend_above(errors, keys, "convergence")
    if costs:
        hide_rounding(costs)
        costs.set_title(axis_label("objective", unit))
    for axes in filter(None, (errors, costs)):
        axes.set_xlabel("iteration")
        axes.xaxis.set_major_locator(
            MaxNLocator(7, steps=[1, 2, 5, 10], integer=True, min_n_ticks=1)
        )


def gather_panels(results: Sequence[Record]) -> tuple[dict[int, Track], list[Stack]]:
    """The trajectory of each result that has one, and the results' series, grouped by panel."""
    tracks: dict[int, Track] = {}
    stacks: dict[tuple[str, ...], Stack] = {}
    for index, result in enumerate(results):
        parts = phase_curves(result)
        if track := find_track(*parts):
            first = next(iter(tracks.values()), track)
            if (len(track.names), track.unit.si_text) == (len(first.names), first.unit.si_text):
                tracks[index] = track
        for part in parts:
            add_measurements(part)
            add_path_limits(part)
            mark_idle_controls(part)
        curves = joined(parts)
        for panel in curves.panels:
            key = (panel.name, panel.group, panel.unit.si_text, curves.time_unit.si_text)
            stacks.setdefault(key, {})[index] = (curves, panel)
    return tracks, list(stacks.values())


def _name_results(figure: Figure, results: Sequence[Record], labels: Sequence[str]) -> None:
    names = one_line(", ".join(dict.fromkeys(map(model_name, results))), 60)
    title = names if len(results) > 1 else f"{names}: {headline(results[0])}"
    cautions = [
        f"{one_line(label, 30)}: " * (len(results) > 1) + warning
        for label, result in zip(labels, results, strict=True)
        for warning in result.warnings
    ]
    add_heading(figure, title, cautions)
    if len(results) > 1:
        figure.legend(
            [Line2D([], [], color=colour(index), linewidth=3) for index in range(len(results))],
            [
                f"{one_line(label, 30)}: {one_line(headline(result), 60)}"
                for label, result in zip(labels, results, strict=True)
            ],
            loc="outside lower center",
            ncols=2,
            fontsize=9.5,
        )


def _free_values(result: Record) -> str:
    """The free variables, such as fitted rates, which no panel shows."""
    entries = result.data["free"]
    if sum(np.size(entry["value"]) for entry in entries.values()) > MOST_FREES:
        return ""
    # Non-breaking spaces keep each name with its value.
    rows = {name: [(name, value_text(it["value"], it["unit"], 5))] for name, it in entries.items()}
    rows |= estimate_rows(result.data, 5)
    parts = (f"{label} = {text}" for own in rows.values() for label, text in own)
    return textwrap.fill(",   ".join(one_line(it, 150).replace(" ", "\xa0") for it in parts), 150)


def overview_figure(
    results: Sequence[Record], labels: Sequence[str] | None = None, most_tables: int = COLUMNS
) -> Figure:
    """The picture of `results`, with no heading if no `labels`. Call it inside `house_style`."""
    tracks, stacks = gather_panels(results)
    hidden, stacks = len(stacks[MOST_PANELS:]), stacks[:MOST_PANELS]
    has_history = any(result.history for result in results)
    has_cost = has_history and any(result.data["objective"].get("sense") for result in results)
    taken = {0, 1, COLUMNS, COLUMNS + 1} if tracks else set()
    all_tables = table_stacks(results)
    tables = most_telling(all_tables, most_tables)
    needed = len(stacks) + len(tables) + has_history
    if len(stacks) > 2 and (needed + len(taken)) % COLUMNS == 0:
        has_cost = False  # it is not worth a row of its own
    needed += has_cost
    columns = 2 if needed in (2, 4) and not tracks else COLUMNS
    rows = max(1, -(-(needed + len(taken)) // columns))
    figure = Picture(figsize=(12.6, (2.5 if columns == COLUMNS else 3.2) * rows + 0.6))
    grid = figure.add_gridspec(rows, columns)
    places = (figure.add_subplot(grid[cell]) for cell in count() if cell not in taken)
    if tracks:
        draw_tracks(figure.add_subplot(grid[:2, :2]), tracks, overlaid=len(results) > 1)
    for stack in stacks:
        axes = next(places)
        draw_stack(axes, stack, overlaid=len(results) > 1)
        draw_measurements(axes, stack, overlaid=len(results) > 1)
    for table in tables:
        draw_table(next(places), table)
    if has_history:
        _draw_history(next(places), next(places) if has_cost else None, results)
    notes = [_free_values(results[0]), phase_key(results[0])] * (len(results) == 1)
    if left_out := len(all_tables) - len(tables):
        hint = "; `quscp report` shows more" * (most_tables == COLUMNS)
        notes.append(f"not drawn: {counted(left_out, 'more table')}{hint}")
    notes += [f"{hidden} more series are not drawn; `quscp export` writes them all"] * (hidden > 0)
    if any(notes):
        figure.supxlabel("\n".join(filter(None, notes)), size=9.5)
    if labels is not None:
        _name_results(figure, results, labels)
    return figure


def results_figure(results: Sequence[Record], labels: Sequence[str] = ()) -> Figure:
    """The picture of `results`, with its heading. `labels` name the results of an overlay."""
    if len(results) > MOST_RESULTS:
        raise OptionError(f"at most {MOST_RESULTS} results overlay, not {len(results)}")
    if labels and len(labels) != len(results):
        raise OptionError(f"give a label for each of the {len(results)} results, or none")
    with house_style():
        return overview_figure(results, labels or [f"run {n + 1}" for n in range(len(results))])


def plot_results(results: Sequence[Record], path: str | Path, labels: Sequence[str] = ()) -> None:
    """Write the picture of `results`, named by `labels`, to `path` as PNG, SVG or PDF."""
    figure = results_figure(results, labels)
    with house_style():
        save_figure(figure, path)
