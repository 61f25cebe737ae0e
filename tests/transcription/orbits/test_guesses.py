"""The first guess of a flight between known places."""

import numpy as np
import pytest
from support.missions import MANOEUVRE, PORKCHOP

from quscp_dsl import api
from quscp_dsl.compiler.instance import Instance
from quscp_dsl.core.dates import DAY, parse_date
from quscp_dsl.language.ephemeris.de421 import body_state
from quscp_dsl.transcription.formulation import Formulation
from quscp_dsl.transcription.guesses.candidate import Candidate
from quscp_dsl.transcription.guesses.guesser import Guesser
from quscp_dsl.transcription.scaling.first_scales import first_variable_scales
from quscp_dsl.transcription.trajectory import uniform_mesh

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")

LAUNCH = parse_date("2028-11-20")
ARRIVAL = 'final r = position("mars", t)'
# In units where μ = 1, and clockwise.
RENDEZVOUS = """
time t from 0 to 14
state r[2]
state v[2]
state m in 0.1 .. inf
{controls}
r' = v
v' = -r / norm(r)^3 + {thrust} / m
m' = -{size} / 2
initial (r, v, m) = (1, 0, 0, -1, 1)
final (r, v) = (0, 1.44, 1 / 1.2, 0)
maximize final(m)
"""


def guesser_of(text):
    instance = Instance(api.compile_text(text, "model.ocp"))
    form = Formulation(instance, instance.model.exact)
    return form, Guesser(form)


def guessed(text, segments=60):
    """The first guess, and the largest scaled violation of the model's dynamics and constraints."""
    form, guesser = guesser_of(text)
    path = guesser.guess(0, uniform_mesh(segments), 0)[0]
    candidate = Candidate(path, first_variable_scales(form, form.completed(path), path.mesh))
    return path, candidate.evaluated(candidate.problem(form)).violation


def turns(path):
    return np.diff(np.unwrap(np.arctan2(path.states[:, 1], path.states[:, 0]))).sum() / (2 * np.pi)


@pytest.mark.parametrize(("body", "days"), [("mars", 150), ("venus", 500), ("jupiter", 900)])
def test_a_coast_between_planets_is_a_lambert_arc(body, days):
    path, violation = guessed(PORKCHOP.replace('"mars"', f'"{body}"').replace("300 [", f"{days} ["))
    assert path.states[-1, :3] == pytest.approx(body_state(body, LAUNCH + days * DAY), rel=1e-6)
    assert violation < 1e-5 and turns(path) > 0


@pytest.mark.parametrize("sense", [1, -1])
def test_the_cheapest_of_the_arcs_of_several_revolutions_is_taken(sense):
    """The target is where the craft would be anyway, so the best arc is its own circle."""
    path, _ = guessed(f"""
        time t from 0 to 21
        state r[2]
        state v[2]
        r' = v
        v' = -r / norm(r)^3
        initial r = (1, 0)
        final r = (cos(21), {sense} * sin(21))
        minimize norm(initial(v) - (0, {sense}))
    """)
    assert path.states[0] == pytest.approx([1, 0, 0, sense], abs=1e-6)


def test_a_distance_from_a_planet_fixes_an_end_too():
    path, _ = guessed(PORKCHOP.replace(ARRIVAL, 'final norm(position("mars", t) - r) <= 1e5 [km]'))
    assert path.states[-1, :3] == pytest.approx(body_state("mars", LAUNCH + 300 * DAY), rel=1e-6)


def test_with_one_end_among_the_planets_it_is_a_circle():
    path, _ = guessed(PORKCHOP.replace(ARRIVAL, "final norm(r) = 1.5 [AU]"))
    radii = np.linalg.norm(path.states[:, :3], axis=1)
    assert np.ptp(radii) < 1e-6 * radii[0]


def test_a_coast_to_a_manoeuvre_is_aimed_so_that_the_given_impulse_nearly_joins_the_legs():
    path, _ = guessed(MANOEUVRE)
    jump = np.diff(path.states[:, 3:6], axis=0)[np.diff(path.mesh).argmin()]
    assert jump == pytest.approx([300, -200, 100], abs=100)


@pytest.mark.parametrize(
    ("controls", "thrust", "size"),
    [
        ("control T[2]\nrequire norm(T) <= 0.03", "T", "norm(T)"),
        ("control F in 0 .. 0.03\ncontrol a", "F * (cos(a), sin(a))", "F"),
        ("control s in 0 .. 1\ncontrol d[2]\nrequire dot(d, d) = 1", "0.03 * s * d", "0.03 * s"),
    ],
)
def test_a_thrust_leg_nearly_obeys_the_dynamics_in_any_form_of_the_controls(controls, thrust, size):
    path, violation = guessed(RENDEZVOUS.format(controls=controls, thrust=thrust, size=size))
    assert violation < 0.02 and turns(path) == pytest.approx(-1.75, abs=1e-3)
    hohmann = np.sqrt(2.88 / 2.44) - 1 + (1 - np.sqrt(2 / 2.44)) / 1.2
    assert hohmann < -2 * np.log(path.states[-1, 4]) < 1.15 * hohmann


def test_an_engine_that_is_always_on_is_recognised_and_its_span_is_estimated():
    """A slow spiral between circles takes the difference of their speeds over its acceleration."""
    path, _ = guessed("""
        free T in 1 .. 40
        free place in 0 .. 7
        time t from 0 to T
        state r[2]
        state v[2]
        control a
        r' = v
        v' = -r / norm(r)^3 + 0.012 * (cos(a), sin(a))
        initial (r, v) = (1, 0, 0, 1)
        final (r, v) = (1.44 * cos(place), 1.44 * sin(place), -sin(place) / 1.2, cos(place) / 1.2)
        minimize T
    """)
    assert path.frees[0] == pytest.approx((1 - 1 / 1.2) / 0.012, rel=0.15)


def test_a_written_guess_of_the_position_stays():
    assert guesser_of(PORKCHOP + "guess r = (1, 2, 3) [AU]")[1].orbits is None
