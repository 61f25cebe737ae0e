"""Whole solves against published optima, closed forms and an independent flight."""

import math
from itertools import pairwise

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.optimize import brentq
from support.solving import ROOT, converged, model_path, solve_named, solve_text


def headline(result):
    """The first output that is one number, else the objective."""
    scalars = (value for value in result.outputs.values() if isinstance(value, float))
    return next(scalars, result.objective)


def cycloid_time(across, down, gravity):
    angle = brentq(lambda a: (a - math.sin(a)) / (1 - math.cos(a)) - across / down, 0.1, 6)
    return angle * math.sqrt(down / (1 - math.cos(angle)) / gravity)


# CasADi with Ipopt on the same grid, in kg.
EARTH_MARS = {4: 100.380, 6: 96.549, 8: 93.016, 10: 91.711, 40: 90.782, 100: 90.687}

# Segments, and the optimum of the continuous problem (powered_descent's is on this grid).
SHIPPED = {
    "earth_mars": (100, 90.677),
    "earth_mars_3d": (200, 603.940),
    "earth_dionysus": (500, 2718.337),
    "orbit_raising": (50, 1.5252777),
    "goddard": (50, 1.0128369),
    "powered_descent": (100, 399.35),
    "shuttle_reentry": (50, 34.1412),
    "bryson_denham": (60, 4),
    "hypersensitive": (50, 1.6730940),
    "moon_lander": (50, 0.3953544),
    "brachistochrone": (50, cycloid_time(10, 5, 9.80665)),
    "climb": (30, 320.2115),
    "pinene": (50, 19.872167),
    "landing_6dof": (16, 85.531827),  # benchmarks/landing_peer.py
    "robot_lift": (50, 932.2812),  # benchmarks/equations_peer.py
    "fast_charge": (50, 14.71339 * 60),  # likewise
    "delta_iii": (40, 7529.07),  # on this grid, where a linear unit vector is short between nodes
    "hohmann": (10, 3.77072723),
    "venus_flyby": (25, 693.7712),
    "cart_pole": (50, 58.8077),  # test_against_casadi.py's script, at 400 segments
}

TESTED_ELSEWHERE = ("fishing", "earth_mars_on_off", "mars_window", "sample_return", "gto_geo")

OTHERS = {
    "periodic": (50, 2 * math.pi / 3),
    "dido": (50, math.pi / 6 - math.sqrt(3) / 4),
    "energy_budget": (50, 0.5),
    "stiff": (50, math.tanh(1)),
    "unstable": (200, 2 + math.sqrt(5)),
    "obstacle": (50, 2 * math.sqrt(3) + math.pi / 3),
    "design": (50, 1),
    "no_objective": (50, 0.5493527),
    "minimum_time": (100, 2),
    "catalyst": (50, -0.0480557),
    "robot_arm": (200, 9.14091),
    "hang_glider": (50, 1248.03),
    "least_fuel": (200, 3 - math.sqrt(5)),
    "robertson": (10, 0.2841637),
    "growth": (400, math.exp(11)),
    "minimax": (100, 4),
    "consumption": (50, math.sqrt((1 - math.exp(-2)) / 2)),
}


def miss_at_mars(result):
    """In km, flying the returned controls from the start with SciPy."""
    times, push = result.time * 86400, result.controls["Gamma"] * 1e-6

    def rates(t, x):
        angle, size = np.interp(t, times, result.controls["alpha"]), np.interp(t, times, push)
        gravity = -1.32712440018e11 * x[:2] / np.linalg.norm(x[:2]) ** 3
        return [*x[2:], *(gravity + size * np.array([np.cos(angle), np.sin(angle)]))]

    state = [1.496e8, 0, 0, 29.78]
    for span in pairwise(times):
        state = solve_ivp(rates, span, state, "DOP853", rtol=1e-12, atol=1e-9).y[:, -1]
    return np.linalg.norm(state[:2] - [-2.244e8, 0])


def test_every_shipped_model_has_a_reference():
    assert {path.stem for path in (ROOT / "models").glob("*.ocp")} == {*SHIPPED, *TESTED_ELSEWHERE}


@pytest.mark.parametrize("name", [*SHIPPED, *OTHERS])
def test_the_optimum_is_reached_with_no_option_but_segments(name):
    segments, optimum = (SHIPPED | OTHERS)[name]
    result = converged(solve_named(name, segments=segments))
    assert headline(result) == pytest.approx(optimum, rel=2e-4)


@pytest.mark.parametrize("segments", EARTH_MARS)
def test_earth_mars_reaches_each_grids_optimum(segments):
    result = converged(solve_named("earth_mars", segments=segments))
    assert headline(result) == pytest.approx(EARTH_MARS[segments], rel=1e-5)
    assert len(result.time) == segments + 1


