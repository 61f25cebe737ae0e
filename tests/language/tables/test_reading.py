"""No row or cell of a file is misread, dropped or moved without a word."""

from datetime import datetime

import pytest
from support.language import BASE, assert_located, numbers_of

import quscp_dsl as quscp
from quscp_dsl.language.load import parse
from quscp_dsl.language.printing.describe import describe

SUM = 'data d = "f.csv"\noutput y = sum(row.c for row in d)'
ON_DATES = """
table price(hour [h]) = (0, 10; 7, 30; 22, 10; 24, 10) held
time t [h] from date("2031-03-04") to date("2031-03-04T09:00:00")
state c [h]
c' = price({})
initial c = 0
output y [h] = final(c)
"""


def read(lines, text):
    """The output's value in SI, and the warnings as one text."""
    model = parse(BASE + lines, files={"f.csv": text})
    (value,) = numbers_of(model, model.outputs[0].expressions)
    return value, " ".join(note for note, _ in model.misreadings)


def looked_up(declaration, argument):
    return f'table {declaration} = "f.csv" linear\noutput y = f({argument})'


@pytest.mark.parametrize(
    ("text", "total"),
    [
        ("t   c   b\n0   1   10\n1       20\n2   4   30\n", 5),
        ("  t     c\n  0   1.0\n      2.0\n 10\n 20  40.0\n", 43),
        ("vial,t,c\nblank,0,1\n#1,1,2\n#2,2,4\ncheck,3,8\n", 15),
        ("vial;t;c\n#1;1;2\n#2;2;4\n", 6),
        ('vial,t,c\n"#a",1,2\nb,2,4\n', 6),
        ("t,c\n0,1\n# 1,2\n2,4\n", 5),
        ("vial,t,c\na,0,1\nb,1,2\nvial,t,c\n3,2,4\n", 7),
        ("t,c\n0,\n,1\nt,c\n2,4\n", 5),
        ("batch,t,c\nx,1,2\ny,2,3\nz,3,4\nTotal,6,9\n", 9),
        ("batch,t,c\nx,1,2\ny,2,3\nz,4,5\nMean,2.33,3.33\nSum,,10\n", 10),
        ("batch,c\nx,1\ny,2\nSubtotal,3\nu,4\nv,6\nSubtotal,10\nGrand total,13\n", 13),
        ("case,c\nmin,1\nnominal,2\nmax,4\n", 7),
        ("t,c\n0,1\n1,NA\n2,4\n3,NaN\n4,#N/A\n", 5),
        ("t,c\n0,1\n0,1\n", 2),
        ("t/s,c/ms\n0,1000\n1,2000\n", 3),
    ],
)
def test_data_is_summed_as_it_was_measured(text, total):
    assert read(SUM, text) == (pytest.approx(total), "")


@pytest.mark.parametrize(
    ("declaration", "text", "argument", "value"),
    [
        ("f(hour) [K]", "hour,air (°C)\n0,10\n2,20", "1", 288.15),
        ("f(hour)", "hour,air\n-,degF\n0,32\n2,212", "1", 323.15),
        ("f(T [K])", "T/°C,f\n0,0\n100,1", "298.15", 0.25),
        ("f(a) [W/K]", "a,f [kW/°C]\n0,1\n2,3", "1", 2000),
        ("f(hour)", "hour,Price [EUR/MWh]\n0,40\n2,50", "1", 45 / 3.6e9),
        ("f(hour) [EUR/MWh]", "hour,Preis (ct/kWh)\n0,4\n2,5", "1", 45 / 3.6e9),
        ("f(hour) [kUSD]", "hour,cost ($)\n0,40\n2,50", "1", 45),
        ("f(load) [nmi]", "load,reach (NM)\n0,140\n2,100", "1", 120 * 1852),
        ("f(load) [N*m]", "load,TORQUE (NM)\n0,140\n2,100", "1", 120),
        ("f(alpha)", "alpha/deg,Cl\n0,0\n10,1", "5 [deg]", 0.5),
        ("f(alpha)", "alpha,Cl\n0,0\n0.2,1", "(0.1) [rad]", 0.5),
        ("f(mach)", "mach,L/D\n0,10\n2,20", "1", 15),
        ("f(time)", "time,F\n0,10\n1,20\n1,0\n2,0", "0.5", 15),
        ("f(time)", "time,F\n0,10\n1,20\n1,0\n2,0", "1", 0),
        ("f(time)", "time,F\n2,0\n1,0\n1,20\n0,10", "0.5", 15),
        ("f(time)", "time,F\n0,0\n0,10\n1,20\n1,0", "3", 0),
    ],
)
def test_a_table_has_the_value_that_its_file_means(declaration, text, argument, value):
    assert read(looked_up(declaration, argument), text) == (pytest.approx(value, rel=1e-12), "")


@pytest.mark.parametrize(
    "cells",
    [
        ("2030-01-01", "2030-01-01T02:00:00"),
        ("2030-01-01 00:00", "2030-01-01 02:00:00.000"),
        ("2030-01-01T00:00Z", "2030-01-01T03:00:00+01:00"),
        ("2029-12-31 19:00-0500", "2030-01-01 07:30+05:30"),
        ("2029-12-31T24:00", "2030-01-01T02:00"),
    ],
)
@pytest.mark.parametrize("separator", [",", ";", " "])
def test_iso_dates_are_on_the_clock_of_date(cells, separator):
    text = f"time (UTC){separator}f\n{cells[0]}{separator}0\n{cells[1]}{separator}120\n"
    lines = looked_up("f(time [date])", 'date("2030-01-01T00:45")')
    assert read(lines, text) == (pytest.approx(45), "")


