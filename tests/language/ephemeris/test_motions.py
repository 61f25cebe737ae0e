"""Which states are a position, and about what."""

import pytest
from support.missions import ORBIT

import quscp_dsl as quscp
from quscp_dsl.core.mission import Motion
from quscp_dsl.language.ephemeris.motions import find_motions

MOON = '(position("moon", t) - position("earth", t))'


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
