"""ISO dates to and from seconds since J2000."""

import numpy as np
import pytest

from quscp_dsl.core.dates import DAY, date_text, is_date_text, parse_date


@pytest.mark.parametrize(
    ("text", "julian"),
    [
        ("2000-01-01T12:00", 2451545.0),
        ("1900-01-01", 2415020.5),
        ("1957-10-04 19:26:24", 2436116.31),
        ("2030-01-01T00:00:43.2", 2462502.5005),
    ],
)
def test_dates_agree_with_julian_days(text, julian):
    assert parse_date(text) == pytest.approx((julian - 2451545) * DAY, abs=1e-4)


def test_text_gives_the_time_back():
    for seconds in np.random.default_rng(0).uniform(-4e9, 7e9, 200):
        assert parse_date(date_text(seconds, "milliseconds")) == pytest.approx(seconds, abs=6e-4)
        assert abs(parse_date(date_text(seconds)) - seconds) <= 30


def test_only_the_places_asked_for_are_shown():
    midnight = parse_date("2029-01-01")
    assert date_text(midnight - 1e-3) == "2029-01-01T00:00"
    assert date_text(midnight - 1e-3, "days") == date_text(midnight, "auto") == "2029-01-01"
    assert date_text(midnight - 60, "days") == "2028-12-31"
    assert date_text(midnight + 61, "auto") == "2029-01-01T00:01:01"


@pytest.mark.parametrize("seconds", [1e30, -1e12, np.inf, np.nan])
def test_a_time_beyond_the_calendar_is_shown_in_days(seconds):
    assert date_text(seconds).startswith("J2000 ")


@pytest.mark.parametrize(
    ("text", "reason"),
    [
        ("2029-02-29", "not in the calendar"),
        ("2028-07-01T24:00", "not in the calendar"),
        ("2028-7-1", "not a date such as"),
        ("2028-07-01T12", "not a date such as"),
        ("2028-07-01T12:00Z", "in TDB"),
        ("2028-07-01T12:00+02:00", "in TDB"),
    ],
)
def test_a_wrong_date_says_why(text, reason):
    assert is_date_text(text)
    with pytest.raises(ValueError, match=reason):
        parse_date(text)
