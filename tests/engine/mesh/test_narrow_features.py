"""Nothing in time or in a state is stepped over, by either integrator."""

import math
from pathlib import Path

import numpy as np
import pytest
from scipy.integrate import quad
from support.solving import converged, solve_text

import quscp_dsl as quscp

# Each has an area of `w`, to a part in ten thousand.
PULSES = {
    "tanh": "(tanh((t - c) / (w / 100)) - tanh((t - c - w) / (w / 100))) / 2",
    "bell": "exp(-((t - c) / w)^2) / sqrt(pi)",
    "triangle": "max(0, 1 - abs(t - c) / w)",
    "parabola": "0.75 * max(0, 1 - ((t - c) / w)^2)",
    "ramps": "clip((t - c) / (w / 100), 0, 1) - clip((t - c - w) / (w / 100), 0, 1)",
    "lorentz": "1 / (1 + ((t - c) / w)^2) / pi",
    "sigmoids": "1 / (1 + exp((c - t) / (w / 30))) / (1 + exp((t - c - w) / (w / 30)))",
}


def inflow(pulse, end="100", seed=0):
    generator = np.random.default_rng(seed)
    return f"""
        param c = {generator.uniform(10, 40)}
        param w = {10 ** generator.uniform(-4, -3)}
        time t from 0 to {end}
        state x
        control u
        x' = ({PULSES[pulse]}) / w - u
        initial x = 0
        final x = 0
        output total = integral(u)
    """


def test_six_hours_of_inflow_in_a_year():
    result = converged(quscp.solve(quscp.load(Path(__file__).parent / "cases/short_inflow.ocp")))
    assert result.outputs["total"] == pytest.approx(60, abs=1e-4)
    assert len(result.time) == 51
    assert result.at(100.25)["V"] - result.at(99.99)["V"] == pytest.approx(60, abs=0.2)


@pytest.mark.parametrize(("seed", "pulse"), list(enumerate(PULSES)))
def test_a_pulse_of_any_form(seed, pulse):
    result = converged(solve_text(inflow(pulse, seed=seed) + "minimize integral(u^2)", segments=7))
    assert result.outputs["total"] == pytest.approx(1, rel=1e-4)


@pytest.mark.parametrize("pulse", ["bell", "triangle", "ramps"])
def test_a_pulse_in_a_free_span(pulse):
    more = "free tf in 45 .. 200\n        minimize integral(u^2) + tf / 3600"
    result = converged(solve_text(inflow(pulse, "tf") + more, segments=7))
    assert result.outputs["total"] == pytest.approx(1, rel=1e-4)
    assert result.time[-1] == pytest.approx(60, rel=1e-3)


@pytest.mark.parametrize("pulse", PULSES)
def test_the_verifier_sees_what_the_solver_steps_over(pulse, monkeypatch):
    monkeypatch.setattr("quscp_dsl.integrators.factory.make_guard", lambda *_: None)
    text = inflow(pulse).replace("final x = 0", "final x = 1") + "minimize integral(u^2)"
    result = solve_text(text, segments=7, max_iterations=20)
    if result.status == "converged":  # error control may come upon a pulse with long tails
        assert result.outputs["total"] == pytest.approx(0, abs=1e-4)
    assert result.status != "converged" or pulse == "lorentz"


def test_a_tank_does_not_overflow_in_a_short_inflow():
    text = (Path(__file__).parent / "cases/short_inflow.ocp").read_text()
    result = converged(solve_text(text + "require V <= 130"))
    assert result.at(100.251)["V"] == pytest.approx(130, rel=1e-3)
    assert "verified" in result.message


def test_a_thin_band_of_drag():
    text = """
        time t from 0 to 10
        state x, v
        x' = v
        v' = -200 * exp(-((x - 43.3) / 0.005)^2) * v
        initial (x, v) = (0, 10)
        output speed = final(v)
    """
    result = converged(solve_text(text, segments=10))
    assert result.outputs["speed"] == pytest.approx(10 - math.sqrt(math.pi), rel=1e-7)


def test_the_grid_follows_a_spike_in_the_cost():
    text = """
        time t from 0 to 100
        state x
        control u
        x' = u
        initial x = 0
        minimize integral(u^2 + 0.01 - 20 * exp(-((t - 37.3) / 0.01)^2) * u)
    """
    gain = quad(lambda t: (10 * math.exp(-((t / 0.01) ** 2))) ** 2, -0.1, 0.1)[0]
    assert converged(solve_text(text)).objective == pytest.approx(1 - gain, rel=1e-3)
