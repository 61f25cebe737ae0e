"""Multipliers that are not unique, against closed forms."""

import pytest
from support.solving import converged, solve_named, solve_text

# x(1) = ∫u, and the cost is ∫u²/2 - 2 x(1): u wants to be 2.
PUSH = """
time t from 0 to 1
state x
control u
x' = u
initial x = 0
minimize integral(u^2 / 2) - 2 * final(x)
option segments = 5
"""


def multipliers(lines, **options):
    return converged(solve_text(PUSH + lines, **options)).data["multipliers"]


def test_a_unique_multiplier_is_not_marked():
    found = multipliers("require cap: final(x) <= 1.5")["cap"]
    assert found["value"] == pytest.approx(-0.5, abs=1e-5)
    assert "unique" not in found


def test_a_condition_stated_twice_shares_its_multiplier():
    found = multipliers("require one: final(x) <= 1.5\nrequire two: final(x) <= 1.5")
    for name in ("one", "two"):
        assert found[name]["value"] == pytest.approx(-0.25, abs=1e-5)
        assert found[name]["unique"] is False


def test_a_limit_that_repeats_a_bound_gains_nothing_when_it_is_raised():
    text = PUSH.replace("control u", "control u in -9 .. 1") + "require cap: 2 * u <= 2"
    found = converged(solve_text(text)).data["multipliers"]["cap"]
    assert list(found["values"]) == [0.0] * 6
    assert found["unique"] is False


def test_a_limit_that_is_met_at_a_fixed_start_leaves_the_costate_alone():
    result = converged(solve_text(PUSH + "require x >= 0"))
    assert result.data["costates"]["x"]["values"] == pytest.approx([-2] * 6, abs=1e-5)


@pytest.mark.parametrize("backend", ["clarabel", "ipopt"])
def test_a_cone_whose_apex_is_the_fixed_landing_point(backend):
    if backend == "ipopt":
        pytest.importorskip("casadi")
    result = converged(solve_named("powered_descent", segments=16, backend=backend))
    found = result.data["multipliers"]
    assert found["glide_slope"]["values"][-1] == 0
    assert max(map(abs, found["glide_slope"]["values"])) < 1
    assert found["glide_slope"]["unique"] is False
    assert "unique" not in found["engine"]
