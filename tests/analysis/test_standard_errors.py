"""Standard errors against SciPy on closed forms, NIST's certified values and linear regression."""

import json

import numpy as np
import pytest
from support.solving import converged

import quscp_dsl as quscp

TIMES = [77.6, 114.9, 141.1, 190.8, 239.9, 289.0, 332.8]
TIMES += [378.4, 434.8, 477.3, 536.8, 593.1, 689.1, 760.0]
VALUES = [10.07, 14.73, 17.94, 23.93, 29.61, 35.18, 40.02]
VALUES += [44.82, 50.76, 55.05, 61.01, 66.40, 75.47, 81.78]
MISRA = f"""
param when[14] = {tuple(TIMES)}
param seen[14] = {tuple(VALUES)}
free b1, b2
time t from 0 to 760
state y
y' = b2 * (b1 - y)
initial y = 0
minimize sum((at(when[i], y) - seen[i])^2 for i in 0 .. 13)
guess b1 = 500
guess b2 = 1e-4
"""
X = np.arange(1.0, 9.0)
Y = 2 + 0.5 * X + np.random.default_rng(0).normal(0, 0.1, 8)
SIGMA = 0.1 + 0.02 * X
SQUARES = "sum((at(row.x, y) - row.y)^2 for row in seen)"


def line(folder, body, objective=SQUARES):
    rows = "".join(f"{x},{y},{s}\n" for x, y, s in zip(X, Y, SIGMA, strict=True))
    (folder / "seen.csv").write_text(f"x,y,s\n{rows}")
    text = f'data seen = "seen.csv"\nstate y\n{body}\nminimize {objective}\n'
    text += "time t from 0 to 8" * ("time t" not in body)
    return converged(quscp.solve(quscp.parse(text, folder / "line.ocp")))


def regression(columns, weights=1.0):
    design, seen = np.transpose(columns) * np.reshape(weights, (-1, 1)), Y * weights
    squares = np.linalg.lstsq(design, seen, rcond=None)[1][0]
    return squares / (len(X) - len(columns)) * np.linalg.inv(design.T @ design)


def test_pinene(tmp_path):
    quscp.solve(quscp.load("pinene")).save(tmp_path / "fit.json")
    result = converged(quscp.load_result(tmp_path / "fit.json"))
    errors = np.array(list(result.errors.values()))
    assert errors * 1e5 == pytest.approx(
        [0.0507117, 0.0491112, 0.309504, 2.320656, 0.838395], rel=1e-4
    )
    assert result.covariance[3, 4] / errors[3] / errors[4] == pytest.approx(0.79769, abs=1e-4)
    assert "4.00e-05 ± 0.84e-05 1/min" in result.summary() and not result.warnings
    result.data["fit"]["covariance"].pop()
    (tmp_path / "fit.json").write_text(json.dumps(result.data))
    with pytest.raises(quscp.FileError, match="covariance"):
        quscp.load_result(tmp_path / "fit.json")


def test_misra1a_has_nists_errors_and_a_warning():
    result = converged(quscp.solve(quscp.parse(MISRA)))
    assert result.errors == pytest.approx({"b1": 2.7070075, "b2": 7.26687e-6}, rel=1e-4)
    (warning,) = result.warnings
    assert "b1 and b2 are nearly dependent (correlation 0.9988)" in warning


@pytest.mark.parametrize(
    ("objective", "weights"),
    [
        (f"sqrt({SQUARES} / 8)", 1.0),
        ("0.5 * sum(((at(row.x, y) - row.y) / row.s)^2 for row in seen)", 1 / SIGMA),
        ("sum(norm(at(row.x, y) - row.y)^2 / row.s^2 for row in seen)", 1 / SIGMA),
    ],
)
def test_a_line_with_a_free_first_state(objective, weights, tmp_path):
    result = line(tmp_path, "free slope [%]\ny' = slope", objective)
    assert list(result.errors) == ["slope", "initial(y)"]
    assert result.covariance == pytest.approx(regression([X / 100, X**0], weights), rel=1e-5)


def test_two_phases_and_a_vector(tmp_path):
    body = """free c[3]
        time t from 0
        initial y = c[0]
        phase first for 4.5
          y' = c[1]
        end
        phase second for 3.5
          y' = c[2]
        end"""
    wanted = regression([X**0, X.clip(0, 4.5), (X - 4.5).clip(0)])
    assert line(tmp_path, body).covariance == pytest.approx(wanted, rel=1e-5)


def test_a_bound_a_tie_and_unknowns_that_cancel(tmp_path):
    result = line(tmp_path, "free a in -1 .. 0\nfree b\ny' = b\ninitial y = a")
    assert np.isnan(result.errors["a"]) and "on its bound" in result.summary()
    assert result.errors["b"] ** 2 == pytest.approx(regression([X])[0, 0], rel=1e-5)
    result = line(tmp_path, "free a, b\ny' = b\ninitial y = a\nrequire a = 4 * b")
    assert result.covariance == pytest.approx(regression([X + 4]) * [[16, 4], [4, 1]], rel=1e-5)
    assert not result.warnings
    result = line(tmp_path, "free a, b, c\ny' = b + c\ninitial y = a")
    assert np.isnan([result.errors["b"], result.errors["c"]]).all()
    assert result.errors["a"] ** 2 == pytest.approx(regression([X**0, X])[0, 0], rel=1e-5)
    assert "do not determine b and c" in result.warnings[0]


def test_other_objectives_have_none(tmp_path):
    result = line(tmp_path, "free b\ny' = b", "sum((at(row.x, y) - row.y)^4 for row in seen)")
    assert result.errors == {} and result.covariance is None
