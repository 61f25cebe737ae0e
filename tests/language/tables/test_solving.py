"""Tables from the file to the result, its warnings and its pictures."""

import csv
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from support.command import command
from support.solving import converged

import quscp_dsl as quscp
from quscp_dsl.api import solve_quietly
from quscp_dsl.reporting.plots.overview import results_figure

# x' = a + b x from 0, so x(T) = a (exp(b T) - 1) / b.
GROWTH = """
param T = 1 [s]
table speed(x [m]) [m/s] = "speed.csv"
time t [s] from 0 to T
state x [m]
x' = speed(x)
initial x = 0
maximize final(x)
option segments = 4
"""


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("growth.ocp").write_text(GROWTH)
    Path("speed.csv").write_text("x,speed\n0,1\n4,5\n10,11\n")
    return tmp_path


def test_an_edit_is_seen_by_the_cache_a_sweep_and_resume(folder):
    def swept():
        assert command("sweep", "growth.ocp", "--vary", "T=1:2:2").returncode == 0
        with Path("growth_sweep.csv").open(newline="") as file:
            return [float(row["objective [m]"]) for row in csv.DictReader(file)]

    assert swept() == pytest.approx(np.expm1([1, 2]))
    command("solve", "growth.ocp", "--out", "run.json")
    Path("speed.csv").write_text("x,speed\n0,2\n4,6\n20,22\n")
    assert swept() == pytest.approx(2 * np.expm1([1, 2]))
    assert "has changed" in command("solve", "growth.ocp", "--resume", "run.json").stderr


def test_a_result_stands_alone(folder):
    command("solve", "growth.ocp", "--out", "run.json")
    Path("speed.csv").unlink()
    result = quscp.load_result("run.json")
    assert result.at([0.3])["x"] == pytest.approx(np.expm1([0.3]))
    assert command("solve", "--resume", "run.json").returncode == 0
    (axes,) = (it for it in results_figure([result]).axes if "table" in it.get_title("left"))
    assert axes.lines[0].get_xdata()[[0, -1]] == pytest.approx([0, 10])
    assert axes.lines[-1].get_xydata()[-1] == pytest.approx([np.e - 1, np.e])


def test_a_repeat_run_with_a_table_needs_neither_sympy_nor_pint(folder):
    assert command("solve", "growth.ocp").returncode == 0
    script = (
        "import sys; from quscp_dsl.cli.main import main; code = main(['solve', 'growth.ocp']);"
        "print(code, sorted({'sympy', 'pint', 'lark'} & set(sys.modules)))"
    )
    ran = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True)
    assert ran.stdout.splitlines()[-1] == "0 []"


def test_new_copies_the_tables_and_overwrites_none(folder):
    assert command("new", "mine", "--from", "climb").returncode == 0
    assert len(quscp.load("mine.ocp").tables) == 6
    assert command("new", "other", "--from", "climb").returncode == 0
    Path("climb_aero.csv").write_text("edited")
    assert "climb_aero.csv exists" in command("new", "third", "--from", "climb").stderr
    assert Path("climb_aero.csv").read_text() == "edited"
    assert not Path("third.ocp").exists()


RAMP = """
table f(height [km]) = (0, 0; 2, 1; 3, 5)
table g(a, b [km]) = "g.csv"
time t [min] from 0 to 4
state x [km]
x' = 1 [km/min]
initial x = 0
"""


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("output y = f(x)", "f (line 2) is looked up with height = 4 km at t = 4 min, outside its"),
        ("output y = final(f(x))", "height = 4 km at t = 4 min"),
        ("param y = f(-1)", "height = -1 km, outside its range of 0 km to 3 km"),
        ("output y = g(1, x)", "a = 1 and b = 4 km at t = 4 min, which rests on an empty cell"),
        ("output y = g(0, x) + g(1, x / 2) + initial(f(x))", None),
        ("output y = if(t <= 3, f(x), 0)", None),
    ],
)
def test_a_lookup_without_data_is_warned_of(folder, line, words):
    Path("g.csv").write_text(",0,2,4\n0,1,2,3\n1,4,5,\n")
    warnings = converged(solve_quietly(quscp.parse(RAMP + line), segments=4)).warnings
    assert [words in warning for warning in warnings] == [True] * bool(words)


@pytest.mark.parametrize("penalty", ["({})^2", "abs({})", "if(row.time > 0, ({})^2, 0)"])
def test_data_are_drawn_on_the_fitted_curve(folder, penalty):
    Path("d.csv").write_text("time [s],height [m]\n30,1\n45,\n90,3\n120,4\n")
    text = f"""data d = "d.csv"
    free speed [cm/min]
    time t [min] from 0 to 2
    state x [cm]
    x' = speed
    initial x = 0
    minimize sum({penalty.format("row.height - at(row.time, x)")} for row in d)"""
    result = converged(solve_quietly(quscp.parse(text), segments=4))
    assert result.free["speed"] == pytest.approx(200)
    rings = results_figure([result]).axes[0].lines[-1].get_xydata()
    assert np.sort(rings, axis=0) == pytest.approx(np.array([[0.5, 100], [1.5, 300], [2, 400]]))
