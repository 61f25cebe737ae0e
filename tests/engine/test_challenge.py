"""An optimum must survive finite moves that the solver's own gradients and scales do not see."""

import math
from pathlib import Path

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from support.solving import converged, solve_text

import quscp_dsl as quscp

TIMES = np.linspace(0.5, 8, 16)
TASK = (Path(__file__).parent / "cases" / "level_tariff.ocp").read_text()


def fit(tmp_path, values, lines, **options):
    rows = "".join(f"{t},{y}\n" for t, y in zip(TIMES, values, strict=True))
    (tmp_path / "d.csv").write_text("t,y\n" + rows)
    (tmp_path / "fit.ocp").write_text(
        f'data d = "d.csv"\ntime t from 0 to 8\nstate x\n{lines}\n'
        "minimize sum((at(row.t, x) - row.y)^2 for row in d)\n"
    )
    return converged(quscp.solve(quscp.load(tmp_path / "fit.ocp"), **options))


@pytest.mark.parametrize("guess", [300, 1e4])
def test_a_rate_that_is_guessed_on_a_plateau_is_found(tmp_path, guess):
    lines = f"free k in 0 .. inf\nx' = -k * x\ninitial x = 5\nguess k = {guess}"
    result = fit(tmp_path, 5 * np.exp(-0.3 * TIMES), lines)
    assert result.free["k"] == pytest.approx(0.3, rel=1e-5)
    assert not result.warnings


def test_a_frequency_leaves_the_basin_of_its_guess(tmp_path):
    lines = "free w in 0.2 .. 5\nx'' = -w^2 * x\ninitial (x, x') = (1, 0)\nguess w = 4.5"
    result = fit(tmp_path, np.cos(1.3 * TIMES), lines + "\nguess x = 0\nguess x' = 0")
    assert result.free["w"] == pytest.approx(1.3, rel=1e-5)


def test_an_initial_state_follows_its_free_variable(tmp_path):
    lines = "free k, start in 0 .. 1000\nx' = -k * x\ninitial x = start\nguess k = 900"
    result = fit(tmp_path, 7 * np.exp(-0.2 * TIMES), lines)
    assert (result.free["k"], result.free["start"]) == pytest.approx((0.2, 7), rel=1e-5)


def test_a_valley_far_from_the_data_is_left_by_a_joint_move(tmp_path):
    lines = """
        free k in 0 .. 100
        free dose in 0 .. inf
        x' = -k * x
        initial x = 0.8
        guess k = 74
        phase before until 2.2
        end
        phase after
          jump x = x + dose
        end
    """
    values = 0.8 * np.exp(-0.2 * TIMES) + 2 * np.exp(-0.2 * (TIMES - 2.2)) * (TIMES > 2.2)
    result = fit(tmp_path, values, lines)
    assert (result.free["k"], result.free["dose"]) == pytest.approx((0.2, 2), rel=1e-5)


def test_a_cycle_of_predators_and_prey_is_fitted_with_no_guess(tmp_path):
    def rates(_, y):
        return [y[0] * (0.55 - 0.028 * y[1]), y[1] * (0.024 * y[0] - 0.8)]

    years = np.arange(21.0)
    counts = solve_ivp(rates, (0, 20), [30, 4], t_eval=years, rtol=1e-10, atol=1e-10).y
    rows = "".join(f"{t},{h},{p}\n" for t, h, p in zip(years, *counts, strict=True))
    (tmp_path / "d.csv").write_text("t,h,p\n" + rows)
    (tmp_path / "fit.ocp").write_text(
        'data d = "d.csv"\nfree k[4] in 0 .. inf\ntime t from 0 to 20\nstate h, p\n'
        "h' = h * (k[0] - k[1] * p)\np' = p * (k[2] * h - k[3])\n"
        "minimize sum((at(row.t, h) - row.h)^2 + (at(row.t, p) - row.p)^2 for row in d)\n"
    )
    result = converged(quscp.solve(quscp.load(tmp_path / "fit.ocp")))
    assert result.free["k"] == pytest.approx([0.55, 0.028, 0.024, 0.8], rel=1e-5)


def test_a_variable_without_effect_is_named(tmp_path):
    lines = "free k, b in 0 .. 10\nstate z\nx' = -k * x\nz' = b * x\ninitial (x, z) = (5, 0)"
    result = fit(tmp_path, 5 * np.exp(-0.3 * TIMES) + 0.01 * (-1) ** np.arange(16), lines)
    (warning,) = result.warnings
    assert "do not determine b: the objective is the same for any value from 0 to 10" in warning


@pytest.mark.parametrize("rate", ["a * b", "(a + b)"])
def test_variables_whose_effects_cancel_are_named(tmp_path, rate):
    lines = f"free a, b, start in 0.05 .. 10\nx' = -{rate} * x\ninitial x = start"
    result = fit(tmp_path, 5 * np.exp(-0.9 * TIMES) + 0.01 * (-1) ** np.arange(16), lines)
    (warning,) = result.warnings
    assert "do not determine a and b separately" in warning


def test_on_a_sampler_the_challenge_itself_makes_no_call():
    result = converged(solve_text(TASK, backend="neal", segments=2))
    assert result.objective == pytest.approx(10, rel=1e-3)
    assert "Classical simulations chose" in result.message
    # The rows of the history count every call, and the last ones belong to the solve that won.
    assert result.history[-1]["calls"] == result.data["qubo"]["calls"]
    assert result.history[-1]["objective"] == pytest.approx(10, rel=1e-3)


@pytest.mark.parametrize("span", [1e-6, 1e-3, 1e4])
@pytest.mark.parametrize("cycles", [1, 8])
def test_a_tracking_cost_is_solved_in_any_unit_of_time(span, cycles):
    text = f"""
        time t from 0 to {span * cycles}
        state x
        control u
        x' = u
        require initial(x) = final(x)
        minimize integral((x - sin(2 * pi * t / {span}))^2 + {span}^2 * u^2) / {span}
    """
    expected = 0.5 * (2 * math.pi) ** 2 / (1 + (2 * math.pi) ** 2)
    assert converged(solve_text(text)).objective == pytest.approx(cycles * expected, rel=1e-3)


def test_a_dip_in_a_speed_limit_crosses_the_end_of_a_phase():
    text = """
        table limit(x) = (0, 20; 295, 20; 300, 5; 305, 20; 1000, 20) linear
        time t from 0
        state x
        state v in 0 .. inf
        control a in -2 .. 2
        x' = v
        v' = a
        require v <= limit(x)
        initial (x, v) = 0
        final (x, v) = (1000, 0)
        phase first for 22
        end
        phase second
        end
        minimize final(t)
    """
    # 50 s at full speed, 5 s lost at each end, and (20 - 5)² / (2 · 20) in the dip.
    assert converged(solve_text(text)).objective == pytest.approx(60 + 225 / 40, rel=2e-3)


def test_a_control_that_an_equation_fixes_converges():
    text = "time t from 0 to 2\nstate x\ncontrol u\nx' = u\ninitial x = 0\nrequire u = 3\n"
    assert converged(solve_text(text + "minimize integral(u^2)")).objective == pytest.approx(18)


def test_a_schedule_that_breaks_a_range_between_nodes_is_not_converged():
    text = """
        time t from 0 to 100
        state x in -100 .. 1
        control w in {-1, 0, 1}
        x'' = w
        initial (x, x') = (0.9, 0.6)
        minimize integral(w^2)
    """
    assert solve_text(text).status in ("infeasible", "stalled")
