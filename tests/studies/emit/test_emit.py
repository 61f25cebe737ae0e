import ast
import json
import math
import re
import subprocess
import sys

import dimod
import numpy as np
import pytest
from support.command import command
from support.forms import random_form
from support.inspecting import SLIDE, quscp, slide  # noqa: F401

from quscp_dsl import api
from quscp_dsl.backends.convex.clarabel_backend import ClarabelBackend
from quscp_dsl.backends.qubo.builders import pyqubo
from quscp_dsl.backends.qubo.form import PenaltyForm
from quscp_dsl.core.shipped import shipped_folder
from quscp_dsl.options import resolve_options
from quscp_dsl.studies.emit.capture import Job, subproblem_of_call
from quscp_dsl.studies.emit.scripts import pyqubo_script

# ruff: noqa: F811

needs_pyqubo = pytest.mark.skipif(not pyqubo.is_installed(), reason="PyQUBO is not installed")


def run_script(path):
    """Its JSON. It runs where quscp cannot be imported."""
    runner = "import runpy, sys; sys.modules['quscp_dsl'] = None; "
    runner += "runpy.run_path(sys.argv.pop(), run_name='__main__')"
    ran = subprocess.run([sys.executable, "-c", runner, path], capture_output=True, timeout=120)
    assert ran.returncode == 0, ran.stderr.decode()
    return json.loads(ran.stdout)


def value_from_map(info, point):
    value = info["constant"] + np.dot(info["gradient"], point)
    value += 0.5 * sum(entry * point[i] * point[j] for i, j, entry in info["hessian"])
    for term in info["penalties"]:
        residual = np.array(term["offset"])
        for i, j, entry in term["matrix"]:
            residual[i] += entry * point[j]
        value += term["weight"] * residual @ residual
    return value


def evaluated(text, **values):
    """The value of every line of `--as jacobians`, by its left side."""
    lines = [
        line.split("   #")[0].split(" = ") for line in text.splitlines() if line[:1] not in "#"
    ]
    sides = dict(lines)
    known = {}

    def value(name):
        if name not in known:
            source = re.sub(r"\((d _\d+ / d \w+)\)|\b(_\d+)", r"value('\1\2')", sides[name])
            scope = vars(math) | values | {"value": value, "norm": np.linalg.norm}
            known[name] = eval(source.replace("^", "**"), scope | {"step": lambda x: x > 0})
        return known[name]

    return value, sides


def test_latex_is_a_whole_document(quscp):
    status, out, _ = quscp("emit", "earth_mars", "--as", "latex")
    assert status == 0 and out.startswith(r"\documentclass") and out.endswith("\\end{document}\n")
    assert r"& \dot{r} = v \\" in out and r"earth\_mars" in out
    assert out.count("{") == out.count("}")


def test_jacobians_agree_with_finite_differences(quscp, tmp_path):
    path = tmp_path / "bent.ocp"
    lets = "".join(f"let a{k + 1} = sin(a{k}) + cos(a{k}) * x\n" for k in range(16))
    rate = "v' = a16 + max(u, x) * norm((x, v)) + abs(u)"
    path.write_text(SLIDE.replace("v' = u", f"let a0 = x * u\n{lets}{rate}"))
    status, out, _ = quscp("emit", path, "--as", "jacobians")
    assert status == 0 and len(out) < 100_000  # written out in full, a16 has 65,536 leaves

    def rate_at(x, v, u):
        nested = x * u
        for _ in range(16):
            nested = math.sin(nested) + math.cos(nested) * x
        return nested + max(u, x) * math.hypot(x, v) + abs(u)

    point = {"x": -0.4, "v": 0.3, "u": -0.2}
    value, sides = evaluated(out, **point)
    assert value("v'") == pytest.approx(rate_at(**point))
    for name, at in point.items():
        slope = (rate_at(**point | {name: at + 1e-6}) - rate_at(**point | {name: at - 1e-6})) / 2e-6
        assert value(f"d v' / d {name}") == pytest.approx(slope, abs=1e-7)
    assert sides["d x' / d v"] == "1" and "d x' / d x" not in sides
    assert sides["d L1 / d u"] == "2*u"


@pytest.mark.parametrize(
    ("name", "method"),
    [("earth_mars", "default"), ("earth_mars", "published"), ("powered_descent", "default")],
)
def test_pyomo_script_finds_the_subproblems_optimum(quscp, tmp_path, name, method):
    script = tmp_path / "subproblem.py"
    options = ["--segments", 6, "--method", method]
    assert quscp("emit", name, "--as", "pyomo", "--out", script, *options)[:2] == (0, "")
    model = api.compile_file(shipped_folder("models") / f"{name}.ocp")
    job = Job(model, resolve_options(model.options, {"segments": 6, "method": method}), {})
    subproblem = subproblem_of_call(job, 1)
    expected = subproblem.cost(ClarabelBackend().solve(subproblem).step)
    found = run_script(script)
    # Where HiGHS cycles, the script regularises by 1e-5, which moves the cost by about as much.
    assert found["cost"] == pytest.approx(expected, rel=1e-4, abs=5e-5)
    assert "r[0]@3" in found["step"] and script.read_text().isascii()


