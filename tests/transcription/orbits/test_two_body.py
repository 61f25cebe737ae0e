"""Kepler's and Lambert's problems and the shapes, against numerical integration and lamberthub."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from quscp_dsl.transcription.orbits import kepler
from quscp_dsl.transcription.orbits.lambert import arc_count, lambert
from quscp_dsl.transcription.orbits.shapes import shape

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")


def flown(position, velocity, duration, push=lambda t, r, v: 0.0):
    def rates(t, y):
        return np.append(y[3:], -y[:3] / np.linalg.norm(y[:3]) ** 3 + push(t, y[:3], y[3:]))

    start = np.append(position, velocity)
    return solve_ivp(rates, (0, duration), start, "DOP853", rtol=1e-10, atol=1e-10).y[:, -1]


def random_orbits(count, spread):
    draws = np.random.default_rng(1).normal(size=(2, 3, count))
    return np.eye(3)[:2, :, None] + spread * draws


# From (1, 0.1, 0), by `gooding1990` of lamberthub 1.0.0, which is another method than ours.
@pytest.mark.parametrize(
    ("end", "duration", "arc", "velocity"),
    [
        ((-0.9, 1.1, 0.2), 2.5, 0, (-0.14614619, 1.09829645, 0.18704388)),
        ((0.3, -1.4, 0.1), 6.0, 0, (-0.3360519, 1.01303811, -0.07319184)),
        ((2.0, 3.0, 0.5), 0.9, 0, (1.2818711, 3.30532538, 0.56734612)),
        ((-0.9, 1.1, 0.2), 14.0, 2, (-0.21968344, 1.1152069, 0.19112189)),
        ((-0.9, 1.1, 0.2), 14.0, 1, (0.42054217, 0.98462348, 0.158415)),
        ((0.3, -1.4, 0.1), 30.0, 6, (-0.91794282, 0.61166166, -0.04919272)),
        ((0.3, -1.4, 0.1), 30.0, 5, (-0.33979782, 1.00978721, -0.0729907)),
    ],
)
def test_lambert_arcs_agree_with_lamberthub(end, duration, arc, velocity):
    start, end = np.array([[1.0, 0.1, 0.0], end])[:, :, None]
    found = lambert(start, end, np.array([duration]), np.array([arc]))[0]
    assert found[:, 0] == pytest.approx(velocity, abs=1e-6)


def test_every_arc_that_is_returned_arrives_and_only_the_last_pair_may_be_missing():
    generator = np.random.default_rng(0)
    start, end = generator.normal(size=(2, 3, 2000))
    duration = 10 ** generator.uniform(-0.7, 1.7, 2000)
    counts = arc_count(start, end, duration)
    arcs = (generator.random(2000) * counts).astype(int)
    leaving, arriving = lambert(start, end, duration, arcs)
    exists = np.isfinite(leaving[0])
    assert exists[(arcs == 0) | (arcs < counts - 2)].all()
    assert (kepler.cross(start, leaving)[2, exists] > 0).all()
    reached = np.vstack(kepler.coasted(start, leaving, duration))
    assert np.abs(reached - np.vstack([end, arriving]))[:, exists].max() < 1e-3


def test_a_coast_on_any_conic_agrees_with_integration():
    positions, velocities = random_orbits(8, 0.25)
    velocities[:, :2] *= 2  # hyperbolas
    durations = np.array([5.0, -3.0, 20.0, -9.0, 1e-4, 0.0, 7.0, 2.0])
    reached = np.vstack(kepler.coasted(positions, velocities, durations)).T
    for own, *start in zip(reached, positions.T, velocities.T, durations, strict=True):
        assert own == pytest.approx(flown(*start), abs=1e-6)


def test_elements_give_the_state_back_and_their_rates_match_finite_differences():
    position, velocity = random_orbits(20, 0.1)
    elements = kepler.elements_of(position, velocity)
    assert np.array(kepler.state_of(elements)) == pytest.approx(np.array([position, velocity]))
    matrix = kepler.gauss_matrix(elements)
    for number, axis in enumerate(kepler.local_axes(position, kepler.cross(position, velocity))):
        ahead, behind = (kepler.elements_of(position, velocity + it * axis) for it in (1e-6, -1e-6))
        assert matrix[:, number] == pytest.approx((ahead - behind) / 2e-6, abs=1e-6)


def test_a_shapes_acceleration_flies_it_within_the_limit():
    first, last = np.array([[1, 0.02, 0, 0, 0, 0], [0.6, 0.1, -0.1, 0.03, 0.02, 15.5]])[:, :, None]
    times = np.linspace(0, 20, 400)[:, None]
    found = shape(first, last, times, np.full_like(times, 0.02), 0.0, 30)

    def push(t, r, v):
        own = [np.interp(t, times[:, 0], it[:, 0]) for it in found.acceleration]
        return own @ kepler.local_axes(r, kepler.cross(r, v))

    reached = flown(*kepler.state_of(first), 20.0, push)
    assert reached == pytest.approx(np.ravel(kepler.state_of(last)), abs=5e-3)
    assert kepler.length(found.acceleration).max() < 0.0205


def test_a_slow_spiral_between_circles_costs_the_difference_of_their_speeds():
    """Edelbaum's result, for a longitude that gains what a steady thrust would give it."""
    speeds, duration = np.array([1.0, 0.8]), 100.0
    first, last = np.zeros((2, 6, 1))
    first[0], last[0] = speeds**3
    last[5] = duration * np.diff(speeds**4) / (4 * np.diff(speeds))
    times = np.linspace(0, duration, 600)[:, None]
    found = shape(first, last, times, np.full_like(times, np.inf), 0.0, 10)
    assert found.spent[-1, 0] == pytest.approx(0.2, rel=0.01)
