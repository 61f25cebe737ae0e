"""CSV files as people save them give the same numbers, or a message with the row and cause."""

import numpy as np
import pytest
from support.language import BASE

from quscp_dsl.core.errors import ModelError
from quscp_dsl.language.limits import MAX_ROWS
from quscp_dsl.language.load import load, parse

CURVE = 'table lift(time [s]) [N] = "f.csv"'
GRID = 'table lift(mach, height [m]) [N] = "f.csv"'
PLAIN = "time [min],lift [kN],drag\n0,1.5,7\n0.5,1200,8\n2,-3,9\n"


def read(text, statement=CURVE):
    return parse(BASE + statement, files={"f.csv": text}).tables[0]


SAME_CURVE = {
    "plain": PLAIN,
    "semicolons": PLAIN.replace(",", ";"),
    "decimal commas": PLAIN.replace(",", ";").replace(".", ","),
    "tabs": PLAIN.replace(",", "\t").replace(".", ","),
    "spaces": PLAIN.replace(",", "   "),
    "padding": PLAIN.replace(",", " ,\t"),
    "excel's hint": "sep=|\n" + PLAIN.replace(",", "|"),
    "title": 'Wind tunnel, run 2\nDate,2024\n\n# a "note\n,,\n' + PLAIN.replace("\n2", "\n\n#\n2"),
    "trailing separators": PLAIN.replace("\n", ",,\n"),
    "margin": "".join(f",{line}\n" for line in PLAIN.splitlines()),
    "quotes": '"time\n[min]", "lift [kN]"\n"0","1,5"\n"0,5","1200"\n"2","−3"',
    "letter case": PLAIN.replace("time [min]", "TIME (min)").replace("lift", "Lift"),
    "capitals": PLAIN.upper(),
    "bare units": PLAIN.replace("time [min],lift [kN],drag", "time,lift,drag\nmin,kN"),
    "descending": "time [min],lift [kN]\n2,-3\n0.5,1200\n0,1.5",
    "other names": "when (min),force (kN)\n0,1.5\n.5,1.2E3\n2,-3",
    "other order": "lift [kN],t [min]\n1.5,0\n1200,0.5\n-3,2",
    "no header": "0,1500\n30,1200000\n120,-3000",
    "numpy's header": "# time [min],lift [kN]\n0,1.5\n0.5,1200\n2,-3",
    "a row of units": PLAIN.replace("time [min],lift [kN],drag", "time,lift,drag\n[min],[kN],-"),
    "thousands": PLAIN.replace("1200", '"1,200"'),
    "grouped": PLAIN.replace(",", ";").replace(".", ",").replace("1200", "1.200,0"),
    "labels": "case,time [min],lift [kN]\na,0,1.5\nb,0.5,1\xa0200\nc,2,-3",
    "slashes": PLAIN.replace(" [min]", "/min").replace(" [kN]", " / kN"),
    "slashes after other names": "t/min,F/kN\n0,1.5\n0.5,1200\n2,-3",
    "units under other names": "Zeit,Kraft\nmin,kN\n0,1.5\n0.5,1200\n2,-3",
    "units in capitals under other names": "Zeit,Kraft\nMIN,KN\n0,1.5\n0.5,1200\n2,-3",
    "units alone": "min,kN\n0,1.5\n0.5,1200\n2,-3",
    "a title above names that are units": "Run,two\nt,h\n0,1500\n30,1200000\n120,-3000",
    "a repeated header": PLAIN.replace("\n2", "\ntime [min],lift [kN],drag\n2"),
    "a repeated row": PLAIN + "0.5,1200,8\n",
    "a total": PLAIN + "Total,1198.5,24\nMean,399.5,8\n",
    "missing values": PLAIN + "3,NA,1\n4,#N/A,1\nNaN,NaN,NaN\n",
    "aligned gaps": "time [min]  drag  lift [kN]\n0  "
    "         7     1.5\n0.5               1200\n2           9     -3",
    "longer columns": PLAIN + "3,,1\n,,2\n",
}


@pytest.mark.parametrize("kind", SAME_CURVE)
def test_the_same_curve(kind):
    table = read(SAME_CURVE[kind])
    assert table.axes[0] == pytest.approx([0, 30, 120])
    assert table.values == pytest.approx([1500, 1.2e6, -3000])


SAME_GRID = {
    "plain": "mach \\ height [km],1,2,4\n0.5,1,2,\n0.9,4,5,6",
    "empty corner": "Lift\n;1000;2000;4000;\n0,5;1;2;;\n0,9;4;5;6;",
    "no corner": "1000,2000,4000\n0.5,1,2\n0.9,4,5,6",
    "descending": "M/h (km),4,2,1\n0.9,6,5,4\n0.5,,2,1",
    "margin": ",Mach,1000,2000,4000\n,0.5,1,2\n,0.9,4,5,6",
    "aligned": "        1000  2000  4000\n0.5        1     2\n0.9        4     5     6",
    "unit in the title": "height [km]\n,1,2,4\n0.5,1,2,NA\n0.9,4,5,6\n0.9,4,5,6",
    "list": "height [km],mach,lift\n1,0.5,1\n2,0.5,2\n1,0.9,4\n2,0.9,5\n4,0.9,6",
}


@pytest.mark.parametrize("kind", SAME_GRID)
def test_the_same_grid(kind):
    table = read(SAME_GRID[kind], GRID)
    assert [axis.tolist() for axis in table.axes] == [[0.5, 0.9], [1000, 2000, 4000]]
    np.testing.assert_equal(table.values, [[1, 2, np.nan], [4, 5, 6]])


