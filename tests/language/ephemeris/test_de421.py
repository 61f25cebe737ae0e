"""The ephemeris, against check values, jplephem's own sums and finite differences."""

import pickle

import de421
import numpy as np
import pytest
import sympy
from jplephem.ephem import Ephemeris

from quscp_dsl.core.dates import DAY, parse_date
from quscp_dsl.kernels.codegen import make_kernel
from quscp_dsl.kernels.function import Function
from quscp_dsl.language.ephemeris.de421 import (
    BODIES,
    SPAN,
    TO_ECLIPTIC,
    body_named,
    body_state,
    check_date,
    coordinate,
    gm,
)
from quscp_dsl.language.ephemeris.lookups import position, velocity

CHECKS = {  # at 2030-01-01, in km and km/s
    "emb": (-26010823.5, 144786296.6, -9718.3, -29.803946, -5.378312, 0.000520),
    "earth": (-26008477.5, 144790048.9, -9532.3, -29.815052, -5.371452, -0.000557),
    "venus": (-12841486.1, 106814950.7, 2209453.6, -34.889586, -4.370363, 1.953012),
    "mars": (191279141.4, -77980589.4, -6323760.3, 10.066895, 24.509014, 0.266885),
}
TIMES = np.random.default_rng(0).uniform(*SPAN, 200)


@pytest.mark.parametrize("body", CHECKS)
def test_check_values(body):
    moment = parse_date("2030-01-01")
    assert body_state(body, moment) / 1e3 == pytest.approx(CHECKS[body][:3], abs=0.06)
    assert body_state(body, moment, 1) / 1e3 == pytest.approx(CHECKS[body][3:], abs=6e-7)


@pytest.mark.parametrize("body", BODIES)
def test_every_body_agrees_with_jplephem_over_the_whole_span(body):
    source = Ephemeris(de421)
    assert tuple((end - 2451545) * DAY for end in (source.jalpha, source.jomega)) == SPAN

    def state(name):
        return np.array(source.position_and_velocity(name, 2451545.0, TIMES / DAY))

    wanted = state("earthmoon" if body in ("earth", "emb", "moon") else body) - state("sun")
    wanted += {"earth": -source.earth_share, "moon": source.moon_share}.get(body, 0) * state("moon")
    place, speed = 1e3 * TO_ECLIPTIC @ wanted
    assert body_state(body, TIMES) == pytest.approx(place.T, abs=0.1)
    assert body_state(body, TIMES, 1) == pytest.approx(speed.T / DAY, abs=1e-6)


def test_gravitational_parameters():
    published = {"sun": 1.32712440e11, "venus": 324858.592, "earth": 398600.436, "moon": 4902.8001}
    published |= {"emb": 403503.236, "mars": 42828.375, "jupiter": 126712765, "neptune": 6836535}
    assert {body: gm(body) / 1e9 for body in published} == pytest.approx(published, rel=1e-7)


def test_kernels_differentiate_it_and_are_pickled_without_its_numbers():
    time = sympy.Symbol("t", real=True)
    rows = [it(time) for it in (*position("moon"), *velocity("moon"))]
    assert pickle.loads(pickle.dumps(rows)) == rows
    assert rows[0].diff(time) == rows[3]
    stored = pickle.dumps(make_kernel(rows, [time], [], sympy.Dummy()))
    assert len(stored) < 10_000
    function, at = Function(pickle.loads(stored), np.zeros(0)), TIMES[None]
    slopes = (function.value(at + 30) - function.value(at - 30)) / 60
    assert function.jacobian(at) == pytest.approx(slopes, rel=1e-5, abs=1e-8)
    bends = (function.jacobian(at + 30) - function.jacobian(at - 30))[3] / 60
    weights = np.eye(6)[3][:, None] + 0 * at
    assert function.hessian(at, 0.0, weights)[0] == pytest.approx(bends, abs=1e-14)


def test_bounds_enclose_it():
    curve = coordinate("earth", 1, 0)
    starts = TIMES[:20] / 2
    ends = starts + np.geomspace(1, 400 * DAY, 20)
    least, most = curve.bounds(starts, ends)
    values = curve(np.linspace(starts, ends, 500))
    assert (least <= values + 0.1).all() and (values <= most + 0.1).all()
    assert (most - least < 2 * np.ptp(values, axis=0)).all()


def test_there_is_no_value_outside_the_span():
    for moment in (SPAN[0] - 1, SPAN[1], 1e30):
        assert np.isnan([body_state("mars", moment, order) for order in range(3)]).all()
        with pytest.raises(ValueError, match="covers 1899-12-04 to 2200-02-01"):
            check_date(moment)


def test_names():
    assert body_named("Mars") == "mars"
    with pytest.raises(ValueError, match="did you mean 'venus'"):
        body_named("venu")
    with pytest.raises(ValueError, match="it has sun, mercury"):
        body_named("67P")