@pytest.mark.parametrize(
    ("backend", "segments", "most"),
    [
        ("clarabel", 10, 91.716),
        ("clarabel", 100, 90.692),
        ("ipopt", 10, 91.716),
        ("ipopt", 100, 90.692),
        ("hybrid", 10, 91.80),
        ("neal", 10, 91.80),
    ],
)
def test_the_controls_fly_to_mars(backend, segments, most):
    result = converged(solve_named("earth_mars", backend=backend, segments=segments))
    assert EARTH_MARS[segments] - 0.005 <= headline(result) <= most
    assert miss_at_mars(result) < 150


@pytest.mark.parametrize(("days", "propellant"), [(220, 130.718), (260, 94.425)])
def test_other_flight_times(days, propellant):
    result = converged(solve_named("earth_mars", params={"tof": days}))
    assert headline(result) == pytest.approx(propellant, rel=1e-5)


@pytest.mark.parametrize("name", ["earth_mars_plain", "earth_mars_vector"])
@pytest.mark.parametrize("length", ["m", "AU"])
def test_earth_mars_needs_no_guess(name, length):
    text = model_path(name).read_text()
    text = text.replace("state r[2] [m]", f"state r[2] [{length}]")
    text = text.replace("e11, 0)", "e11, 0) [m]")
    assert headline(converged(solve_text(text, segments=100))) == pytest.approx(90.69, abs=0.005)


@pytest.mark.parametrize("limits", ["0 .. 2 * pi", "-pi .. pi"])
def test_an_angles_range_of_a_whole_turn_is_no_wall(limits):
    text = model_path("earth_mars_plain").read_text().replace("[rad]", f"[rad] in {limits}")
    assert headline(converged(solve_text(text, segments=100))) == pytest.approx(90.69, abs=0.005)


def test_several_starts_find_the_best_transfer_of_280_days():
    result = converged(solve_named("earth_mars", params={"tof": 280}, starts=3))
    best = result.data["optima"][0]["outputs"]["propellant"]["value"]
    assert headline(result) == best == pytest.approx(127.164, abs=1e-3)


def test_several_starts_list_the_distinct_optima():
    """Two wells: with a constant control, the cost is a quartic in the final state."""
    text = """
        time t from 0 to 1
        state x
        control u in -3 .. 3
        x' = u
        initial x = 0
        minimize integral(u^2) + 5 * (final(x)^2 - 1)^2 + final(x)
        guess u = 1
    """
    cost = np.polynomial.Polynomial([5, 1, -9, 0, 5])
    result = converged(solve_text(text, segments=6, starts=8))
    found = [optimum["objective"] for optimum in result.data["optima"]]
    assert found == pytest.approx(sorted(cost(cost.deriv().roots()))[:2])
    assert result.objective == found[0]
    assert sum(optimum["count"] for optimum in result.data["optima"]) == 8


def test_a_result_on_another_grid_is_a_warm_start():
    coarse = converged(solve_named("shuttle_reentry", segments=23))
    text = model_path("shuttle_reentry").read_text().replace("state h [ft]", "state h [km]")
    text = text.replace("(260000,", "(260000 [ft],").replace("(80000,", "(80000 [ft],")
    warm = converged(solve_text(text.split("guess")[0], segments=60, guess=coarse))
    assert headline(warm) == pytest.approx(34.1412, rel=1e-5)
    assert warm.iterations <= 6


def test_tolerance_finds_the_switches():
    result = converged(solve_named("earth_mars", tolerance=1e-4))
    assert headline(result) == pytest.approx(90.677, abs=0.002)
    assert len(result.time) <= 61
    switches = [switch["time"] for switch in result.data["switches"]]
    assert switches == pytest.approx([40.078, 202.887], abs=0.1)
    crossings = np.flatnonzero(np.diff(result.outputs["thrust"] > 0.1))
    assert result.time[crossings] == pytest.approx([40.078, 202.887], abs=0.15)


@pytest.mark.parametrize(
    ("name", "optimum"),
    [
        ("bryson_denham", 4),
        ("moon_lander", 0.3953544),
        ("minimum_time", 2),
        ("least_fuel", 3 - math.sqrt(5)),
        ("hypersensitive", 1.6730940),
        ("obstacle", 2 * math.sqrt(3) + math.pi / 3),
    ],
)
def test_tolerance_is_met(name, optimum):
    result = converged(solve_named(name, segments=10, tolerance=1e-5))
    assert headline(result) == pytest.approx(optimum, rel=2e-5)
    assert result.verification["path_violation"] <= 2e-5
    assert not result.data["warnings"]