@needs_pyqubo
def test_pyqubo_script_finds_the_ground_state_of_the_emitted_bqm(quscp, slide, tmp_path):
    script = tmp_path / "qubo.py"
    script.write_text(quscp("emit", slide, "--as", "pyqubo", "--bits", 2)[1])
    data = json.loads(quscp("emit", slide, "--as", "bqm", "--bits", 2, "--builder", "matrix")[1])
    ground = dimod.ExactSolver().sample(dimod.BQM.from_serializable(data)).first
    found = run_script(script)
    assert found["energy"] == pytest.approx(ground.energy)
    point = [variable["value"] for variable in found["variables"]]
    assert value_from_map(data["info"], point) == pytest.approx(ground.energy)


@needs_pyqubo
def test_users_text_stays_text_in_a_script(tmp_path):
    text = '\'"""\\\n# INSERTED\nraise SystemExit(9) #\u2028é'
    form, encoding = random_form(0, 2, 2)
    form = PenaltyForm((text, "b"), form.hessian, form.gradient)
    script = tmp_path / "qubo.py"
    script.write_text(pyqubo_script(form, encoding, {"model": text}))
    assert not any(isinstance(node, ast.Raise) for node in ast.walk(ast.parse(script.read_text())))
    assert script.read_text().isascii()  # whatever encoding the shell saves it in
    assert run_script(script)["variables"][0]["name"] == text


@pytest.mark.parametrize(("file", "method"), [("q.json", "default"), ("q.bqm", "published")])
def test_bqm_loads_in_dimod_and_its_map_decodes_samples(quscp, tmp_path, file, method):
    out = tmp_path / file
    options = ["--segments", 4, "--bits", 6, "--method", method, "--builder", "matrix"]
    assert quscp("emit", "earth_mars", "--as", "bqm", "--out", out, *options)[0] == 0
    if file.endswith(".bqm"):
        bqm = dimod.BQM.from_file(out.read_bytes())
        info = json.loads((tmp_path / "q.bqm.json").read_text())
        assert bqm.num_variables == 312
    else:
        data = json.loads(out.read_text())
        bqm, info = dimod.BQM.from_serializable(data), data["info"]
    for sample, energy in dimod.RandomSampler().sample(bqm, seed=0).data(["sample", "energy"]):
        point = [
            variable["lower"] + sum(w * sample[label] for label, w in variable["weights"].items())
            for variable in info["variables"]
        ]
        assert value_from_map(info, point) == pytest.approx(energy, rel=1e-9)


def test_set_and_call_change_the_qubo(quscp, slide):
    def biases(*options):
        out = quscp("emit", slide, "--as", "bqm", "--builder", "matrix", *options)[1]
        return json.loads(out)["linear_biases"]

    assert biases("--call", 2) == biases("--call", 2) != biases() != biases("--set", "reach=2")


@pytest.mark.parametrize("backend", ["hybrid", "qpu", "dimod"])
def test_a_token_is_never_used(quscp, slide, monkeypatch, backend):
    monkeypatch.setenv("DWAVE_API_TOKEN", "a-token")  # using it would fail: the port is closed
    options = [
        "--backend",
        backend,
        "--sampler",
        "dwave.system:DWaveSampler",
        "--builder",
        "matrix",
    ]
    status, out, err = quscp("emit", slide, "--as", "bqm", *options)
    assert (status, err) == (0, "") and json.loads(out)["num_variables"]


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["--as", "png"], "invalid choice"),
        (["--as", "bqm", "--call", 0], "counts from 1"),
        (["--as", "pyomo", "--call", 900], "no subproblem number 900"),
        (["--as", "bqm", "--max-calls", 0], "no QUBO number 1"),
        (["--as", "pyomo", "--set", "raech=2"], "reach"),
        (["--as", "latex", "--out", "no/such/folder.tex"], "no folder"),
    ],
)
def test_bad_requests_are_explained(quscp, slide, words, message):
    status, out, err = quscp("emit", slide, *words)
    assert (status, out) == (2, "") and message in err


def test_the_jacobians_of_each_phase(tmp_path):
    (tmp_path / "two.ocp").write_text(
        "time t from 0\nstate x\ninitial x = 1\n"
        "phase a for 1\ncontrol u\nx' = u * x\nend\n"
        "phase b for 1\ncontrol u\nx' = u - 3 * x\nend\n"
        "minimize integral(u^2) + final(x)\n"
    )
    first, second = command("emit", tmp_path / "two.ocp", "--as", "jacobians").stdout.split(
        "# f: the dynamics in phase b"
    )
    assert "d x' / d x = u" in first and "d x' / d x = -3" in second
    assert second.count("/ d u = 2*u") == 2
