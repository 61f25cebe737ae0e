"""Matrices and sizes that a param decides, from the model to the result."""

import csv
import math

import numpy as np
import pytest
from scipy.linalg import expm
from support.command import command
from support.solving import converged

import quscp_dsl as quscp
from quscp_dsl.api import compile_text
from quscp_dsl.compiler import compile as compiler
from quscp_dsl.reporting.plots.curves import model_of

LQR = """
param A = (0, 1, 0; -2, -0.3, 1; 0, 0, 0.5)
param B = (0, 0; 1, 0; 0.2, 1)
param Q = diag(4, 1, 2)
param R = (1, 0.2; 0.2, 0.5)
time t from 0 to 2
state x[3]
control u[2]
x' = A * x + B * u
initial x = (1, 0, -1)
minimize integral(transpose(x) * Q * x + dot(u, R * u))
"""
HEAT = """
param n = 3
param start[n] = 1
time t from 0 to 1
state T[n]
control u
let beside(i) = if(i < 0, u, if(i = n, 0, T[i]))
T' = (beside(i - 1) - 2 * T[i] + beside(i + 1) for i in 0 .. n - 1) * n
initial T = start
minimize integral(sum(T[i]^2 for i in 0 .. n - 1) / n + u^2)
output left = final(T)
"""


def riccati(A, B, Q, R, start, duration):
    """The least cost, by the flow of the Hamiltonian matrix in short steps."""
    size = len(A)
    flow = expm(-np.block([[A, -B @ np.linalg.solve(R, B.T)], [-Q, -A.T]]) * duration / 200)
    P = np.zeros((size, size))
    for _ in range(200):
        state, costate = np.split(flow @ np.vstack([np.eye(size), P]), 2)
        P = costate @ np.linalg.inv(state)
    return start @ P @ start


def heat_optimum(n, start=1.0):
    A = n * (np.eye(n, k=1) + np.eye(n, k=-1) - 2 * np.eye(n))
    return riccati(A, n * np.eye(n, 1), np.eye(n) / n, np.eye(1), np.ones(n) * start, 1)


@pytest.mark.parametrize("setting", [None, "list", "text"])
def test_a_matrix_lqr_reaches_the_riccati_value(setting):
    A = np.array([[0, 1, 0], [-2, -0.3, 1], [0, 0, 0.5]])
    params = {}
    if setting:  # also where the written matrix has zeros
        A = np.arange(9).reshape(3, 3) / 10 - np.eye(3)
        rows = "; ".join(", ".join(map(str, row)) for row in A)
        params = {"A": A.tolist() if setting == "list" else f"({rows})"}
    B, R = np.array([[0, 0], [1, 0], [0.2, 1]]), np.array([[1, 0.2], [0.2, 0.5]])
    result = converged(quscp.solve(quscp.parse(LQR), params=params, segments=40))
    expected = riccati(A, B, np.diag([4, 1, 2]), R, np.array([1, 0, -1]), 2)
    assert result.objective == pytest.approx(expected, rel=1e-6)


def test_another_size_compiles_again_once(monkeypatch):
    compiled, real = [], compiler.compile_model
    monkeypatch.setattr(compiler, "compile_model", lambda *it: compiled.append(it) or real(*it))
    model = compile_text(f"{HEAT}# not in the cache yet")
    for _ in range(2):
        result = converged(quscp.solve(model, params={"n": 8}, segments=40))
    assert result.objective == pytest.approx(heat_optimum(8), rel=1e-5)
    assert result.states["T"].shape == (41, 8)
    assert len(model_of(result).states[0].symbols) == 8
    assert result.at([0.0])["T"] == pytest.approx(np.ones((1, 8)))
    assert len(compiled) == 2


def test_a_size_and_what_it_sizes_are_set_together():
    model = quscp.parse(HEAT.replace("start[n] = 1", "start[n] = (1, 2, 3)"))
    result = converged(quscp.solve(model, params={"start": "(2, -1)", "n": 2}, segments=40))
    assert result.objective == pytest.approx(heat_optimum(2, np.array([2, -1])), rel=1e-5)


@pytest.mark.parametrize(
    ("text", "params", "words"),
    [
        (HEAT, {"n": 2.5}, "with n as set, a size must be a whole number"),
        (HEAT, {"n": 1e9}, "limit"),
        (HEAT, {"n": math.inf}, "whole number"),
        (HEAT, {"n": 4, "start": [1, 2, 3]}, "is a vector of 4, but is set to 3 numbers"),
        (HEAT, {"start": [1, 2]}, "takes 3 numbers"),
        (LQR, {"B": np.ones((2, 3))}, "3 rows of 2 numbers"),
        (LQR, {"B": "(1, 2, 3; 4, 5, 6)"}, "expected 2 columns"),
    ],
    ids=lambda value: "" if "\n" in str(value) else str(value),
)
def test_a_value_that_does_not_fit(text, params, words):
    with pytest.raises(quscp.QuscpError, match=words):
        quscp.solve(quscp.parse(text), params=params)


def test_sizes_in_resumed_runs_and_sweeps(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "heat.ocp").write_text(f"{HEAT}option segments = 30")
    command("solve", "heat.ocp", "--set", "n=5", "--max-iterations", 1, "--out", "run.json")
    assert (
        command(
            "solve", "--resume", "run.json", "--max-iterations", 50, "--out", "end.json"
        ).returncode
        == 0
    )
    assert quscp.load_result("end.json").objective == pytest.approx(heat_optimum(5), rel=1e-4)
    assert command("sweep", "heat.ocp", "--vary", "n=2:4:3").returncode == 0
    with (tmp_path / "heat_sweep.csv").open(newline="") as file:
        found = [float(row["objective"]) for row in csv.DictReader(file)]
    assert found == pytest.approx([heat_optimum(n) for n in (2, 3, 4)], rel=1e-4)
