"""Models with phases against closed forms. None has a guess."""

import math

import numpy as np
import pytest
from scipy.optimize import brentq, minimize_scalar
from support.solving import converged, solve_text

CART = """
time t from 0
state x, v
x' = v
v' = u
initial (x, v) = (0, 0)
"""


def verified(text, **options):
    result = converged(solve_text(text, **options))
    assert not result.warnings
    return result


@pytest.mark.parametrize("seed", range(3))
def test_a_ball_bounces(seed):
    height, bounce = np.random.default_rng(seed).uniform([1, 0.4], [50, 0.9]).tolist()
    flights = "".join(
        f"phase flight{k} for 0.2 .. 100\n jump v = -bounce * v\n final h = 0\nend\n"
        for k in (1, 2)
    )
    result = verified(f"""
param bounce = {bounce}
time t [s] from 0
state h [m]
state v [m/s]
h' = v
v' = -9.81 [m/s^2]
initial (h, v) = ({height}, 0)
phase fall for 0.01 .. 100
  final h = 0
end
{flights}""")
    fall = math.sqrt(2 * height / 9.81)
    durations = [phase["duration"] for phase in result.phases.values()]
    assert durations == pytest.approx([fall, 2 * bounce * fall, 2 * bounce**2 * fall], rel=1e-7)


@pytest.mark.parametrize("seed", range(3))
def test_a_rocket_drops_its_first_stage(seed):
    first, second, dropped = np.random.default_rng(seed).uniform([300, 30, 20], [600, 80, 60])
    start = first + dropped + second + 40
    result = verified(f"""
time t [s] from 0
state h [m]
state v [m/s]
state m [kg]
h' = v
v' = T / m - 9.81 [m/s^2]
m' = -T / 2500 [m/s]
initial (h, v, m) = (0, 0, {start})
phase lower for 1 .. 300
  control T [kN] in 8 .. 20
  final m = {start - first}
end
phase upper for 1 .. 300
  control T [kN] in 1 .. 3
  jump m = m - {dropped} [kg]
  final m = 40
end
phase coast for 1 .. 2000
  let T = 0 [N]
  final v = 0
end
maximize final(h)
""")
    h = v = 0.0
    for mass, fuel, thrust in ((start, first, 20e3), (second + 40, second, 3e3)):
        time, gain = 2500 * fuel / thrust, 2500 * math.log(mass / (mass - fuel))
        h += v * time - 9.81 * time**2 / 2 + 2500 * time - gain * time * (mass - fuel) / fuel
        v += gain - 9.81 * time
    assert result.objective == pytest.approx(h + v**2 / (2 * 9.81), rel=2e-5)
    thrust = result.controls["T"]
    assert np.median(thrust[result.phases["lower"]["nodes"]]) == pytest.approx(20, rel=1e-3)
    assert np.median(thrust[result.phases["upper"]["nodes"]]) == pytest.approx(3, rel=1e-3)
    assert np.isnan(thrust[result.phases["coast"]["nodes"]]).all()


def test_phases_with_different_states():
    """Light takes the quickest way across two media, and then charges a battery."""
    result = verified("""
time t from 0
phase air
  state x, y
  control angle in -1.5 .. 1.5
  x' = cos(angle)
  y' = sin(angle)
  initial (x, y) = (0, 0)
  final x = 1
end
phase glass
  state x, y
  control angle in -1.5 .. 1.5
  x' = cos(angle) / 1.5
  y' = sin(angle) / 1.5
  final (x, y) = (2, 1)
end
phase charge
  state q
  jump q = y / 4
  q' = 1 - q
  final q = 0.5
end
minimize final(t)
""")
    best = minimize_scalar(lambda y: math.hypot(1, y) + 1.5 * math.hypot(1, 1 - y), (0, 1))
    assert result.objective == pytest.approx(best.fun + math.log(1.5), rel=1e-8)
    charging = result.phases["charge"]["nodes"]
    assert np.isnan(result.states["x"][charging]).all()
    assert np.isnan(result.costates["q"][: charging.start]).all()
    assert result.states["q"][charging.start] == pytest.approx(0.25)


def test_a_link_that_skips_a_phase():
    result = verified("""
time t from 0
state x
control u
x' = u
initial x = 0
phase a for 1
end
phase b for 2
end
phase c for 3
end
require gap: initial(c.x) + final(c.x) = final(a.x) + 6
minimize integral(u^2)
""")
    # The moves p, q and r cost p² + q²/2 + r²/3, and p + 2q + r = 6.
    assert result.objective == pytest.approx(36 / 12)
    assert result.multipliers["gap"] == pytest.approx(12 / 12)


def test_a_closed_lap():
    result = verified(
        """
time t from 0
state x
x' = u - x
phase heat for 1
  control u
  final x = 1
end
phase cool for 2
  let u = 0
end
require final(cool.x) = initial(heat.x)
minimize integral(u^2)
""",
        tolerance=1e-6,
    )
    assert result.states["x"][0] == pytest.approx(math.exp(-2))
    assert result.objective == pytest.approx(2 * (1 - math.exp(-3)) ** 2 / (1 - math.exp(-2)), 1e-6)


@pytest.mark.parametrize("least", [0, 0.25])
def test_a_phase_shrinks_to_its_least_duration(least):
    result = verified(f"""{CART}
phase push
  let u = 1
end
phase drift for {least} .. 5
  let u = 0
end
phase brake
  let u = -1
end
final (x, v) = (1, 0)
minimize final(t)
""")
    push = brentq(lambda time: time**2 + least * time - 1, 0, 2)
    assert result.phases["drift"]["duration"] == pytest.approx(least, abs=2e-3)
    assert result.objective == pytest.approx(2 * push + least, rel=1e-6)


