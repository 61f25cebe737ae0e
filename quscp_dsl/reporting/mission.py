"""The rows of a summary about dates, phases and flybys."""

from typing import Any

from quscp_dsl.core.wording import number, one_line, quantity
from quscp_dsl.results.record import Record
from quscp_dsl.results.shown_units import interval_unit, objective_unit
from quscp_dsl.results.timeline import calendar_of, moment_text, value_text

_TITLES = {"emb": "Earth–Moon"}


def body_title(body: str) -> str:
    """The name of `body` as it is written for people."""
    return _TITLES.get(body, one_line(body, 20).capitalize())


def _stretch(result: Record, start: float | None, end: float | None, length: float | None) -> str:
    first = moment_text(result, start) if calendar_of(result) else number(start)
    duration = quantity(length, interval_unit(result.data["time"]["unit"]))
    return f"{first} to {moment_text(result, end)} ({duration})"


def date_rows(result: Record) -> list[tuple[str, str]]:
    """The span of `result` on the calendar, and where its planets come from."""
    dates, rows = result.data.get("dates"), []
    if dates and calendar_of(result) and len(result.time):
        first, last = result.time[[0, -1]]
        rows.append(
            ("span", f"{_stretch(result, first, last, last - first)}, in {dates['time_scale']}")
        )
    if dates and dates["bodies"]:
        rows.append(("ephemeris", f"{dates['ephemeris']}, heliocentric, in {dates['frame']}"))
    return [(label, one_line(text)) for label, text in rows]


def phase_rows(result: Record) -> list[tuple[str, str]]:
    """When each phase of `result` runs, and which states jump as it begins."""
    rows = []
    for phase in result.data.get("phases") or []:
        text = _stretch(result, phase["start"], phase["end"], phase["duration"])
        jumps = f", after a jump in {', '.join(phase['jumps'])}" if phase.get("jumps") else ""
        rows.append((phase["name"], one_line(text + jumps)))
    return rows


def window_rows(result: Record) -> list[tuple[str, str]]:
    """The launch windows and numbers of revolutions that the search of `result` found."""
    unit, factor = objective_unit(result.data["objective"])
    rows, windows = [], result.data.get("windows") or []
    for rank, window in enumerate(windows, 1):
        start, end, value = window["start"], window["end"], window["objective"]
        span = _stretch(result, start, end, None if None in (start, end) else end - start)
        turns = window.get("revolutions")
        revolutions = "" if turns is None else f", {turns:.1f} revolutions"
        text = f"{quantity(value and value / factor, unit, 5)}: {span}{revolutions}"
        if all(it["start"] == start for it in windows):  # a free variable may hold the date
            text += "".join(f", {name} {value}" for name, value in _frees(window))
        rows.append((f"{rank}.", one_line(text)))
    return rows


def _frees(window: dict[str, Any]) -> list[tuple[str, str]]:
    entries = window.get("free") or {}
    return [(name, value_text(it["value"], it["unit"], 5)) for name, it in entries.items()]


def flyby_rows(result: Record) -> list[tuple[str, str]]:
    """The date, relative speed, turn and periapsis radius of each flyby of `result`."""
    rows = []
    for flyby in result.data.get("flybys") or []:
        speed, turn, periapsis = (
            quantity(flyby[key].get("value"), flyby[key]["unit"], 5)
            for key in ("speed", "turn", "periapsis")
        )
        text = f"passed at {speed}, turned by {turn}, periapsis {periapsis}"
        if burn := flyby.get("burn"):
            text += f", burn {quantity(burn.get('value'), burn['unit'], 5)}"
        rows.append(
            (body_title(flyby["body"]), one_line(f"{moment_text(result, flyby['time'])}: {text}"))
        )
    return rows
