"""Limits hold between the nodes, or the result says that they do not."""

import math
from pathlib import Path

import numpy as np
import pytest
from support.solving import converged, solve_named, solve_text

import quscp_dsl as quscp
from quscp_dsl.engine.mesh.budget import most_segments
from quscp_dsl.engine.mesh.settings import AdaptationSettings
from quscp_dsl.options import resolve_options

CASES = Path(__file__).parent / "cases"
ROUTE = """
    time t from 0 to 100
    state x, y
    control vx, vy
    x' = vx
    y' = vy
    initial (x, y) = 0
    final (x, y) = (200, 0)
    minimize integral(vx^2 + vy^2)
"""


def solve_case(name, **options):
    return quscp.solve(quscp.load(CASES / f"{name}.ocp"), **options)


def verified(result):
    assert "verified" in converged(result).message
    assert not result.warnings
    return result


def densely(result):
    return result.at(np.linspace(result.time[0], result.time[-1], 200_001))


def test_a_thin_wall_is_gone_round():
    result = verified(solve_case("thin_wall"))
    assert result.outputs["J"] == pytest.approx(436.03, rel=1e-3)
    path = densely(result)
    assert np.min((path["x"] - 103) ** 2 + (path["y"] / 30) ** 2) >= 1 - 1e-3


def test_a_moving_obstacle_is_missed():
    result = verified(solve_case("moving_obstacle"))
    assert result.outputs["J"] == pytest.approx(60.267, abs=0.02)


@pytest.mark.parametrize(("tolerance", "most"), [(None, 2000), (1e-4, 1000)])
def test_a_battery_stays_within_its_range(tolerance, most):
    result = verified(solve_case("battery", tolerance=tolerance))
    assert result.outputs["profit"] == pytest.approx(176_416, rel=tolerance or 1e-3)
    assert len(result.time) - 1 <= most
    charge = densely(result)["E"]
    assert -0.01 <= charge.min() <= charge.max() <= 100.01


def test_a_box_written_against_zero_is_judged_by_its_own_width():
    box = "require max(abs(x - 103) - 0.02, abs(y - 5) - 30) >= 0"
    (broken,) = solve_text(ROUTE + box, segments=50).verification["broken"]
    assert broken["share"] == pytest.approx(1, rel=0.02)


def test_a_turn_is_moved_to_its_best_time():
    result = verified(solve_text(ROUTE + "require ((x - 154) / 0.05)^2 + ((y + 13) / 57)^2 >= 1"))
    length = math.hypot(154, 44) + math.hypot(46, 44)
    assert result.objective == pytest.approx(length**2 / 100, rel=1e-3)


@pytest.mark.parametrize("seed", range(4))
def test_a_fixed_grid_names_what_it_breaks(seed):
    generator = np.random.default_rng(seed)
    place = 4 * generator.integers(5, 45) + generator.uniform(1, 3)
    width = 10 ** generator.uniform(-3, -0.1)
    wall = f"((x - {place}) / {width})^2 + (y / 30)^2"
    spelling = [f"{wall} >= 1", f"1 - ({wall}) <= 0"][seed % 2]
    result = converged(solve_text(f"{ROUTE}require {spelling}", segments=50))
    (broken,) = result.verification["broken"]
    assert len(result.time) == 51
    assert (broken["line"], broken["amount"]) == (10, pytest.approx(1, rel=0.02))
    assert broken["time"] == pytest.approx(place / 2, abs=width)
    assert "on this grid" in result.message
    assert "line 10" in result.message
    assert "verified" not in result.message + " ".join(result.warnings)


def test_a_range_is_reported_in_the_users_unit():
    result = converged(solve_case("battery", segments=50))
    (broken,) = result.verification["broken"]
    charge = densely(result)["E"]
    assert (broken["text"], broken["unit"]) == ("the range of E", "MWh")
    assert broken["amount"] == pytest.approx(max(-charge.min(), charge.max() - 100), rel=0.02)


def test_an_equality_is_searched_too():
    text = """
        time t from 0 to 1
        state p[2]
        control u[2]
        p' = u
        initial p = 0
        require norm(u) = 1
        maximize integral(dot(u, (cos(12 * t), sin(12 * t))))
        guess u = (cos(12 * t), sin(12 * t))
    """
    (broken,) = solve_text(text, segments=20).verification["broken"]
    assert broken["amount"] == pytest.approx(1 - math.cos(0.3), rel=0.02)
    result = verified(solve_text(text))
    assert np.linalg.norm(densely(result)["u"], axis=1).min() >= 1 - 1e-3


def test_a_narrow_limit_in_time_is_met():
    text = """
        time t from 0 to 100
        state x
        control u
        x' = u
        initial x = 1
        final x = 1
        require x >= 5 * exp(-((t - 37.3) / 0.01)^2)
        minimize integral(u^2 + 1)
    """
    assert verified(solve_text(text)).objective == pytest.approx(100 + 16 / 37.3 + 16 / 62.7, 1e-3)


def test_a_slow_zone_is_not_leapt():
    text = """
        free tf in 1 .. 500
        time t from 0 to tf
        state x, v
        control a in -2 .. 2
        x' = v
        v' = a
        initial (x, v) = 0
        final (x, v) = (3000, 0)
        require v <= 30 - 20 * exp(-((x - 1510) / 5)^2)
        minimize tf
    """
    assert verified(solve_text(text)).objective == pytest.approx(115 + 20 / 3, rel=1e-3)


def test_the_limit_of_segments_is_owned_up_to(monkeypatch):
    few = AdaptationSettings(most_segments=55)
    monkeypatch.setattr("quscp_dsl.engine.mesh.budget.ADAPTATION", few)
    result = converged(solve_case("battery"))
    assert len(result.time) <= 56
    assert "on this grid" in result.message
    assert "verified" not in result.message
    assert "refinement stopped" in result.warnings[0]


@pytest.mark.parametrize("name", ["orbit_raising", "goddard", "cart_pole", "minimum_time"])
def test_a_model_that_is_good_on_50_segments_keeps_them(name):
    result = verified(solve_named(name))
    assert len(result.time) == 51
    assert not any("estimate" in row["stage"] for row in result.history)


@pytest.mark.parametrize(
    ("name", "optimum"),
    [("minimum_time", 2), ("hypersensitive", 1.6730940), ("least_fuel", 3 - math.sqrt(5))],
)
def test_the_estimate_bounds_the_objectives_error(name, optimum):
    result = verified(solve_named(name))
    error = abs(result.objective / optimum - 1)
    assert error <= 1e-3
    assert error <= 1.2 * result.verification["objective_error"]


def test_only_local_samplers_are_refined_unasked():
    refined = verified(solve_case("moving_obstacle", backend="qup"))
    assert refined.outputs["J"] == pytest.approx(60.267, abs=0.02)
    own = "dwave.samplers:SimulatedAnnealingSampler"
    assert most_segments(resolve_options({"backend": "dimod", "sampler": own})) == 0
    assert most_segments(resolve_options({"backend": "hybrid"})) == 0
    assert most_segments(resolve_options({"backend": "qpu", "tolerance": 1e-3})) > 0
    assert most_segments(resolve_options({"method": "published"})) == 0


@pytest.mark.parametrize("iterations", [4, 7])
def test_refinement_resumes(iterations):
    part = solve_case("battery", max_iterations=iterations)
    assert part.status == "limit"
    result = verified(solve_case("battery", resume=part))
    assert result.outputs["profit"] == pytest.approx(176_416, rel=1e-3)