def test_a_useless_phase_with_a_control_vanishes():
    result = verified(f"""{CART}
phase slow for 0 .. 3
  control u in -0.1 .. 0.1
end
phase fast for 0.5 .. 10
  control u in -20 .. 20
end
final (x, v) = (1, 0)
minimize final(t) + integral(u^2) / 36
""")
    assert result.objective == pytest.approx(4 / 3, rel=1e-5)


def test_a_freed_state_and_its_costate():
    result = verified("""
time t from 0
state x
control u
x' = u
initial x = 0
phase before for 1
end
phase after for 1
  jump x
end
final x = 3
minimize integral(u^2) + (initial(after.x) - final(before.x))^2
""")
    assert result.objective == pytest.approx(3)
    assert np.diff(result.states["x"])[result.phases["after"]["nodes"].start - 1] == pytest.approx(
        1
    )
    assert result.costates["x"] == pytest.approx(-2)


def test_a_costate_follows_a_nonlinear_jump():
    result = verified("""
time t from 0
state x
control u
x' = u
initial x = 1
phase before for 1
end
phase after for 1
  jump x = x^2
end
final x = 9
minimize integral(u^2)
""")
    x = minimize_scalar(lambda x: (x - 1) ** 2 + (9 - x**2) ** 2, (2, 4), tol=1e-12).x
    for phase, costate in (("before", -2 * (x - 1)), ("after", -2 * (9 - x**2))):
        assert result.costates["x"][result.phases[phase]["nodes"]] == pytest.approx(costate, 1e-5)
    assert result.at(1)["x"] == pytest.approx(x**2)
    assert result.at(0.5)["x"] == pytest.approx((1 + x) / 2)


def test_each_phase_keeps_its_own_limits():
    result = verified(
        """
time t from 0
control u in -1 .. 1
phase low for 2
  state x in -5 .. 0.5
  x' = u
  initial x = 0
end
phase high for 2
  state x in -5 .. 2
  x' = u
  require u <= 0.5
end
maximize final(x)
"""
    )
    assert result.objective == pytest.approx(1.5)


def test_a_row_may_be_undefined_in_other_phases():
    result = verified("""
time t from 0
state x
control u
x' = u
initial x = -1
phase rise for 1
  final x = 1
end
phase stay for 1
  require log(x) >= -1
end
minimize integral(u^2) + final(x) / 2
""")
    assert result.objective == pytest.approx(4 + 1 / 16 + 3 / 8)


@pytest.mark.parametrize("rise", [0.4, 1.7, 2.6])
def test_a_jump_in_time_passes_a_free_boundary(rise):
    """Fill at the rate 1 and then at 3, when the price rises at some time in either phase."""
    result = verified(f"""
time t from 0 to 3
state x
initial x = 0
phase slow
  let u = 1
end
phase fast
  let u = 3
end
x' = u
final x = 5.6
minimize integral(if(t < {rise}, 1, 2) * u)
""")
    early = min(rise, 1.7) + 3 * max(rise - 1.7, 0)
    assert result.objective == pytest.approx(early + 2 * (5.6 - early), rel=1e-6)


def test_samples_and_windows_are_in_real_time():
    result = verified(
        """
time t from 0 to 4
state x
control u in -1 .. 1
x' = u
initial x = 0
phase a for 0.5 .. 3.5
  final x = 1.25
end
phase b
end
require at(1, x) = 0.5
require u <= 0.25 during 3 .. 4
maximize final(x) - duration(a)
output later = at(3.5, x)
"""
    )
    assert result.phases["a"]["end"] == pytest.approx(1.75, abs=1e-5)
    assert result.objective == pytest.approx(2.75 - 1.75, abs=1e-5)
    assert result.outputs["later"] == pytest.approx(2.625, abs=1e-5)


def test_a_slope_limit_stops_at_a_boundary():
    result = verified("""
time t from 0
state x
control u
x' = u
initial x = 0
require -1 <= u' <= 1
phase a for 2
  initial u = 0
end
phase b for 0.5 .. 1
  final u = 0
end
maximize final(x)
""")
    assert result.objective == pytest.approx(2 + 0.5)


def test_the_last_value_of_a_held_control_is_that_of_its_last_segment():
    result = verified(
        """
time t from 0
state x
control u held
x' = u
initial x = 0
phase a for 1
  final u = 2
  option segments = 4
end
phase b for 1
  initial u = 3
  option segments = 2
end
minimize integral(u^2)
"""
    )
    assert [len(result.time[it["nodes"]]) for it in result.phases.values()] == [5, 3]
    assert result.objective == pytest.approx(4 / 4 + 9 / 2)


def test_a_norm_of_a_control_that_some_phases_lack():
    result = verified("""
time t from 0
state r[2], v[2]
r' = v
v' = a
initial (r, v) = (0, 0, 0, 0)
phase burn for 1
  control a[2]
  require norm(a) <= 2
end
phase coast for 3
  let a = (0, 0)
end
final r = (3, 4)
minimize integral(norm(a))
""")
    # A full burn of this length reaches 5.
    time = brentq(lambda time: 2 * time * (4 - time / 2) - 5, 0, 1)
    assert result.objective == pytest.approx(2 * time, rel=1e-3)
