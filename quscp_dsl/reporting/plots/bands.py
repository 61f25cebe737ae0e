"""Many runs in one picture: each series as bands about the nominal run, and histograms."""

import warnings
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from quscp_dsl.core.arrays import Array
from quscp_dsl.core.wording import axis_label
from quscp_dsl.reporting.ensemble import BAND, ensemble_title
from quscp_dsl.reporting.plots.overview import COLUMNS, MOST_PANELS, gather_panels
from quscp_dsl.reporting.plots.series_panel import MOST_LINES, Stack, draw_stack, time_axis_of
from quscp_dsl.reporting.plots.style import (
    INK,
    Picture,
    add_heading,
    colour,
    drawable,
    house_style,
)
from quscp_dsl.results.ensemble import Ensemble, finite

MOST_HISTOGRAMS = 9
INNER, OUTER = 0.3, 0.12  # the opacities of the two bands


def _draw_bands(axes: Axes, stack: Stack, runs: Ensemble) -> None:
    curves, panel = stack[0]
    values = getattr(runs, panel.group, {}).get(panel.name)
    if values is None:
        return
    time, values = time_axis_of(stack).places(curves, runs.time), np.atleast_3d(values)
    for index in range(min(values.shape[2], MOST_LINES)):
        with warnings.catch_warnings(action="ignore"):  # of a node at which every run is NaN
            # Node by node, since all at once would copy the whole series.
            levels = [np.nanpercentile(it, (0, *BAND, 100)) for it in values[:, :, index].T]
        least, low, high, most = drawable(levels).T
        look: dict[str, Any] = {"color": colour(index), "linewidth": 0}
        look["step"] = "post" if panel.held else None
        axes.fill_between(time, least, most, alpha=OUTER, **look)
        axes.fill_between(time, low, high, alpha=INNER, **look)


def _histograms(runs: Ensemble) -> list[tuple[str, Array]]:
    """The single outputs that differ from run to run, then the final states that do."""
    found: list[tuple[str, Array]] = []
    for name, unit, column in runs.columns():
        known = finite(drawable(column))
        is_drawn = name.partition("[")[0] not in runs.params and not name.startswith("breaks ")
        is_spread = len(known) and np.ptp(known) > 1e-9 * max(np.abs(known).max(), 1e-4)
        if is_drawn and is_spread and not any(np.array_equal(known, it) for _, it in found):
            found.append((axis_label(name, unit), known))
    return found[:MOST_HISTOGRAMS]


def bands_figure(runs: Ensemble) -> Figure:
    """The picture of `runs`, with its heading."""
    with house_style():
        stacks, histograms = gather_panels([runs.nominal])[1][:MOST_PANELS], _histograms(runs)
        rows = max(1, -(-(len(stacks) + len(histograms)) // COLUMNS))
        figure = Picture(figsize=(12.6, 2.5 * rows + 0.9))
        grid = iter(figure.add_gridspec(rows, COLUMNS))
        for stack in stacks:
            axes = figure.add_subplot(next(grid))
            _draw_bands(axes, stack, runs)
            draw_stack(axes, stack, overlaid=False)
        for title, values in histograms:
            axes = figure.add_subplot(next(grid))
            axes.hist(values, int(np.clip(np.sqrt(len(values)), 5, 60)), color=colour(0), alpha=0.7)
            axes.locator_params(axis="x", nbins=5)
            axes.set(title=title, ylabel="runs")
        keys = {
            "at the mean params": Line2D([], [], color=INK),
            f"{BAND[1] - BAND[0]}% of the runs": Patch(color=INK, alpha=INNER + OUTER, linewidth=0),
            "all runs": Patch(color=INK, alpha=OUTER, linewidth=0),
        }
        figure.legend(keys.values(), keys, loc="outside lower center", ncols=len(keys))
        add_heading(figure, ensemble_title(runs), runs.warnings)
    return figure
