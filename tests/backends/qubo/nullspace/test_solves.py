"""Whole solves on samplers, against CasADi's optima and against Clarabel on the same grid."""

import pytest
from support.solving import ROOT, converged, solve_named

from quscp_dsl.backends.qubo.builders import matrix, pyqubo

SLOW = {"climb", "landing_6dof", "delta_iii", "venus_flyby", "sample_return", "gto_geo"}
DISCRETE = {"fishing", "earth_mars_on_off"}  # their QUBOs are of schedules, not of steps
SHIPPED = sorted({path.stem for path in (ROOT / "models").glob("*.ocp")} - SLOW - DISCRETE)
OTHER_KINDS = ["unstable", "periodic", "obstacle", "least_fuel", "minimum_time", "energy_budget"]


def propellant(segments, **options):
    result = converged(solve_named("earth_mars", segments=segments, **options))
    return result.outputs["propellant"], result.qubo


@pytest.mark.parametrize(("segments", "optimum"), [(4, 100.380), (6, 96.549), (8, 93.016)])
def test_earth_mars_takes_few_calls_and_few_binaries(segments, optimum):
    used, qubo = propellant(segments, backend="hybrid")
    assert used == pytest.approx(optimum, abs=0.01)
    assert 0 < qubo["calls"] <= 50
    assert qubo["binaries"] <= 66


def is_far_from_the_optimum(result):
    """Any unfinished run has some violation, so the test is of kilograms and of a gross one."""
    return abs(result.outputs["propellant"] - 91.711) > 0.5 or result.violation > 1e-3


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("backend", ["hybrid", "neal"])
def test_the_sampler_does_the_optimising(backend, seed):
    """With a budget that stops a real sampler early, it is near the optimum and chance is not."""
    options = {"segments": 10, "builder": "matrix", "seed": seed}
    used, qubo = propellant(backend=backend, **options)
    assert used == pytest.approx(91.711, abs=0.01)
    assert qubo["binaries"] <= 66
    options["max_calls"] = qubo["calls"] - 1
    early = solve_named("earth_mars", backend=backend, **options)
    control = solve_named(
        "earth_mars", backend="dimod", sampler="dwave.samplers:RandomSampler", **options
    )
    assert early.qubo["calls"] == control.qubo["calls"] == options["max_calls"]
    assert not is_far_from_the_optimum(early)
    assert is_far_from_the_optimum(control)


@pytest.mark.skipif(not pyqubo.is_installed(), reason="needs PyQUBO")
def test_a_default_solve_builds_every_qubo_with_pyqubo(monkeypatch):
    monkeypatch.setattr(matrix, "build", lambda *_: pytest.fail("a QUBO was built by hand"))
    used, qubo = propellant(10, backend="hybrid")
    assert used == pytest.approx(91.711, abs=0.01)
    assert qubo["builder"] == "pyqubo"
    assert qubo["calls"] > 0


@pytest.mark.parametrize(
    ("segments", "noise", "optimum"), [(4, 0.0, 100.380), (10, 0.01, 91.711), (10, 0.05, 91.711)]
)
def test_a_noisy_chip_reaches_the_optimum(segments, noise, optimum):
    used, qubo = propellant(segments, backend="qpu", noise=noise, builder="matrix")
    assert used == pytest.approx(optimum, abs=0.1)
    assert qubo["qubits"] > qubo["binaries"]


def test_a_grid_larger_than_the_device_is_split():
    used, qubo = propellant(40, backend="neal", capacity=30, builder="matrix")
    assert used == pytest.approx(90.782, abs=0.01)
    assert qubo["binaries"] <= 30


def test_qup_solves_without_a_sampler():
    used, qubo = propellant(10, backend="qup")
    assert used == pytest.approx(91.711, abs=0.005)
    assert qubo is None


@pytest.mark.parametrize("name", SHIPPED + OTHER_KINDS)
def test_annealing_agrees_with_clarabel(name):
    exact = converged(solve_named(name, segments=16))
    sampled = converged(solve_named(name, segments=16, backend="neal", builder="matrix"))
    assert sampled.objective == pytest.approx(exact.objective, rel=1e-3)


def test_the_seed_decides_the_run():
    first, again, other = (
        propellant(6, backend="neal", builder="matrix", seed=seed)[0] for seed in (1, 1, 2)
    )
    assert first == again != other


def test_an_impossible_transfer_is_called_infeasible():
    result = solve_named("earth_mars", backend="neal", builder="matrix", params={"tof": 150})
    assert result.status == "infeasible"
