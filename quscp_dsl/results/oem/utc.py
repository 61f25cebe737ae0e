"""From TDB to UTC.

A clock reading is counted here in whole milliseconds of TAI since 2000-01-01T12:00 TAI. UTC differs
from TAI by whole seconds, so such a reading is written in UTC without rounding.
"""

from collections.abc import Callable
from datetime import datetime, timedelta
from typing import Any

import numpy as np

from quscp_dsl.core.arrays import Array, Indices, Mask
from quscp_dsl.core.dates import DAY, J2000

_TT_AHEAD_OF_TAI = 32.184  # seconds
_FIRST_OFFSET = 10  # TAI less UTC at the start of 1972, when it became a whole number of seconds
# A leap second came just before the first day of January, or of July, of these years (IERS).
_JANUARIES = (*range(1973, 1981), 1988, 1990, 1991, 1996, 1999, 2006, 2009, 2017)
_JULYS = (1972, 1981, 1982, 1983, 1985, 1992, 1993, 1994, 1997, 2012, 2015)
_DAYS = sorted([*(datetime(y, 1, 1) for y in _JANUARIES), *(datetime(y, 7, 1) for y in _JULYS)])
# The reading at which each leap second begins.
_LEAPS = 1000 * np.array(
    [round((day - J2000).total_seconds()) + _FIRST_OFFSET + n for n, day in enumerate(_DAYS)]
)
EARLIEST = 1000 * (round((datetime(1972, 1, 1) - J2000).total_seconds()) + _FIRST_OFFSET)
LATEST_OFFSET = _FIRST_OFFSET + len(_DAYS)


def _tdb_ahead_of_tai(seconds: Array | float) -> Array:
    """To 40 µs: the part that varies is due to the eccentricity of the Earth's orbit."""
    anomaly = np.radians(357.53 + 0.98560028 * seconds / DAY)
    return _TT_AHEAD_OF_TAI + 0.001657 * np.sin(anomaly) + 0.000014 * np.sin(2 * anomaly)


def to_readings(seconds: Array | float, rounded: Callable[..., Any] = np.round) -> Indices:
    """The readings at these TDB `seconds` since J2000, `rounded` to whole ones."""
    return rounded(1e3 * (seconds - _tdb_ahead_of_tai(seconds))).astype(np.int64)


def to_seconds(readings: Indices | Array) -> Array:
    """TDB seconds since J2000 at these `readings`."""
    return readings / 1e3 + _tdb_ahead_of_tai(readings / 1e3)


def in_leap_second(readings: Indices) -> Mask:
    """Which `readings` UTC writes with a 60th second."""
    return np.searchsorted(_LEAPS, readings, "right") > np.searchsorted(
        _LEAPS + 1000, readings, "right"
    )


def utc_texts(readings: Indices) -> list[str]:
    """Each of `readings` as a date in UTC."""
    offsets = _FIRST_OFFSET + np.searchsorted(_LEAPS, readings, "right")
    texts = (
        (J2000 + timedelta(milliseconds=it)).isoformat(timespec="milliseconds")
        for it in (readings - 1000 * offsets).tolist()
    )
    pairs = zip(texts, in_leap_second(readings), strict=True)
    return [f"{text[:17]}60{text[19:]}" if is_leap else text for text, is_leap in pairs]
