"""Problems that are far from their guess, have none, or span many orders of magnitude."""

import math

import numpy as np
import pytest
from support.solving import converged, model_path, solve_named, solve_text

from quscp_dsl.core.status import Status, Stop, StopRule
from quscp_dsl.engine.sqp.rule import SqpRule

pytestmark = pytest.mark.filterwarnings("ignore::quscp_dsl.QuscpWarning")

# The objective, its tolerance, and three times the iterations that Ipopt needs, where it solves it.
CASES = {
    "least_time": (1 + math.sqrt(10), 0.005, 30),
    "least_time_limited": (2 + math.sqrt(12), 0.005, 30),
    "epidemic": (393_200, 3000, 60),
    "one_peak": (188.26, 0.19, 132),
    "dynamic_soaring": (0.06358696, 6.4e-5, 147),
    "load_following": (0.76248, 0.003, 60),
    "savings": (0.095241, 2e-5, 45),
}


@pytest.mark.parametrize("name", CASES)
def test_a_case_reaches_its_value_in_few_iterations(name):
    value, tolerance, iterations = CASES[name]
    fixed = {} if "option segments" in model_path(name).read_text() else {"segments": 50}
    result = converged(solve_named(name, **fixed))
    assert result.objective == pytest.approx(value, abs=tolerance)
    assert result.iterations <= iterations


def test_the_bioreactor_reaches_at_least_ipopts_optimum():
    # Collocation with Ipopt finds 6.7676 from a plain guess, and 6.802 from this answer.
    result = converged(solve_named("bioreactor"))
    assert 6.7676 - 0.0068 < result.objective < 6.802 + 0.0068
    assert result.iterations <= 3 * 51


@pytest.mark.parametrize("segments", [10, 16, 30, 39])
def test_a_free_time_does_not_collapse_on_any_grid(segments):
    result = converged(solve_named("particle", segments=segments))
    assert result.objective == pytest.approx(7.8113, rel=2e-3)


@pytest.mark.parametrize("limits", ["0 .. inf", "0 .. 20", "0.1 .. 100"])
def test_least_time_from_random_starts(limits):
    text = model_path("least_time").read_text().replace("0 .. inf", limits)
    text = text.replace("= (2, 1)", "= start") + "param start = (2, 1)\n"
    random = np.random.default_rng(len(limits))
    for _ in range(6):
        q, v, segments = random.uniform(-5, 5), random.uniform(-3, 3), int(random.integers(10, 60))
        side = np.sign(q + v * abs(v) / 2)
        best = side * v + 2 * math.sqrt(side * q + v**2 / 2)
        result = converged(solve_text(text, params={"start": [q, v]}, segments=segments))
        assert best - 1e-6 < result.objective < best * (1 + 0.2 / segments)


def test_a_span_of_several_periods_is_found():
    # Each half period takes 2 off the amplitude, so 7 needs between three and four of them.
    assert 3 * math.pi < converged(solve_named("oscillator", segments=50)).objective < 4 * math.pi


def test_a_run_that_held_a_feasible_point_does_not_end_infeasible(monkeypatch):
    def infeasible_at_the_end(rule, linearisation):
        return stop(rule, linearisation) and Stop(Status.INFEASIBLE, StopRule.LEAST_VIOLATION)

    stop = SqpRule.stop
    monkeypatch.setattr(SqpRule, "stop", infeasible_at_the_end)
    result = solve_named("bryson_denham", segments=10)
    assert (result.status, result.stop_rule) == ("stalled", "no_progress")
    assert result.violation <= 1e-8
    assert "is feasible" in result.message


def test_a_miss_within_the_rounding_of_a_number_names_it():
    result = solve_named("rounded_quaternion", segments=8)
    assert result.status == "infeasible"
    assert "rounding of 0.7071 (line 8)" in result.message


def test_a_larger_miss_is_not_put_down_to_rounding():
    text = (
        "time t from 0 to 1\nstate x\ncontrol u in -1 .. 1\nx' = u\ninitial x = 0\nfinal x = 1.012"
    )
    result = solve_text(text, segments=8)
    assert result.status == "infeasible"
    assert "rounding" not in result.message


@pytest.mark.parametrize(
    ("name", "optimum", "tolerance"),
    [
        ("growth_smooth", 24, 1e-6),
        ("decay", 90, 1e-6),
        ("large_offset", 12, 1e-4),
        ("growth_e24", math.exp(23), 0.02),  # the switch takes a segment
    ],
)
def test_many_orders_of_magnitude(name, optimum, tolerance):
    result = converged(solve_named(name, segments=96 if name == "growth_e24" else 24))
    assert result.objective == pytest.approx(optimum, rel=tolerance)


@pytest.mark.parametrize(
    ("dynamics", "phase", "period"),
    [
        ("x' = y\ny' = (1 - x^2) * y - x", "initial y = 0\ninitial x >= 0.5", 6.6632869),
        ("x' = 1 + x^2 * y - 4 * x\ny' = 3 * x - x^2 * y", "initial x = 2", 7.1569199),
    ],
    ids=["van der Pol", "Brusselator"],
)
def test_a_limit_cycle_needs_no_guess(dynamics, phase, period):
    head = "free T in 2 .. 12\ntime t from 0 to T\nstate x, y\nrequire initial(x, y) = final(x, y)"
    result = converged(solve_text(f"{head}\n{dynamics}\n{phase}", segments=30))
    assert result.free["T"] == pytest.approx(period, rel=1e-6)


@pytest.mark.parametrize(
    ("name", "radius", "duration"),
    [("spiral_energy", 2.5, 100), ("spiral_cartesian", 2, 50), ("spiral_rendezvous", 1.5, 35)],
)
def test_a_transfer_of_many_revolutions_needs_no_guess(name, radius, duration):
    # A slow spiral spends the difference of the circular speeds, evenly over the time.
    spiral = (1 - radius**-0.5) ** 2 / duration
    result = converged(solve_named(name, segments=60))
    assert spiral < result.objective < 1.1 * spiral


def test_a_fed_batch_reactor_needs_no_guess():
    # Collocation with Ipopt, started from this answer, gives 32.57.
    assert converged(solve_named("park_ramirez", segments=50)).objective == pytest.approx(
        32.57, 0.002
    )


def test_an_optimum_at_zero_is_not_rescaled_for_ever():
    result = converged(
        solve_text(
            "time t from 0 to 9\nstate x\ncontrol u\nx' = u\ninitial x = 0\nfinal x = 0\n"
            "require x >= 0\nminimize integral(u^2)",
            segments=20,
        )
    )
    assert result.objective == pytest.approx(0, abs=1e-12)
    assert result.iterations < 20


@pytest.mark.parametrize("segments", [20, 50])
def test_an_optimum_on_the_corner_of_a_saturation(segments):
    text = "time t from 0 to 1\nstate x\ncontrol u\nx'' = clip(u, -5, 5)\nminimize integral(u^2)\n"
    result = solve_text(text + "initial (x, x') = 0\nfinal (x, x') = (1, 0)", segments=segments)
    # The control is 5 until sqrt(0.15) before the middle, and then falls linearly.
    assert converged(result).objective == pytest.approx(25 - 100 / 3 * 0.15**0.5, rel=1e-4)
    assert result.iterations < 70
