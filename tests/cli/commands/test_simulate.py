"""`quscp simulate`."""

import csv
import json
from pathlib import Path

import pytest

from quscp_dsl.cli.main import main

CART = """
param m = 2 ± 0.1 [kg]
time t [s] from 0 to 2
state v [m/s]
state x [m]
control F [N] in -9 .. 9
v' = F / m
x' = v
initial (x, v) = 0
final (x, v) = (1, 0)
minimize integral(F^2)
output speed [m/s] = final(v)
"""


@pytest.fixture(autouse=True)
def cart(folder):
    (folder / "cart.ocp").write_text(CART, encoding="utf-8")


def printed(capsys, *words):
    capsys.readouterr()
    assert main(["simulate", *words, "--json"]) == 0
    return json.loads(capsys.readouterr().out)


@pytest.mark.parametrize(
    ("table", "speed"),
    [
        ("t,F\n0,0\n2,4\n", 2),
        ("0,0\n1,4\n", 3),  # its last value holds on
        ("F [kN];time [ms];other\n0,004;0;1\n0,004;500;1\n0;500;1\n", 1),  # with a jump
    ],
)
def test_a_control_from_a_file(table, speed, capsys):
    Path("F.csv").write_text(table)
    found = printed(capsys, "cart", "--control", "F=F.csv")
    assert found["outputs"]["speed"]["value"] == pytest.approx(speed, rel=1e-7)


@pytest.mark.parametrize(
    ("table", "words"),
    [
        ("t,F [kg]\n0,0\n2,4\n", "kg"),
        ("t,F\n0,0\n2,4\n1,3\n", "row 4: the times are not in order"),
        ("t,G,H\n0,0,0\n2,4,4\n", "no column 'F'"),
        ("t,F\n0,0\n1,x\n2,4\n", "row 3"),
        ("", "F.csv"),
    ],
)
def test_a_bad_file(table, words, capsys):
    Path("F.csv").write_text(table)
    assert main(["simulate", "cart", "--control", "F=F.csv"]) == 2
    assert words in capsys.readouterr().err


def test_a_result_its_export_and_its_runs(capsys):
    assert main(["solve", "cart", "-q", "--out", "best.json"]) == 0
    assert main(["export", "best.json", "--out", "best.csv"]) == 0
    for words in (["best.json"], ["cart", "--control", "F=best.csv"]):
        found = printed(capsys, *words, "--set", "m=4", "--out", "run.json")
        assert found["states"]["x"]["values"][-1] == pytest.approx(0.5)
    assert main(["report", "run.json"]) == 0
    assert main(["simulate", "best.json", "--runs", "20", "--out", "runs.csv"]) == 0
    assert "20 runs in open loop" in capsys.readouterr().out
    rows = list(csv.DictReader(Path("runs.csv").read_text().splitlines()))
    assert [float(it["final(x) [m]"]) * float(it["m [kg]"]) for it in rows] == pytest.approx(
        [2] * 20
    )
    assert main(["simulate", "best.json", "--out", "best.json"]) == 2


def test_the_closed_loop_makes_up_for_a_heavier_plant(capsys):
    words = "cart", "--mpc", "20", "--shrinking", "--segments", "20", "--set", "m=2.2"
    found = printed(capsys, *words)
    assert found["simulation"] == "in closed loop"
    assert found["states"]["x"]["values"][-1] == pytest.approx(1, abs=5e-3)  # 0.91 in open loop
