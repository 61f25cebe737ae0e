"""A result's time as people read it: phases and calendar dates."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from quscp_dsl.core.arrays import Array
from quscp_dsl.core.dates import DATE_UNIT, DAY, J2000, Places, date_text
from quscp_dsl.core.wording import quantity
from quscp_dsl.results.record import Record

_YEARS_1_TO_9999 = (-6.3e10, 2.5e11)  # in seconds since J2000


@dataclass(frozen=True)
class Calendar:
    """A time t of a result is `epoch + t * unit` seconds after J2000, in TDB."""

    epoch: float
    unit: float

    def seconds(self, times: Any) -> Any:
        """Since J2000, of `times` in the result's unit."""
        return self.epoch + times * self.unit

    def times(self, seconds: Any) -> Any:
        """In the result's unit, of `seconds` since J2000."""
        return (seconds - self.epoch) / self.unit

    def text(self, time: float | None, places: Places = "minutes") -> str:
        """The ISO date of `time`."""
        return "undefined" if time is None else date_text(self.seconds(time), places)


DAYS = Calendar(0.0, DAY)  # of a value whose unit is `date`


def calendar_of(result: Record) -> Calendar | None:
    """None unless the times of `result` are dates."""
    dates = result.data.get("dates") or {}
    if dates.get("epoch") is None or not (dates.get("time_unit") or 0) > 0:
        return None
    calendar = Calendar(dates["epoch"], dates["time_unit"])
    return calendar if is_on_calendar(calendar.seconds(result.time)).all() else None


def is_on_calendar(seconds: Array) -> Any:
    """Whether each of these times since J2000 has a year of four digits."""
    return (_YEARS_1_TO_9999[0] < seconds) & (seconds < _YEARS_1_TO_9999[1])


def as_datetimes(seconds: Any) -> Any:
    """Times since J2000 as NumPy's `datetime64`, to the millisecond; NaT beyond the calendar."""
    own = np.asarray(seconds, dtype=float)
    elapsed = np.where(is_on_calendar(own), np.round(1e3 * own), np.nan)
    return np.datetime64(J2000, "ms") + elapsed.astype("timedelta64[ms]")


def value_text(value: Any, unit: str, digits: int = 6) -> str:
    """A number or vector with its `unit`, or as calendar dates if that is `date`."""
    if unit != DATE_UNIT:
        return quantity(value, unit, digits)
    if isinstance(value, list):
        return f"({', '.join(value_text(part, unit) for part in value)})"
    return DAYS.text(value).removesuffix("T00:00")


def moment_text(result: Record, time: float | None) -> str:
    """A time of `result`: its date if it has one, and otherwise its number and unit."""
    calendar = calendar_of(result)
    if calendar is None:
        return quantity(time, result.data["time"]["unit"])
    is_brief = np.ptp(calendar.seconds(result.time)) < DAY
    return calendar.text(time, "seconds" if is_brief else "minutes")


def phase_nodes(result: Record) -> dict[str, slice]:
    """The nodes of each phase of `result`, by name and in order; empty if it has no phases."""
    return {name: phase["nodes"] for name, phase in result.phases.items()}


def phase_names(result: Record, times: Array | None = None) -> Any:
    """The phase of each node, or at each of `times`: on a boundary, the later one."""
    nodes = phase_nodes(result)
    firsts = np.array([own.start for own in nodes.values()])
    if times is None:
        places = np.searchsorted(firsts, np.arange(len(result.time)), side="right")
    else:
        places = np.searchsorted(result.time[firsts], times, side="right")
    return np.array(list(nodes))[np.maximum(places - 1, 0)]


def segment_count(result: Record) -> int:
    """Over all phases. The two nodes of a boundary have no segment between them."""
    return max(len(result.time) - max(len(phase_nodes(result)), 1), 0)
