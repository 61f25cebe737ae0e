"""Whole solves on the simulated QPU and on the stand-in for D-Wave."""

import json
import subprocess
import sys
from pathlib import Path

import pytest
from support.leap_server import TOKEN

from quscp_dsl import api
from quscp_dsl.options.device import DEFAULT_PAID_CALLS

EARTH_MARS = Path(__file__).parents[4] / "models" / "earth_mars.ocp"
QUICK = {"segments": 4, "builder": "matrix"}
OPTIMUM = {4: 100.380, 10: 91.711}  # kg, from Ipopt on the whole nonlinear problem


def run_command(*arguments):
    command = [sys.executable, "-m", "quscp_dsl", "solve", EARTH_MARS, "--segments", "4"]
    return subprocess.run([*command, *arguments], capture_output=True, text=True)


@pytest.mark.parametrize(("segments", "noise"), [(4, 0.0), (10, 0.01)])
def test_earth_mars_on_the_simulated_qpu(segments, noise):
    model = api.compile_file(EARTH_MARS)
    result = api.solve(model, backend="qpu", segments=segments, noise=noise, builder="matrix")
    assert result.status == "converged"
    assert result.outputs["propellant"] == pytest.approx(OPTIMUM[segments], abs=0.01)
    assert result.qubo["qubits"] > result.qubo["binaries"]
    assert not result.qubo["quantum"]


@pytest.mark.parametrize("backend", ["hybrid", "qpu"])
def test_earth_mars_through_oceans_clients(leap, backend):
    result = api.solve(api.compile_file(EARTH_MARS), backend=backend, **QUICK)
    assert result.status == "converged"
    assert result.outputs["propellant"] == pytest.approx(OPTIMUM[4], abs=0.01)
    assert result.qubo["calls"] == len(leap.submissions)


def test_a_model_cannot_raise_the_cap(leap, caplog):
    leap.faults = {1: "quota"}
    text = EARTH_MARS.read_text(encoding="utf-8") + "\noption max_calls = 100000\n"
    api.solve(api.compile_text(text, "greedy.ocp"), backend="hybrid", **QUICK)
    assert f"at most {DEFAULT_PAID_CALLS} calls" in caplog.text


def test_several_starts_share_one_budget(leap):
    result = api.solve(
        api.compile_file(EARTH_MARS), backend="hybrid", starts=3, max_calls=4, **QUICK
    )
    assert (result.status, len(leap.submissions)) == ("limit", 4)


def test_a_failure_in_mid_run_keeps_the_best_iterate(leap, tmp_path):
    leap.faults = {6: "offline"}
    out = tmp_path / "run.json"
    done = run_command("--backend", "hybrid", "--builder", "matrix", "--out", out)
    result = json.loads(out.read_text(encoding="utf-8"))
    assert done.returncode == 3
    assert (result["status"], result["stop_rule"]) == ("failed", "solver_unavailable")
    assert "offline" in result["message"]
    assert result["qubo"]["calls"] == len(leap.submissions) - 1 == 6
    assert result["iterations"] > 0
    assert len(result["states"]["r"]["values"]) == 5
    assert "paid solver" in done.stderr
    assert "Traceback" not in done.stderr
    assert TOKEN not in done.stdout + done.stderr + out.read_text(encoding="utf-8")


def test_a_bad_token_on_the_command_line(leap, monkeypatch):
    monkeypatch.setenv("DWAVE_API_TOKEN", "WRONG-123456")
    done = run_command("--backend", "qpu")
    assert done.returncode == 3
    assert "refused the API token" in done.stderr
    assert "WRONG" not in done.stdout + done.stderr
    assert "Traceback" not in done.stderr
