"""An axis of time: in the model's unit or in calendar dates, with the phases marked along it."""

from datetime import UTC
from typing import Any

import numpy as np
from matplotlib import dates
from matplotlib.axes import Axes
from matplotlib.axis import Axis

from quscp_dsl.core.dates import DAY, J2000
from quscp_dsl.core.wording import axis_label, one_line
from quscp_dsl.reporting.plots.curves import Curves
from quscp_dsl.results.record import Record
from quscp_dsl.results.timeline import phase_nodes

BAND = "#30343b0d"  # behind every other phase
LETTER = 0.017  # the width of one in a phase's name, as a share of a panel's
HEADROOM = 0.1  # of a panel's height, for those names
_SHORT_STEPS = {
    dates.DAILY: [1, 2, 4, 7, 14, 31],
    dates.HOURLY: [1, 2, 3, 6, 12, 24],
    dates.MINUTELY: [1, 2, 5, 10, 15, 30, 60],
    dates.SECONDLY: [1, 2, 5, 10, 15, 30, 60],
}


def date_numbers(seconds: Any) -> Any:
    """Times since J2000 as Matplotlib counts dates."""
    return dates.date2num(J2000) + seconds / DAY


def show_dates(axis: Axis, most: int = 5) -> None:
    """Give `axis`, whose values are `date_numbers`, at `most` so many ticks, with ISO labels."""
    locator = dates.AutoDateLocator(UTC, minticks=2, maxticks=most)
    for frequency, steps in _SHORT_STEPS.items():  # their labels are longer
        locator.intervald[frequency], locator.maxticks[frequency] = steps, most - 1
    formatter = dates.AutoDateFormatter(locator, UTC)
    formatter.scaled = {
        365.0: "%Y",
        30.0: "%Y-%m",
        1.0: "%Y-%m-%d",
        1 / 24: "%H:%M\n%Y-%m-%d",
        1 / DAY: "%H:%M:%S\n%Y-%m-%d",
        1e-6 / DAY: "%H:%M:%S.%f",
    }
    axis.set_major_locator(locator)
    axis.set_major_formatter(formatter)


class TimeAxis:
    """The horizontal axis that these `curves` share: dates if all have them, else the first's."""

    def __init__(self, curves: list[Curves]) -> None:
        self._first = curves[0]
        self._has_dates = all(each.calendar for each in curves)

    def places(self, curves: Curves, times: Any) -> Any:
        """Where `times` of `curves` lie on it."""
        if self._has_dates and curves.calendar:
            return date_numbers(curves.calendar.seconds(times))
        return times * curves.time_unit.factor / self._first.time_unit.factor

    def finish(self, axes: Axes) -> None:
        """Label it on `axes`, and mark the phases of the first result. Draw the data first."""
        first = self._first
        axes.margins(x=0.02)
        if self._has_dates:
            show_dates(axes.xaxis)
            axes.set_xlabel("date [TDB]")
        else:
            axes.locator_params(axis="x", nbins=6)  # long numbers would touch
            axes.set_xlabel(axis_label(first.time_name, first.time_unit.text))
        times = self.places(first, first.result.time)
        ends = {name: times[own][[0, -1]] for name, own in phase_nodes(first.result).items()}
        if len(ends) > 1 and np.isfinite(times).all():
            _mark_phases(axes, ends)


def _mark_phases(axes: Axes, ends: dict[str, Any]) -> None:
    low, high = axes.get_ylim()
    axes.update_datalim([(time, low) for pair in ends.values() for time in pair], updatey=False)
    axes.autoscale_view(scaley=False)
    axes.set_ylim(low, high + HEADROOM * (high - low))
    axes.grid(visible=False, axis="x")
    width, taken = np.ptp(axes.get_xlim()), -np.inf
    for index, (name, (start, end)) in enumerate(ends.items()):
        if index % 2:
            axes.axvspan(start, end, color=BAND, linewidth=0, zorder=0)
        if index:
            axes.axvline(start, color="#b8bdc4", linewidth=0.7, zorder=0.5)
        label, middle = one_line(name, 24), (start + end) / 2
        if end - start < LETTER * len(label) * width:
            label = str(index + 1)  # `phase_key` explains it
        if middle - taken > 1.5 * LETTER * width:
            look: dict[str, Any] = {"ha": "center", "va": "top", "size": 7.5, "color": "#5f6670"}
            axes.text(middle, 0.985, label, transform=axes.get_xaxis_transform(), **look)
            taken = middle


def phase_key(result: Record) -> str:
    """The numbers by which a time axis marks the phases of `result` that are too short to name."""
    names = [f"{number} {one_line(name, 24)}" for number, name in enumerate(result.phases, 1)]
    return one_line(f"phases: {', '.join(names)}", 150) if len(names) > 1 else ""
