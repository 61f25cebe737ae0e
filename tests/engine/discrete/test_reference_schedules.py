"""The shipped models and some larger problems, against values from tree search and Bonmin."""

import numpy as np
import pytest
from support.schedules import FISHING, SAMPLED, obeys, runs, schedule_of
from support.solving import ROOT, converged, solve_named, solve_text


def problem(name):
    return (ROOT / "benchmarks" / "discrete_problems" / f"{name}.ocp").read_text()


def test_fishing():
    result = converged(solve_named("fishing", **SAMPLED))
    assert result.objective == pytest.approx(1.3490032, rel=1e-6)
    assert result.outputs["changes"] == len(runs(schedule_of(result, "fleet"))) - 1 == 8
    assert "better schedule may exist" in result.message
    assert "optim" not in result.message
    assert "annealing" in result.data["solver"] and not result.qubo["quantum"]


def test_earth_mars_with_an_engine_that_is_on_or_off():
    result = converged(solve_named("earth_mars_on_off", backend="hybrid", local=True))
    assert runs(schedule_of(result, "T")) == [(0.2, 8), (0, 32), (0.2, 8)]
    assert result.outputs["propellant"] == pytest.approx(80 * 86400 * 0.2 / (1500 * 9.80665))
    assert result.discrete["relaxed"] == pytest.approx(90.720, abs=1e-3)
    assert "Clarabel" in result.data["solver"]


@pytest.mark.parametrize(("name", "best"), [("egerstedt", 1.0010538), ("cart", 1.386078)])
def test_limits_along_the_path(name, best):
    result = converged(solve_text(problem(name), segments=40, **SAMPLED))
    assert result.objective == pytest.approx(best, rel=1e-3)


def test_unstable_dynamics_over_a_long_span_stay_near_their_target():
    text = problem("unstable").partition("minimize")[0] + "minimize integral((x - 0.7)^2)"
    result = converged(solve_text(text, params={"n": 70}, segments=70, **SAMPLED))
    assert np.abs(result.states["x"][5:] - 0.7).max() < 0.15
    assert obeys(schedule_of(result), least={1: 3})


def test_the_random_sampler_ends_clearly_worse():
    text, options = FISHING + "require dwell(w) >= 0.8", {"segments": 60}
    assert solve_text(text, **options, **SAMPLED).objective == pytest.approx(1.3869937, rel=1e-6)
    random = solve_text(text, backend="dimod", sampler="dwave.samplers:RandomSampler", **options)
    assert random.objective > 1.1 * 1.3869937


@pytest.mark.parametrize(
    "options", [{"backend": "neal", "capacity": 14}, {"backend": "qpu", "noise": 0.01}]
)
def test_a_small_device_gets_small_qubos(options):
    result = solve_text(FISHING + "require switches(w) <= 4", segments=60, local=True, **options)
    assert 0 < result.qubo["binaries"] <= options.get("capacity", 20)
    assert obeys(schedule_of(converged(result)), switches=4)
    assert result.objective < 1.01 * 1.3536457
