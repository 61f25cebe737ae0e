"""The QUBOs of a schedule: their rules, both builders, `emit`, `compare`, and D-Wave's stand-in."""

import json
import runpy

import dimod
import numpy as np
import pytest
from support.command import command
from support.leap_server import LeapServer
from support.schedules import FISHING, every_schedule, obeys
from support.solving import converged, solve_text

from quscp_dsl import api
from quscp_dsl.options import resolve_options
from quscp_dsl.studies.emit.capture import Job, qubo_of_call

MODES = """\
time t from 0 to 4
state x
control w in {0, 1, 2}
x' = (0, 0.7, 2)[w] - x
initial x = 0
require dwell(w) >= 1
require dwell(w = 2) <= 1
require switches(w) <= 3
minimize integral((x - 1)^2)
option segments = 8
"""


@pytest.fixture
def modes(tmp_path):
    (tmp_path / "modes.ocp").write_text(MODES)
    return tmp_path / "modes.ocp"


@pytest.mark.parametrize(
    ("rule", "limits"),
    [
        ("dwell(w) >= 6", {"least": {0: 3, 1: 3}}),
        ("dwell(w = 0) >= 5", {"least": {0: 3}}),
        ("dwell(w = 1) <= 4", {"most": {1: 2}}),
        ("switches(w) <= 2", {"switches": 2}),
    ],
)
def test_a_rule_can_be_met_just_where_the_schedule_obeys_it(rule, limits):
    model = api.compile_text(f"{FISHING}require {rule}")
    form, _ = qubo_of_call(Job(model, resolve_options({"segments": 6}), {}), 1)
    (penalty,) = form.rules
    assert form.names[:6] == tuple(f"w@{k} = 1" for k in range(6))
    bits = every_schedule((0, 1), len(form.names))
    values = ((bits @ penalty.hessian / 2 + penalty.gradient) * bits).sum(axis=1) + penalty.constant
    can_hold = values.reshape(64, -1).min(axis=1) <= 1e-9
    assert can_hold.tolist() == [obeys(it, **limits) for it in every_schedule((0, 1), 6)]


def test_the_emitted_script_has_labelled_constraints(modes, tmp_path):
    script = tmp_path / "qubo.py"
    assert command("emit", modes, "--as", "pyqubo", "--out", script).returncode == 0
    names = runpy.run_path(str(script))
    model, bits = names["hamiltonian"](names["PROBLEM"]).compile(), names["PROBLEM"]["names"]

    def broken(schedule):
        chosen = {f"w@{k} = {value}" for k, value in enumerate(schedule)}
        sample = {f"z[{i}][0]": int(name in chosen) for i, name in enumerate(bits)}
        return set(model.decode_sample(sample, "BINARY").constraints(only_broken=True))

    assert broken("11001111") == set()
    assert broken("10001111") == {"dwell"}
    assert broken("1100111") >= {"one_hot"}
    assert broken("10101010") == {"dwell", "switches"}


def test_both_builders_make_the_same_qubos(modes, tmp_path):
    found = json.loads(command("compare", modes, "--json").stdout)
    assert found["agree"] and len(found["qubos"]) > 2
    solves = [found["builders"][name]["solve"] for name in ("pyqubo", "matrix")]
    assert solves[0]["objective"]["value"] == pytest.approx(solves[1]["objective"]["value"])
    assert found["classical"]["schedule"]["proof"]["outcome"] == "optimal"
    assert found["classical"]["objective"]["value"] == pytest.approx(
        solves[0]["objective"]["value"]
    )
    own = tmp_path / "own.json"
    assert command("emit", modes, "--as", "bqm", "--call", 2, "--out", own).returncode == 0
    assert command("compare", modes, "--qubo", own, "--call", 2).returncode == 0


def test_the_map_of_a_bqm_gives_its_energy(modes):
    data = json.loads(command("emit", modes, "--as", "bqm").stdout)
    bqm, info = dimod.BinaryQuadraticModel.from_serializable(data), data["info"]
    y = np.random.default_rng(0).integers(0, 2, len(bqm))

    def value(part):
        pairs = sum(entry * y[i] * y[j] for i, j, entry in part["hessian"])
        return pairs / 2 + y @ part["gradient"] + part["constant"]

    energy = value(info) + sum(rule["weight"] * value(rule) for rule in info["rules"])
    assert bqm.energy({f"z[{i}][0]": bit for i, bit in enumerate(y)}) == pytest.approx(energy)


@pytest.fixture
def leap(monkeypatch, tmp_path):
    server = LeapServer()
    server.configure(monkeypatch, tmp_path)
    yield server
    server.close()


@pytest.mark.parametrize("backend", ["hybrid", "qpu"])
def test_the_cloud_chooses_the_schedule_under_its_cap(leap, backend):
    result = solve_text(FISHING, segments=12, backend=backend, max_calls=3)
    assert result.stop_rule == "max_calls"
    assert result.qubo["quantum"] and result.qubo["calls"] == len(leap.submissions) == 3
    assert result.objective < result.discrete["rounding"]


def test_a_convex_back_end_never_pays(leap):
    qubo = converged(solve_text(FISHING, segments=30)).qubo
    assert qubo["calls"] and not qubo["quantum"]
    assert not leap.requests
