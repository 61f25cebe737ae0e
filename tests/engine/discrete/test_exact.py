"""HiGHS, dynamic programming and enumeration, each alone against the best of all schedules."""

import time
from itertools import pairwise

import numpy as np
import pytest
from support.schedules import every_schedule, flown, obeys, runs, schedule_of
from support.solving import ROOT, converged, solve_text

from quscp_dsl.engine.discrete import driver

ROUTES = {
    "highs": "by_milp",
    "dynamic_programming": "by_dynamic_programming",
    "enumeration": "by_enumeration",
}
# The leak depends on the mode, so the MILP needs products with the state.
MODES = """\
time t from 0 to 7
state x in 0.2 .. 1.6
control w in {0, 1, 2}
x' = (0, 0.9, 1.5)[w] - (0.3, 0.5, 0.9)[w] * x
initial x = 1
output thirds = starts(w = 2)
minimize integral((0, 1, 1.3)[w] * (2 + sin(2 * t)) - 2 * x) + 0.05 * switches(w)
"""
PUMPS = (ROOT / "benchmarks" / "discrete_problems" / "tight_pumps.ocp").read_text()


@pytest.fixture(params=ROUTES)
def route(request, monkeypatch):
    for other in ROUTES.keys() - {request.param}:
        monkeypatch.setattr(driver, ROUTES[other], lambda *_: None)
    return request.param


@pytest.mark.parametrize(
    ("rules", "is_legal"),
    [
        ("dwell(w) >= 2; dwell(w = 2) <= 2", lambda it: obeys(it, {0: 2, 1: 2, 2: 2}, {2: 2})),
        (
            "starts(w = 0) >= 1; switches(w) <= 2; dwell(w = 1) <= 3",
            lambda it: obeys(it, most={1: 3}, switches=2) and any(v == 0 for v, _ in runs(it)[1:]),
        ),
    ],
)
def test_the_optimum_is_found_and_proved(route, rules, is_legal):
    legal = np.array([it for it in every_schedule(range(3), 7) if is_legal(it)], dtype=int)

    def rates(x, t, w):
        inflow, leak, price = np.array([[0, 0.9, 1.5], [0.3, 0.5, 0.9], [0, 1, 1.3]])[:, w]
        return inflow - leak * x, 1.0, price * (2 + np.sin(2 * t)) - 2 * x

    nodes = flown(rates, (1, 0), 7, legal)
    costs = nodes[-1, -1] + 0.05 * np.count_nonzero(np.diff(legal), axis=1)
    is_feasible = ((nodes[:, 0] >= 0.2) & (nodes[:, 0] <= 1.6)).all(axis=0)
    text = MODES + "\n".join(f"require {it}" for it in rules.split("; "))
    result = converged(solve_text(text, segments=7))
    assert result.objective == pytest.approx(costs[is_feasible].min(), rel=1e-6)
    assert result.outputs["thirds"] == sum(a != b == 2 for a, b in pairwise(schedule_of(result)))
    proof = result.discrete["proof"]
    assert (proof["by"], proof["outcome"], proof["segments"]) == (route, "optimal", 7)
    assert "proved that no schedule on the grid of 7 segments is better" in result.message
    assert result.qubo["calls"] == 0 and "annealing" not in result.data["solver"]


def test_a_proof_that_no_schedule_exists_is_infeasible(route):
    result = solve_text(MODES.replace("0.2 .. 1.6", "0.95 .. 1.05"), segments=5)
    assert result.status == "infeasible" and result.discrete["proof"]["by"] == route
    assert "proved that no schedule on the grid of 5 segments is feasible" in result.message


def test_a_control_that_only_its_alternatives_bound_goes_to_highs():
    text = """
        time t from 0 to 4
        state x
        control on in {0, 1}
        control p
        x' = p
        initial x = 0
        final x = 10
        require p = 0 when on = 0
        require 3 <= p <= 4 when on = 1
        minimize integral((1 + floor(t)) * p + 5 * on)
        """
    result = converged(solve_text(text, segments=4))
    assert result.objective == pytest.approx(4 + 2 * 3 + 3 * 3 + 15)
    assert result.discrete["proof"]["by"] == "highs" and "HiGHS" in result.data["solver"]


@pytest.mark.parametrize("term", ["exp(-400 * (x - 3)^2)", "x * u"])
def test_a_model_that_only_looks_linear_gets_no_milp(term):
    text = f"""
        time t from 0 to 1
        state x
        control w in {{0, 1}}
        control u in 0 .. 1 held
        x' = w + u
        initial x = 0
        minimize final(x) + 0.01 * integral({term})
        """
    assert converged(solve_text(text, segments=2)).discrete["proof"]["by"] == "enumeration"


def test_outer_approximation_finds_the_sides_of_a_barred_range(monkeypatch):
    text = """
        time t from 0 to 8
        state x
        control u in 0 .. 1 held
        x' = u - 0.37
        initial x = 0.3
        require u <= 0.1 or u >= 0.8
        minimize integral(x^2)
        """
    enumerated = converged(solve_text(text, segments=6))
    assert enumerated.discrete["proof"]["outcome"] == "all_tried"
    monkeypatch.setattr(driver, "by_enumeration", lambda *_: None)
    result = solve_text(text, segments=6, max_calls=0)
    assert result.objective == pytest.approx(enumerated.objective, rel=1e-4)
    assert result.discrete["best_from"] == "outer_approximation" and not result.discrete["proof"]


def test_ctrl_c_ends_highs_and_the_run_resumes(monkeypatch):
    from quscp_dsl.backends import highs_milp

    def interrupt():
        time.sleep(0.05)
        raise KeyboardInterrupt

    with monkeypatch.context() as patched:
        patched.setattr(highs_milp, "check_deadline", interrupt)
        stopped = solve_text(PUMPS)
    assert stopped.status == "interrupted" and stopped.discrete["proof"] is None
    monkeypatch.setattr(driver, "by_milp", lambda *_: None)  # it would take ten seconds
    assert converged(solve_text(PUMPS, resume=stopped)).objective == pytest.approx(319.21)
