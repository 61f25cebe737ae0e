"""Costates and multipliers against finite differences of the optimum."""

import re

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


CART = """
param room = 0
time t from 0 to 1
state x, v
control u
x' = v
v' = u
initial (x, v) = 0
final (x, v) = (1, 0)
"""
ROUND_AN_OBSTACLE = """
param room = 0
time t from 0 to 1
state r[2]
control u[2]
r' = u
initial r = (-1, 0.05)
final r = (1, 0)
require limit: norm(r) >= 0.3 - room
minimize integral(dot(u, u))
"""
EFFORT = "\nminimize integral(u^2)"


@pytest.mark.parametrize(
    "text",
    [
        CART + "require limit: v <= 1.3 + room" + EFFORT,
        CART + "require limit: 1.3 + room >= v\nmaximize -integral(u^2)",
        CART + "require limit: -4.5 - room <= u <= 5 + room" + EFFORT,
        CART + "require limit: abs(u) <= 4.5 + room" + EFFORT,
        CART + "require limit: (v, u) <= (1.45 + room, 5 + room)" + EFFORT,
        CART + "require limit: v <= 1 + room during 0.6 .. 0.8" + EFFORT,
        CART + "require limit: v <= 1.3 + room\nphase a for 0.4\nend\nphase b\nend" + EFFORT,
        ROUND_AN_OBSTACLE,
    ],
    ids=lambda text: text.partition("limit: ")[2].replace("\n", " "),
)
def test_the_summary_says_what_loosening_a_path_limit_is_worth(text):
    ends = [converged(solve_text(text, params={"room": it}, segments=100)) for it in (-1e-3, 1e-3)]
    result = converged(solve_text(text))
    shown = re.search(r"limit +(\S+), if it is loosened at all times", result.summary())
    assert float(shown[1]) == pytest.approx(
        (ends[1].objective - ends[0].objective) / 2e-3, rel=0.03
    )


def test_multipliers_of_limits_that_do_not_bind_are_zero_and_are_not_listed():
    limits = "require slack: v <= 9\nrequire unused: integral(x) <= 4\nrequire tight: v <= 1.3"
    result = converged(solve_text(CART + limits + EFFORT))
    assert not result.multipliers["slack"].any()
    assert result.multipliers["unused"] == 0
    assert re.findall(r"^  (slack|unused|tight) ", result.summary(), re.MULTILINE) == ["tight"]


def test_the_summary_sums_the_multipliers_of_a_path_equality():
    text = "time t from 0 to 2\nstate x\ncontrol u\nx' = u\ninitial x = 0\nrequire held: u = 3 * t"
    summary = converged(solve_text(text + EFFORT)).summary()
    assert re.search(r"held +12, if its right side rises at all times", summary)  # integral(2 u)
