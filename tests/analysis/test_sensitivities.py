"""Costates and multipliers against finite differences of the optimum."""

import numpy as np
import pytest
from support.solving import converged, solve_text

MODEL = """
param x0 = 10 [cm]
param goal = 120 [cm]
param top = 4.05 [km/h]
param least = -1.6 [m/s^2]
param budget = 0.55 [m s]
param kick = 0 [km/h]
time t [s] from 0 to 1.2
state x [cm]
state v [km/h]
control u [m/s^2]
x' = v
v' = u - v^2 / 4 [m]
initial start: x = x0
initial v = kick
final arrive: x = goal
require speed: v <= top
require brake: u >= least
require area: integral(x) >= budget
final v <= 2.5
{objective}
"""
COSTS = ["minimize integral(u^2)", "maximize -integral(u^2)"]


def slope(text, name, value, step):
    ends = (solve_text(text, segments=24, params={name: value + s}) for s in (-step, step))
    low, high = (converged(each).objective for each in ends)
    return (high - low) / (2 * step)


@pytest.mark.parametrize("objective", COSTS)
def test_a_multiplier_is_the_slope_of_the_optimum_in_the_right_side(objective):
    text = MODEL.format(objective=objective)
    result = converged(solve_text(text, segments=24))
    found = result.multipliers
    assert found["start"] == pytest.approx(slope(text, "x0", 10, 1e-3), rel=1e-4)
    assert found["arrive"] == pytest.approx(slope(text, "goal", 120, 1e-3), rel=1e-4)
    assert found["speed"].sum() == pytest.approx(slope(text, "top", 4.05, 1e-4), rel=1e-3)
    assert found["brake"].sum() == pytest.approx(slope(text, "least", -1.6, 1e-3), rel=1e-3)
    assert abs(found["speed"].sum()) > 0.1
    assert abs(found["brake"].sum()) > 1e-3
    assert found["area"] == pytest.approx(0, abs=1e-6)
    assert result.data["multipliers"]["speed"]["unit"] == "m^2/s^3/(km/h)"
    assert result.costates["x"][0] == pytest.approx(found["start"], rel=1e-6)
    assert result.costates["v"][0] == pytest.approx(slope(text, "kick", 0, 1e-4), rel=1e-4)


def test_costates_follow_pontryagin():
    result = converged(
        solve_text("""
            time t from 0 to 1
            state x, v
            control u
            x' = v
            v' = u
            initial (x, v) = 0
            final (x, v) = (1, 0)
            minimize integral(u^2) / 2
        """)
    )
    np.testing.assert_allclose(result.costates["x"], -12, rtol=1e-6)
    np.testing.assert_allclose(result.costates["v"], 12 * result.time - 6, atol=1e-5)


def test_a_cones_multiplier():
    result = converged(
        solve_text("""
            time t from 0 to 1
            state r[2]
            control u[2]
            r' = u
            initial r = 0
            require limit: 2 * norm(u) <= 3
            maximize final(3 * r[0] + 4 * r[1])
        """)
    )
    assert result.multipliers["limit"].sum() == pytest.approx(2.5, rel=1e-6)
