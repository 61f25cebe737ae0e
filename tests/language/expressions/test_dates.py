from datetime import date

import pytest
from support.language import assert_fault, by_name

import quscp_dsl
from quscp_dsl.core.errors import ModelError, OptionError
from quscp_dsl.language.load import parse
from quscp_dsl.language.printing.describe import describe
from quscp_dsl.language.setting import parse_setting
from quscp_dsl.language.units.parser import parse_unit

DAY = 86400
NEW_YEAR = (2462502.5 - 2451545) * DAY  # 2030-01-01, by its Julian date
HEAD = 'param go = date("2030-01-01")\ntime t [day] from go to go + 10 [day]\nstate x\nx\' = 0\n'
USED = 'output p = position("mars", t)\n'


@pytest.mark.parametrize(
    ("written", "unit", "values"),
    [
        ('date("2000-01-01T12:00")', "date", [0]),
        ("36 [h] + go", "date", [NEW_YEAR / DAY + 1.5]),
        ('date("2030-03-01") - go', "day", [59]),
        ('position("mars", go)', "km", [191279141.4, -77980589.4, -6323760.3]),
        ('velocity("Earth", go)', "km/s", [-29.815052, -5.371452, -0.000557]),
        ('position("sun", go)', "km", [0, 0, 0]),
        ('gm("venus")', "km^3/s^2", [324858.592]),
    ],
)
def test_values_and_units(written, unit, values):
    model = parse(f"{HEAD}param p = {written}")
    param = model.params[-1]
    found = [by_name(model, it) / param.unit.factor for it in param.value]
    assert (param.unit.text, found) == (unit, pytest.approx(values, rel=1e-8, abs=1e-6))


@pytest.mark.parametrize(
    ("span", "line", "has_dates"),
    [
        ("go to go + 1 [day]", "", True),
        ("0 to 10", 'output p = position("mars", t)', True),
        ("0 to 10", 'output p = position("mars", go + t)', False),
    ],
)
def test_whether_time_is_a_date(span, line, has_dates):
    assert parse(HEAD.replace("go to go + 10 [day]", span) + line).has_dates == has_dates


def test_check_shows_calendar_dates():
    shown = describe(parse(f"{HEAD}{USED}free back [date] in go .. go + 36 [h]"))
    assert "in 2030-01-01 .. 2030-01-02T12:00" in shown and "DE421  mars" in shown
    assert "from go (2030-01-01) to go + 10 [day] (2030-01-11)" in shown


@pytest.mark.parametrize(
    "text",
    ["2030-01-01", " 2030-01-01T00:00", '"2030-01-01"', "10957.5", 'date("2029-12-31") + 24 [h]'],
)
def test_a_date_is_set(text):
    assert parse_setting("go", text, parse_unit("date").unit, 1) == (NEW_YEAR,)


@pytest.mark.parametrize(
    ("text", "unit", "words"), [("2030-02-30", "date", "calendar"), ("2030-01-01", "day", "needs")]
)
def test_a_date_is_never_set_as_a_subtraction(text, unit, words):
    with pytest.raises(OptionError, match=words):
        parse_setting("go", text, parse_unit(unit).unit, 1)


@pytest.mark.parametrize(("go", "line"), [("2300-01-01", 1), (date(2200, 1, 28), 2)])
def test_a_setting_outside_the_ephemeris_is_refused(go, line):
    with pytest.raises(ModelError, match="outside DE421") as caught:
        quscp_dsl.solve(parse(HEAD + USED), params={"go": go})
    assert caught.value.location.line == line


@pytest.mark.parametrize(
    ("lines", "words"),
    [
        ('let p = position(§"mart", t)', "did you mean 'mars'?"),
        ("let p = gm(§mars)", "in quotes"),
        ('let p = position("mars", §x)', "unit mismatch"),
        ('let p = §position("mars")', "takes two arguments"),
        ('let p = §position("mars", date("1850-01-01"))', "outside DE421"),
        ('let p = date(§"2030-13-01")', "not in the calendar"),
        ('let p = date(§"2030-01-01T00:00Z")', "TDB"),
        ("let p = date(§2030-01-01)", "in quotes"),
        ("param p [date] = §2030-01-01", 'date("2030-01-01")'),
        ('let p = §"2030-01-01"', 'date("2030-01-01")'),
        (USED + 'free f [date] in go .. date(§"2300-01-01")', "outside DE421"),
        (USED + "free §f [date] in go .. go + 500 [year]", "outside DE421"),
        ('free f [year] in 0 .. 500\noutput p = §position("mars", t + f)', "outside DE421"),
    ],
)
def test_errors(lines, words):
    assert_fault(HEAD + lines, words)


def test_any_date_will_do_without_the_ephemeris():
    assert parse(HEAD + 'output back = date("2300-01-01") + 0 * gm("sun") / gm("sun") * t').outputs