@pytest.mark.parametrize(
    ("text", "statement", "words"),
    [
        (PLAIN.replace("lift", "lft"), CURVE, "row 1: there is no column 'lift'"),
        (PLAIN.replace("drag", "lift"), CURVE, "row 1: columns 2 and 3 are both called 'lift'"),
        (PLAIN.replace("\n2", "\n0.0"), CURVE, "row 4: time = 0 is repeated from row 2"),
        (PLAIN.replace("1.5", "none"), CURVE, "row 2, column 'lift': expected a number"),
        (PLAIN.replace("\n0,1.5,7", "\n?,?"), CURVE, "row 2, column 'time': expected a"),
        (PLAIN.replace("1200", "1e999"), CURVE, "row 3, column 'lift': the number"),
        (PLAIN.replace("0.5", ""), CURVE, "row 3: the value of 'time' is empty"),
        (PLAIN.replace("0.5", "0,5"), CURVE, "row 3: it has 4 cells, but the header has 3"),
        (PLAIN.replace("7", '"7'), CURVE, "row 2: a quote is never closed"),
        (PLAIN.replace("kN", "mn"), CURVE, "row 1: in 'lift [mn]', unknown unit"),
        (PLAIN.replace("kN", "kg"), CURVE, "row 1: unit mismatch"),
        (PLAIN.replace("kN", "kNN"), CURVE, "row 1: in 'lift [kNN]', unknown unit"),
        ("time\tlift\n0\t1,500\n1\t2", CURVE, "row 2, column 'lift': '1,500' may be 1.5 or 1500"),
        ("time;lift\n0,5;1.500\n1;2", CURVE, "row 2, column 'lift': '1.500' may be 1.5 or 1500"),
        ("time drag lift\n0 1 2\n10 200\n20 3 4", CURVE, "row 3: it has 2 cells of 3"),
        ("time\t\tlift\n0\t\t1\n1000\t2\n", CURVE, "row 3: a number stands in column 2"),
        ("time,lift\n0,1\n0,2\n1,3\n1,4\n2,5\n2,6", CURVE, "these are no steps"),
        ("time,lift\n0,1\n1,2\n1,3\n2,4", CURVE + " held", "would never use the first"),
        ("time,lift\n2030-01-01,1\n2030-01-02,2", CURVE, "its unit in the model is [date]"),
        ("time,lift\n2030-02-30,1\n2030-03-02,2", CURVE.replace("[s]", "[date]"), "calendar"),
        ("time,LIFT (MN)\n0,1\n1,2", CURVE.replace("[N]", "[mN]"), "the model's mN in capitals"),
        ("time,lift (NM)\n0,1\n1,2", CURVE.replace("[N]", "[km]"), "'NM' is ambiguous"),
        ("time,ΔT (°C)\n0,1\n1,2", CURVE.replace("[N]", "[K]"), "a temperature or a difference"),
        ("time,lift [USD]\n0,1\n1,2", CURVE.replace("[N]", "[EUR]"), "unit mismatch"),
        ("time,lift\n0,1", CURVE, "two or more"),
        ("time,lift\n", CURVE, "no rows of numbers"),
        ("", CURVE, "no rows"),
        ("height \\ mach,1,2\n1,1,2\n2,3,4", GRID, "row 1: the corner"),
        (",1,1\n1,1,2\n2,3,4", GRID, "row 1, column 3: height = 1 is repeated from column 2"),
        (",1,2\n1,1,x\n2,3,4", GRID, "row 2, column 3: expected a number"),
        ("M,1 km,2 km\n1,1,2\n2,3,4\n3,5,6", GRID, "row 1: expected numbers"),
        ("0,1\n" * (MAX_ROWS + 1), CURVE, "limited to 500,000 rows"),
    ],
    ids=lambda value: value[:40],
)
def test_a_message_names_the_file_row_and_cause(text, statement, words):
    with pytest.raises(ModelError) as caught:
        read(text, statement)
    assert caught.value.reason.startswith("f.csv")
    assert words in caught.value.reason
    assert caught.value.location.line == 4


def saved(folder, path):
    (folder / "m.ocp").write_text(BASE + CURVE.replace("f.csv", path), encoding="utf-8")
    return folder / "m.ocp"


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-32", "cp1252"])
def test_encodings_and_odd_file_names(tmp_path, encoding):
    (tmp_path / "data").mkdir()
    content = f"# Mesuré à 20 °C\n{PLAIN}".replace("\n", "\r\n").encode(encoding)
    (tmp_path / "data" / "run #2 – a.csv").write_bytes(content)
    assert load(saved(tmp_path, "data\\run #2 – a.csv")).tables[0].values[0] == 1500


@pytest.mark.parametrize("path", ["../f.csv", "link.csv", "up/f.csv", "{outside}", "C:\\f.csv"])
def test_a_path_outside_the_folder_is_refused_unread(tmp_path, path):
    folder, outside = tmp_path / "model", tmp_path / "f.csv"
    folder.mkdir()
    outside.write_text("secret,secret\n")
    (folder / "link.csv").symlink_to(outside)
    (folder / "up").symlink_to(tmp_path)
    with pytest.raises(ModelError, match="inside the model's folder, so it is not read"):
        load(saved(folder, path.format(outside=outside)))


@pytest.mark.parametrize(
    ("path", "words"),
    [("F.csv", "did you mean 'f.csv'"), (".", "not a folder"), ("b.xlsx", "save the sheet as CSV")],
)
def test_a_file_that_cannot_be_read(tmp_path, path, words):
    (tmp_path / "f.csv").write_text(PLAIN)
    (tmp_path / "b.xlsx").write_bytes(b"PK\x03\x04\0\0")
    if path != "F.csv" or not (tmp_path / path).exists():  # as it does where case is ignored
        with pytest.raises(ModelError, match=words):
            load(saved(tmp_path, path))