@pytest.mark.parametrize(
    ("lines", "text", "words"),
    [
        (SUM, "vial,c\na,1\n#b,2\nc,4\n", "row 3: it has numbers, but starts with '#'"),
        (SUM, "t,c\n0,1\n#1,2\n2,4\n", "row 3: it has numbers, but starts with '#'"),
        (SUM, "batch,c\nx,2\ny,3\nz,4\nTotal,11\n", "row 5: 'Total' is read as data"),
        (SUM, "batch,c\nx,2\ny,3\nz,4\n,9\n", "row 5: it equals the sum"),
        (SUM, "id,old\na,1\nid,c\n2,2\n", "row 2: it looks like data"),
        (looked_up("f(t [s])", "1"), "t_ms,F\n0,1\n2,2", "if ms is its unit"),
        (looked_up("f(t [date])", "1"), "t,F\n47496,1\n47497,2", "its dates are numbers"),
        (looked_up("f(t)", "1"), "t/ms,F\n0,1\n2,2", "if ms is its unit"),
        (looked_up("f(t) [A]", "1"), "T,CURRENT (MA)\n0,1\n2,2", "taken as mega"),
        (looked_up("f(alpha)", "5 [deg]"), "Alpha,Cl\n-10,-1\n10,1", "declare 'alpha [deg]'"),
        (looked_up("f(alpha)", "atan(x / 1 [m])"), "a,Cl\n-10,-1\n10,1", "'alpha [deg]'"),
        (looked_up("f(soc)", "5 [%]"), "soc,V\n0,3\n100,4", "declare 'soc [%]'"),
        ('table f(a) = "f.csv"\noutput y = sin(f(1))', "a,pitch\n0,90\n2,0", "in [deg]"),
        ('table f(a) = "f.csv"\noutput y [deg] = f(1)', "a,pitch\n0,90\n2,0", "in [deg]"),
        (SUM.replace("row.c", "cos(row.c)"), "t,c\n0,30\n1,60", "write row.c [deg]"),
    ],
)
def test_a_doubtful_reading_gets_a_warning(lines, text, words):
    assert words in read(lines, text)[1]


def test_check_and_the_result_count_the_rows(tmp_path):
    text = "Lab 3\n# c in mol\nid,c\nx,2\ny,NA\nid,c\nz,4\nTotal,6\n"
    (tmp_path / "f.csv").write_text(text)
    (tmp_path / "m.ocp").write_text(f"{BASE}initial x = 0\n{SUM}")
    counts = (
        "3 rows from f.csv, 1 empty cell; skipped 1 comment, 1 title row, 1 repeated header, "
        "1 summary row"
    )
    assert counts in describe(quscp.load(tmp_path / "m.ocp"))
    quscp.solve(quscp.load(tmp_path / "m.ocp")).save(tmp_path / "r.json")
    result = quscp.load_result(tmp_path / "r.json")
    assert result.outputs["y"] == 6
    assert counts in " ".join(result.summary().split())


def test_a_price_is_reported_in_the_unit_of_its_file():
    files = {"f.csv": "HOUR,PRICE [EUR/MWH]\n0,40\n2,50"}
    result = quscp.solve(parse(f"{BASE}initial x = 0\n{looked_up('f(hour)', '1')}", files=files))
    assert (result.outputs["y"], result.units["y"]) == (pytest.approx(45), "EUR/MWh")


def test_the_time_of_day_starts_at_midnight():
    result = quscp.solve(parse(ON_DATES.format("time_of_day(t)")))
    assert result.outputs["y"] == pytest.approx(7 * 10 + 2 * 30, rel=1e-7)
    assert not result.warnings
    moment = datetime(1987, 6, 5, 4, 3, 2)
    assert read(f'output y = time_of_day(date("{moment}"))', "")[0] == 4 * 3600 + 3 * 60 + 2


@pytest.mark.parametrize(
    ("argument", "is_noted"),
    [("mod(t, 24)", True), ("mod(t, 6)", False), ('mod(t - date("2031-03-04"), 24 [h])', False)],
)
def test_a_cycle_that_starts_at_noon_gets_a_warning(argument, is_noted):
    notes = parse(ON_DATES.format(argument)).misreadings
    assert any("write time_of_day(t)" in note for note, _ in notes) == is_noted


@pytest.mark.parametrize(
    ("lines", "words"),
    [
        ("output y = §time_of_day(t)", "needs an axis of dates"),
        ("output y = 1 [EUR] + §1 [USD]", "unit mismatch"),
        ("table f(a [m]) = (0, 0; 1, 1; 1, 2; 2, 2)\noutput y = §f(x)", "a table with a step"),
    ],
)
def test_errors(lines, words):
    assert_located(lines, words)


@pytest.mark.parametrize("method", ["linear", "pchip"])
def test_a_motor_cuts_off_at_its_step_in_a_free_span(method):
    """The impulse is 15 N s by t = 1, and the rest of the 30 m is coasted."""
    result = quscp.solve(
        parse(f"""
        table F(time [s]) [N] = (0, 10; 1, 20; 1, 0; 9, 0) {method}
        free tf [s] in 0.5 .. 8
        time t [s] from 0 to tf
        state x [m]
        x'' = F(t) / 1 [kg]
        initial (x, x') = 0
        final x = 30
        minimize tf
        """)
    )
    assert result.objective == pytest.approx(1 + (30 - 5 - 10 / 6) / 15, rel=1e-7)
