"""The commands fix the grid only where the user did, or where solves must be alike."""

import csv
import json
from pathlib import Path

import pytest
from support.command import command

from quscp_dsl import load_result

# Fifty segments are too few for the boundary layers, which are 1 long.
LAYERS = """
param T = 200
time t from 0 to T
state x
control u
x' = u
initial x = 1
final x = 1
minimize integral(x^2 + u^2)
"""


@pytest.fixture(autouse=True)
def layers(folder):
    (folder / "layers.ocp").write_text(LAYERS)


def test_warm_started_points_refine_their_own_grids():
    assert command("sweep", "layers.ocp", "--vary", "T=200,400").returncode == 0
    for row in csv.DictReader(Path("layers_sweep.csv").read_text().splitlines()):
        assert float(row["objective"]) == pytest.approx(2, rel=2e-3)
        assert int(row["segments"]) == len(load_result(row["result"]).time) - 1


def test_a_resumed_run_still_refines():
    command("solve", "layers.ocp", "--max-iterations", "1", "--out", "run.json")
    assert command("solve", "--resume", "run.json").returncode == 0
    assert load_result("run.json").objective == pytest.approx(2, rel=2e-3)


def test_compared_back_ends_share_one_grid():
    ran = command("compare", "layers.ocp", "--backends", "clarabel,qup", "--json")
    first, second = json.loads(ran.stdout)["backends"]
    assert first["segments"] == second["segments"] == 50
    assert first["objective"]["value"] == pytest.approx(second["objective"]["value"], rel=1e-5)
