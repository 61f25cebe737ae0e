"""A powered flyby between two given velocities, against the two hyperbolas worked out apart."""

import numpy as np
import pytest
from scipy.optimize import brentq
from support.language import assert_fault
from support.solving import converged, solve_text

from quscp_dsl.language.ephemeris.de421 import gm

MU, ARRIVAL = gm("venus") / 1e9, 6.0
MODEL = """
param turn = 40 [deg]
param leaving = 7 [km/s]
param radius = 6400 [km]
free burn [km/s]
time t [day] from date("2030-01-01")
state v[3] [km/s]
v' = 0
phase before for 1
  final v = velocity("venus", t) + (6, 0, 0) [km/s]
end
phase after for 1
  jump v by flyby("venus", radius, burn)
  let relative = initial(v - velocity("venus", t))
end
option segments = 2
"""
GIVEN = MODEL + "require after.relative = leaving * (cos(turn), sin(turn), 0)\n"


def passage(turn, leaving):
    """The periapsis in km, and the impulse in km/s."""

    def turn_at(radius):
        return sum(np.arcsin(1 / (1 + radius * it**2 / MU)) for it in (ARRIVAL, leaving))

    radius = brentq(lambda it: turn_at(it) - np.radians(turn), 1, 1e9)
    return radius, abs(np.diff(np.sqrt(np.square([ARRIVAL, leaving]) + 2 * MU / radius))[0])


@pytest.mark.parametrize("goal", ["minimize burn", ""])
def test_the_burn_is_the_impulse_at_periapsis(goal):
    for turn, leaving in ((40, 7), (5, 4.5), (60, 6)):
        params = {"turn": turn, "leaving": leaving}
        result = converged(solve_text(GIVEN + goal, params=params))
        radius, impulse = passage(turn, leaving)
        (flyby,) = result.flybys
        assert result.free["burn"] == pytest.approx(impulse, abs=1e-6)
        assert flyby["burn"] == pytest.approx(impulse, abs=1e-6)
        assert flyby["periapsis"] == pytest.approx(radius, rel=1e-6)


def test_the_sharpest_turn_is_at_the_least_periapsis():
    lines = "require norm(after.relative) = leaving\nrequire after.relative[2] = 0\n"
    lines += 'minimize after.relative[0]\nguess after.v = velocity("venus", t) + (5, 5, 0) [km/s]'
    (flyby,) = converged(solve_text(MODEL + lines)).flybys
    assert passage(flyby["turn"], 7)[0] == pytest.approx(6400, rel=1e-5)


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("radius, burn)", "radius, §leaving)", "expected a free variable"),
        ("radius, burn)", "radius, §b)\nfree b [km]", "unit mismatch: a burn"),
        ("option", 'phase c\njump v by flyby("venus", 0, §burn)\nend\noption', "already the burn"),
    ],
)
def test_faults(old, new, words):
    assert_fault(MODEL.replace(old, new), words)
