"""What a result says of the calendar: its `dates` entry, and the ISO text of each date."""

from dataclasses import asdict
from typing import Any

from quscp_dsl.core.dates import DATE_UNIT, DAY, date_text
from quscp_dsl.core.mission import Mission
from quscp_dsl.language.ephemeris.de421 import FRAME, NAME, TIME_SCALE

_SAME_EPOCH = 1.0  # seconds


def with_dates(data: dict[str, Any], mission: Mission | None, unit: float) -> dict[str, Any]:
    """The plain `data` of a result with its dates added, in place.

    Args:
        data: With null for what is not finite.
        mission: Of the model, if it has dates or bodies.
        unit: That of the model's time, in seconds.
    """
    for group in ("free", "params", "outputs"):
        for entry in data[group].values():
            if entry["unit"] == DATE_UNIT and "value" in entry:
                entry["date"] = _texts(entry["value"])
    if mission is None:
        return data
    first, last = (data["time"]["values"][end] for end in (0, -1))
    epoch = None if first is None or last is None else _epoch(mission, data, first * unit)
    data["dates"] = {
        "ephemeris": NAME,
        "frame": FRAME,
        "time_scale": TIME_SCALE,
        "bodies": list(mission.bodies),
        "epoch": epoch,
        "time_unit": unit,
        "start": None if epoch is None else date_text(epoch + first * unit, "seconds"),
        "end": None if epoch is None else date_text(epoch + last * unit, "seconds"),
        "motions": [
            asdict(it) | {"position": list(it.position), "velocity": list(it.velocity)}
            for it in mission.motions
        ],
    }
    return data


def _texts(days: Any) -> Any:
    if isinstance(days, list):
        return list(map(_texts, days))
    return None if days is None else date_text(days * DAY, "seconds")


def _epoch(mission: Mission, data: dict[str, Any], start: float) -> float | None:
    """The seconds since J2000 at which the model's time is zero, if it has a calendar."""
    values = {name: it.get("value") for name, it in (data["params"] | data["free"]).items()}
    values[""] = 1.0
    epochs = [
        sum(factor * values[name] for name, factor in terms.items())
        for terms in mission.epochs
        if all(values.get(name) is not None for name in terms)
    ]
    agree = bool(epochs) and max(epochs) - min(epochs) <= _SAME_EPOCH
    # An offset that is small beside the dates themselves is a lead on the body, not an epoch.
    if agree and (not mission.has_dates or abs(epochs[0]) > abs(start)):
        return float(epochs[0])
    return 0.0 if mission.has_dates else None
