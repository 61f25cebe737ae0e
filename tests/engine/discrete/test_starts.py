"""Models on which one rounding of one relaxed optimum is no start, here on a QUBO back end."""

import numpy as np
import pytest
from scipy.optimize import linprog
from support.schedules import SAMPLED, every_schedule, schedule_of
from support.solving import converged, solve_text

from quscp_dsl.engine.discrete.rules.implied import _cancelling_weights

BOILER = """\
time t from 0 to 24
state fuel
control on in {0, 1}
control heat in 0 .. 100 held
fuel' = heat + 10 * on
initial fuel = 0
require heat >= 5
minimize final(fuel)
"""


@pytest.mark.parametrize("gate", ["heat <= 100 * on", "(1 - on) * heat <= 0"])
def test_a_gate_rules_out_a_value_through_a_continuous_control(gate):
    result = converged(solve_text(f"{BOILER}require {gate}", segments=6, **SAMPLED))
    assert result.objective == result.discrete["rounding"] == pytest.approx(24 * 15)


def test_a_gate_that_a_dwell_contradicts_is_named():
    text = BOILER + "require heat <= 100 * on\nrequire dwell(on = 1) <= 12"
    result = solve_text(text, segments=6, **SAMPLED)
    assert result.status == "infeasible" and result.qubo["calls"] == 0
    assert {entry["line"] for entry in result.data["unmet"]} == {7, 9, 10}


@pytest.mark.parametrize("seed", range(20))
def test_elimination_finds_a_contradiction_just_where_a_linear_program_does(seed):
    random = np.random.default_rng(seed)
    slopes, offsets = random.integers(-2, 3, (7, 3)).astype(float), random.normal(0.3, 1, 7)
    weights = _cancelling_weights(slopes.tobytes(), slopes.shape)
    assert (weights >= 0).all() and np.abs(weights @ slopes).max(initial=0.0) < 1e-12
    is_feasible = linprog(np.zeros(3), -slopes, offsets, bounds=(None, None)).success
    assert (weights @ offsets >= 0).all() == is_feasible


def test_a_local_relaxed_optimum_is_no_reason_to_stop():
    text = """
        time t from 0 to 4
        state x
        control u in {0, 1}
        x' = u
        initial x = 0
        minimize final(x - 8 * exp(-4 * (x - 4)^2))
        """
    result = converged(solve_text(text, segments=4, **SAMPLED))
    assert result.objective == pytest.approx(-4) and result.discrete["best_from"] == "constant"
    assert result.discrete["relaxed"] <= -4 + 1e-6


def test_each_row_of_a_table_of_targets_is_solved_and_a_stopped_run_goes_on():
    text = """
        param targets = (3, 0; -3, 0.5; 0, -2.9; 1.5, 1.5; -2, 4)
        time t from 0 to 1
        state r[2]
        control v[2]
        free k in {0 .. 4}
        r' = v
        initial r = 0
        final r = targets[k]
        minimize integral(dot(v, v))
        """
    stopped = solve_text(text, segments=3, max_iterations=2)
    assert stopped.status == "limit" and stopped.objective == pytest.approx(9)
    result = converged(solve_text(text, segments=3, resume=stopped))
    assert (result.free["k"], result.objective) == (3, pytest.approx(4.5))
    assert result.discrete["relaxed"] == pytest.approx(4.5)  # a mixture of the rows costs nothing


def test_the_walk_passes_through_broken_limits_and_resumes():
    text = """
        time t from 0 to 12
        state x in 0.9 .. 2.1
        control w in {0, 1}
        x' = 1.4 * w - 0.4 * x
        initial x = 1.5
        minimize integral((2 + sin(t)) * w)
        """
    schedules, x, is_feasible = every_schedule((0, 1), 12), 1.5, True
    for w in schedules.T:
        x = 3.5 * w + (x - 3.5 * w) * np.exp(-0.4)
        is_feasible &= (x >= 0.9) & (x <= 2.1)
    costs = schedules @ (2 - np.diff(np.cos(np.arange(13))))
    whole = converged(solve_text(text, segments=12, **SAMPLED))
    assert whole.objective == pytest.approx(costs[is_feasible].min())
    stopped = solve_text(text, segments=12, max_calls=whole.qubo["calls"] - 2, **SAMPLED)
    assert stopped.data["resume"]["search"]["walk"]["calls"]
    resumed = converged(solve_text(text, segments=12, resume=stopped, **SAMPLED))
    assert resumed.qubo["calls"] == whole.qubo["calls"]
    assert schedule_of(resumed).tolist() == schedule_of(whole).tolist()
