"""Which states are a position, about what, and their automatic guess."""

import numpy as np
import pytest
from support.missions import MANOEUVRE, ORBIT, PORKCHOP

import quscp_dsl as quscp
from quscp_dsl.core.dates import DAY, parse_date
from quscp_dsl.core.mission import Motion
from quscp_dsl.language.ephemeris.de421 import body_state, gm
from quscp_dsl.language.ephemeris.motions import find_motions
from quscp_dsl.language.values.numeric import at_defaults

LAUNCH = parse_date("2028-11-20")
ARRIVAL = 'final r = position("mars", t)'
MOON = '(position("moon", t) - position("earth", t))'


def guessed(model, states, days):
    """The guesses of the first two states, so many days after launch."""
    rows = []
    for day in days:
        numbers = at_defaults(model.params)
        numbers.known[model.time.symbol] = LAUNCH + day * DAY
        rows.append([[numbers(part) for part in state.guess] for state in states[:2]])
    return np.moveaxis(rows, 1, 0)


def turns(places):
    return np.diff(np.unwrap(np.arctan2(places[:, 1], places[:, 0]))) / (2 * np.pi)


@pytest.mark.parametrize(
    ("body", "days", "whole"),
    [("mars", 150, 0), ("mars", 400, 0), ("mars", 1100, 2), ("venus", 500, 1), ("jupiter", 900, 0)],
)
def test_the_spiral_joins_the_planets_prograde_with_the_turns_that_the_time_needs(
    body, days, whole
):
    model = quscp.parse(PORKCHOP.replace('"mars"', f'"{body}"').replace("300 [", f"{days} ["))
    r, v = guessed(model, model.states, np.linspace(0, days, 40))
    assert r[0, :2] == pytest.approx(body_state("emb", LAUNCH)[:2])
    assert r[-1, :2] == pytest.approx(body_state(body, LAUNCH + days * DAY)[:2])
    assert (turns(r) > 0).all() and int(turns(r).sum()) == whole
    assert np.cross(r, v)[:, 2] == pytest.approx(np.sqrt(gm("sun") * np.linalg.norm(r, axis=1)))


def test_one_spiral_runs_through_phases_with_no_place_between():
    whole, split = quscp.parse(PORKCHOP), quscp.parse(MANOEUVRE)
    for phase, days in zip(split.phases, ([0, 100], [100, 300]), strict=True):
        wanted = guessed(whole, whole.states, days)
        assert guessed(split, phase.states, days) == pytest.approx(wanted)


def test_a_distance_from_a_planet_fixes_an_end_too():
    near = quscp.parse(PORKCHOP.replace(ARRIVAL, 'final norm(position("mars", t) - r) <= 1e5 [km]'))
    r, _ = guessed(near, near.states, [300])
    assert r[0, :2] == pytest.approx(body_state("mars", LAUNCH + 300 * DAY)[:2])


def test_with_one_end_it_is_a_circle():
    model = quscp.parse(PORKCHOP.replace(ARRIVAL, "final norm(r) = 1.5 [AU]"))
    r, _ = guessed(model, model.states, np.linspace(0, 365.25, 9))
    assert np.ptp(np.linalg.norm(r, axis=1)) < 1
    assert turns(r).sum() == pytest.approx(1, abs=0.03)


def test_a_written_guess_stays_and_a_model_about_the_earth_gets_none():
    r, v = quscp.parse(PORKCHOP + "guess r = (1, 2, 3) [m]").states
    assert (tuple(map(float, r.guess)), v.guess) == ((1, 2, 3), None)
    assert quscp.parse(f"{ORBIT}final r = {MOON}").states[0].guess is None


@pytest.mark.parametrize(
    ("use", "centre"),
    [
        ('r - position("venus", t)', "sun"),
        (f"2 * (r - {MOON})", "earth"),
        ('r + position("mars", t)', "mars"),
        ('r - position("venus", t) / 2', None),
        ('r - (1, 0, 0; 0, 0.9175, -0.3978; 0, 0.3978, 0.9175) * position("venus", t)', None),
        ('r - (position("venus", t)[1], position("venus", t)[0], position("venus", t)[2])', None),
        (f'norm(r - {MOON}) + norm(r - position("moon", t))', None),
    ],
)
def test_the_centre_is_known_only_where_the_model_shows_one(use, centre):
    found = find_motions(quscp.parse(f"{ORBIT}output distance = norm({use})"))
    assert found == (Motion(("r[0]", "r[1]", "r[2]"), ("v[0]", "v[1]", "v[2]"), centre),)


def test_single_states_are_put_in_the_order_of_their_axes():
    model = quscp.parse("""
        time t [day] from date("2030-01-01") to date("2030-06-01")
        state north [km]
        state east [AU]
        north'' = 0 [m/s^2]
        east'' = 0 [m/s^2]
        initial (east, north) = position("earth", t)[0:2]
    """)
    assert find_motions(model) == (Motion(("east", "north"), ("east'", "north'"), "sun"),)
    assert all(state.guess for state in model.states)
