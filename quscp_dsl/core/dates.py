"""Calendar dates, as seconds since J2000 (2000-01-01T12:00) in TDB, which has no leap seconds."""

import re
from datetime import date, datetime, timedelta
from typing import Literal

DAY = 86400.0
DATE_UNIT = "date"  # days since J2000, shown as a calendar date
J2000 = datetime(2000, 1, 1, 12)

Places = Literal["auto", "days", "minutes", "seconds", "milliseconds"]
_STEPS = {"minutes": 60.0, "seconds": 1.0, "milliseconds": 1e-3}
_ISO = re.compile(r"(\d{4})-(\d\d)-(\d\d)(?:[T ](\d\d):(\d\d)(?::(\d\d)(\.\d+)?)?)?", re.ASCII)


def is_date_text(text: str) -> bool:
    """Whether `text` begins like a date, so that it is not meant as a number."""
    return re.match(r"\s*\d{4}-\d\d?-\d", text) is not None


def parse_date(text: str) -> float:
    """The seconds since J2000 of an ISO date, with or without a time of day.

    Raises:
        ValueError: With the reason, if `text` is no such date.
    """
    text = text.strip()
    match, shown = _ISO.match(text), repr(text[:40])
    if match and re.fullmatch(r"Z| ?UTC|[+-]\d\d:?\d\d", text[match.end() :]):
        raise ValueError(f"{shown} names a time zone, but dates are in TDB; leave the zone out")
    if not match or match.end() < len(text):
        raise ValueError(f"{shown} is not a date such as 2028-07-01 or 2028-07-01T06:30")
    year, month, day, hour, minute, second = (int(part or 0) for part in match.groups()[:6])
    try:
        moment = datetime(year, month, day, hour, minute, second)
    except ValueError as error:
        raise ValueError(f"{shown} is not in the calendar: {error}") from None
    return (moment - J2000).total_seconds() + float(match[7] or 0)


def seconds_of(moment: object) -> float:
    """The seconds since J2000 of ISO text, a `date`, a `datetime` or NumPy's `datetime64`.

    Raises:
        ValueError: With the reason, if `moment` is none of these, or has a time zone.
    """
    return parse_date(moment.isoformat() if isinstance(moment, date) else str(moment))


def date_text(seconds: float, places: Places = "minutes") -> str:
    """The ISO date of a time since J2000.

    Args:
        seconds: One that no calendar holds is given as a number of days.
        places: The last part that is shown, to which the time is rounded. "days" gives the day in
            which it lies, and "auto" leaves out a time of day, or seconds, that are zero.
    """
    step = _STEPS.get(places, 1.0)
    try:
        moment = J2000 + timedelta(milliseconds=round(round(seconds / step) * step * 1e3))
    except (OverflowError, ValueError):
        return f"J2000 {seconds / DAY:+.6g} day"
    if places == "auto":
        places = (
            "seconds" if moment.second else "minutes" if moment.hour + moment.minute else "days"
        )
    return moment.date().isoformat() if places == "days" else moment.isoformat(timespec=places)
