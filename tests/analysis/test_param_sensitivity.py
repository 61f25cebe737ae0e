"""The derivatives of an optimum by a param, against closed forms."""

import numpy as np
import pytest
from support.solving import converged

import quscp_dsl as quscp


def solved(text, **options):
    return converged(quscp.solve(quscp.parse(text), **options))


def test_a_param_in_the_rates_the_span_and_an_end(tmp_path):
    solved("""
        param a = 0.5
        param T = 2
        param x0 = 1
        time t from 0 to T
        state x
        control u
        x' = a * x + u
        initial x = x0
        final x = 0
        minimize integral(u^2)""").save(tmp_path / "run.json")
    result = quscp.load_result(tmp_path / "run.json")
    found, cost = result.sensitivity("a"), 1.15651764
    assert found["objective"] == pytest.approx(1.58897362, rel=1e-5)
    wanted = -(1.58897362 - result.time * cost) * np.exp(-0.5 * result.time)
    assert found["controls"]["u"] == pytest.approx(wanted, abs=1e-3)
    assert result.sensitivity("T")["objective"] == pytest.approx(-0.18101542, rel=1e-5)
    by_start = result.sensitivity("x0")
    assert by_start["objective"] == pytest.approx(2 * cost, rel=1e-5)
    assert by_start["states"]["x"] == pytest.approx(result.states["x"], abs=1e-6)
    with pytest.raises(quscp.OptionError, match="did you mean 'T'"):
        result.sensitivity("t")


@pytest.mark.parametrize("limit", ["state x in -inf .. l", "state x\nrequire x <= l"])
def test_bryson_and_denham(limit):
    result = solved(f"""
        param l = 1 / 8
        time t from 0 to 1
        {limit}
        control u
        x'' = u
        initial (x, x') = (0, 1)
        final (x, x') = (0, -1)
        minimize integral(u^2) / 2""")
    found = result.sensitivity("l")
    assert found["objective"] == pytest.approx(-256 / 9, rel=1e-3)
    assert found["controls"]["u"][0] == pytest.approx(128 / 3, rel=0.06)


def test_a_bound_units_a_vector_and_a_free_time():
    result = solved("""
        param top = 200 [cm/s]
        param goal[2] = (3, 4) [m]
        param wind = 0 [km/s]
        free T [min] in 0.001 .. 1
        time t [s] from 0 to T
        state r[2] [m]
        control speed [m/s] in 0 .. top
        control angle
        r' = speed * (cos(angle), sin(angle)) + (wind, 0 * wind)
        initial r = 0
        final r = goal
        minimize T
        output taken [ms] = T""")
    by_top = result.sensitivity("top")  # T = |goal| / top
    assert by_top["objective"] == pytest.approx(-2.5 / 200, rel=1e-4)
    assert by_top["free"]["T"] == pytest.approx(-2.5 / 200 / 60, rel=1e-4)
    assert by_top["controls"]["speed"] == pytest.approx(0.01, rel=1e-3)
    assert result.sensitivity("goal")["outputs"]["taken"] == pytest.approx([300, 400], rel=1e-4)
    assert result.sensitivity("wind")["objective"] == pytest.approx(-750, rel=1e-4)


def test_a_schedule_is_held_and_one_side_may_be_all_there_is():
    result = solved(
        """
        param high = 2
        time t from 0 to 1
        state x
        control w in {0, high}
        x' = w
        initial x = 0
        minimize (final(x) - 0.9)^2""",
        segments=4,
    )
    assert result.sensitivity("high")["objective"] == pytest.approx(2 * 0.1 * 0.5, rel=1e-5)
    result = solved("""
        param least = 0
        time t from 0 to 1
        state x in 0 .. 9
        control u
        x' = u
        initial x = least
        minimize integral(u^2 + (x - 1)^2)""")
    with pytest.warns(quscp.QuscpWarning, match="moved up"):
        found = result.sensitivity("least")
    assert found["objective"] == pytest.approx(-2 * np.tanh(1), rel=2e-3)


def test_a_jump_in_time_that_the_param_moves():
    result = solved("""
        param when = 0.33
        time t from 0 to 1
        state x
        control u
        x' = u
        initial x = 0
        final x = 1
        minimize integral(if(t < when, 4, 1) * u^2)""")
    found, reach = result.sensitivity("when"), 1 - 0.75 * 0.33  # J = 1 / reach
    assert found["objective"] == pytest.approx(0.75 / reach**2, rel=1e-5)
    wanted = np.where(result.controls["u"] < 1, 0.25, 1) * 0.75 / reach**2
    assert found["controls"]["u"] == pytest.approx(wanted, rel=1e-3)
