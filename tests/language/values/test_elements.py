"""Orbital elements, against SPICE's conics and against Newton's law."""

import numpy as np
import pytest
from support.language import assert_located, numbers_of, with_base
from support.solving import converged, solve_text

spice = pytest.importorskip("spiceypy")

MU = 3.986e14
STATE = "control r[3] [km]\ncontrol v[3] [km/s]\nparam mu = 3.986e5 [km^3/s^2]\n"


@pytest.fixture(scope="module")
def model():
    return with_base(
        f"""{STATE}control push[3] [m/s^2]
        let elements = equinoctial(r, v, mu)
        output classical = keplerian(r, v, mu)
        output modified = elements
        output back = cartesian(elements, mu)
        output rates = equinoctial_rates(elements, push, mu)"""
    )


def output(model, index, state, **more):
    return numbers_of(model, model.outputs[index].expressions, r=state[:3], v=state[3:], **more)


@pytest.mark.parametrize("seed", range(4))
def test_elements_of_a_conic_and_their_rates(model, seed):
    rng = np.random.default_rng(seed)
    e, i, (node, peri) = (0.1, 0.8, 1.4, 0.3)[seed], rng.uniform(0.1, 3), rng.uniform(-3, 3, 2)
    state = spice.conics([7e6, e, i, node, peri, rng.uniform(-2, 2), 0, MU], 0)
    anomaly, a = spice.oscltx(state, 0, MU)[8:10]
    anomaly = (anomaly + np.pi) % (2 * np.pi) - np.pi
    assert output(model, 0, state) == pytest.approx([a, e, i, node, peri, anomaly])
    p, f, g, h, k, longitude = output(model, 1, state)
    assert p == pytest.approx(7e6 * (1 + e))
    assert f + 1j * g == pytest.approx(e * np.exp(1j * (node + peri)))
    assert h + 1j * k == pytest.approx(np.tan(i / 2) * np.exp(1j * node))
    assert np.exp(1j * longitude) == pytest.approx(np.exp(1j * (node + peri + anomaly)))
    assert output(model, 2, state) == pytest.approx(state)

    r, v, push = state[:3], state[3:], rng.normal(size=3)
    radial, normal = (it / np.linalg.norm(it) for it in (r, np.cross(r, v)))
    acceleration = push @ [radial, np.cross(normal, radial), normal] - MU * radial / (r @ r)
    step = 1e-2 * np.append(v, acceleration)
    change = (output(model, 1, state + step) - output(model, 1, state - step)) / 2e-2
    assert output(model, 3, state, push=push) == pytest.approx(change, rel=1e-5)


def test_an_equatorial_orbit_has_its_node_at_zero(model):
    _, _, i, node, peri, anomaly = output(model, 0, np.array([0, 7e6, 0, -8e3, 0, 0]))
    assert (i, node, peri, anomaly) == pytest.approx((0, 0, np.pi / 2, 0))


def test_a_transfer_is_the_same_in_either_coordinates():
    common = "time t from 0 to 3\ncontrol u[2]\nminimize integral(dot(u, u))\n"
    in_elements = f"""{common}state x[6]
        x' = equinoctial_rates(x, (u, 0), 1)
        initial x = equinoctial((1, 0), (0, 1), 1)
        final x[:3] = (1.2, 0, 0)"""
    in_space = f"""{common}state r[2], v[2]
        r' = v
        v' = -r / norm(r)^3 + u
        initial (r, v) = (1, 0, 0, 1)
        final equinoctial(r, v, 1)[:3] = (1.2, 0, 0)
        guess r = (cos(t), sin(t))
        guess v = (-sin(t), cos(t))"""
    first, second = (converged(solve_text(it)).objective for it in (in_elements, in_space))
    assert first == pytest.approx(second, rel=1e-4)


@pytest.mark.parametrize(
    ("expression", "words"),
    [
        ("keplerian(r, v, 398600)", "with lengths that are [km] (m), mu is"),
        ("keplerian(r, r, mu)", "but the velocity is"),
        ("equinoctial(r, v[0], mu)", "3 components each"),
        ("cartesian(r, mu)", "expected the six"),
        ("cartesian((r, r), mu)", "only p has a unit"),
        ("equinoctial_rates(equinoctial(r, v, mu), v, mu)", "but the acceleration is"),
        ("equinoctial_rates(equinoctial(r, v, mu), 1 [m/s^2], mu)", "a vector of 3"),
    ],
)
def test_faults(expression, words):
    assert_located(f"{STATE}output y = §{expression}", words)
