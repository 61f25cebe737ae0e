"""A warning reaches every place that shows a result, and each place once."""

import csv
import json
import warnings
from html import unescape
from pathlib import Path

import pytest
from support.command import WALL, command, process

import quscp_dsl as quscp

NAMED = "`require x <= most`"


@pytest.fixture(autouse=True)
def wall(folder):
    (folder / "wall.ocp").write_text(WALL)


def only_warning(path):
    (warning,) = quscp.load_result(path).warnings
    assert NAMED in warning
    return warning


def flat(text):
    return " ".join(unescape(text).split())


def test_python_warns_at_the_callers_line_and_only_with_cause():
    model = quscp.parse(WALL)
    with pytest.warns(quscp.QuscpWarning, match=NAMED) as caught:
        result = quscp.solve(model)
        results = quscp.sweep(model, {"most": [0.6, 2]})
    assert [each.filename for each in caught] == [__file__] * 2
    assert result.warnings == [str(caught[0].message)] == results[0].warnings
    assert str(caught[1].message).startswith("at most = 0.6: ")
    for shown in (result.summary(), result._repr_html_(), results.summary(), results._repr_html_()):
        assert result.warnings[0] in flat(shown)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert quscp.solve(model, params={"most": 2}).warnings == []


def test_the_summary_has_it_and_nothing_repeats_it():
    ran = process("solve", "wall.ocp", "--quiet", "--out", "run.json")
    assert flat(ran.stdout).count(f"warning: {only_warning('run.json')}") == 1
    assert ran.stderr == ""


def test_json_pictures_pages_and_exports_have_it():
    ran = command("solve", "wall.ocp", "-q", "--json", "--out", "run.json", "--plot", "run.svg")
    warning = only_warning("run.json")
    assert json.loads(ran.stdout)["warnings"] == [warning]
    assert ran.stderr == f"warning: {warning}\n"
    assert "converged with 1 warning" in Path("run.svg").read_text()
    assert f"warning: {warning[:20]}" in flat(Path("run.svg").read_text())
    command("report", "run.json")
    assert warning in flat(Path("run.html").read_text())
    assert warning in command("export", "run.json", "--out", "run.csv").stderr


def test_a_sweep_marks_the_points_that_have_one():
    words = ("sweep", "wall.ocp", "--vary", "most=0.6,2", "-q", "--plot", "sweep.svg")
    ran = command(*words)
    rows = list(csv.DictReader(Path("wall_sweep.csv").read_text().splitlines()))
    warning = only_warning(rows[0]["result"])
    assert [row["warnings"] for row in rows] == [warning, ""]
    assert (ran.stdout.count(warning), ran.stderr) == (1, "")
    assert "2 converged; 1 with warnings" in ran.stdout
    assert "has a warning" in Path("sweep.svg").read_text()
    again = command(*words, "--json")  # from the points' files
    assert [point["warnings"] for point in json.loads(again.stdout)["points"]] == [[warning], []]
    assert again.stderr.count(warning) == 1


def test_a_sweep_says_a_repeated_warning_once_for_the_worst_point():
    results = quscp.sweep(quscp.parse(WALL), {"most": [0.5, 0.6, 0.7]})
    worst = max(results, key=lambda result: result.verification["path_violation"])
    assert worst is not results[0] and len({result.warnings[0] for result in results}) == 3
    assert results.summary().count("warning: ") == 1
    assert f"{worst.warnings[0]} Likewise at 2 other points." in results.summary()


def test_compare_says_whose_it_is():
    words = ("compare", "wall.ocp", "--backends", "clarabel,qup", "-q")
    ran = command(*words)
    assert ran.stdout.count("converged with 1 warning") == 2
    assert "warning: clarabel" in ran.stdout and ran.stderr == ""
    ran = command(*words, "--json")
    assert all(NAMED in row["warnings"][0] for row in json.loads(ran.stdout)["backends"])
    assert NAMED in ran.stderr
