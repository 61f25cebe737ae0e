import math

import numpy as np
import pytest
from support.language import assert_fault, by_name

from quscp_dsl.language.ephemeris.de421 import body_state
from quscp_dsl.language.load import parse
from quscp_dsl.language.printing.describe import describe, describe_json
from quscp_dsl.language.printing.names import symbol_names

HEAD = "time t [s] from 0\nstate r[2] [km]\nstate m [kg]\nr' = 0\nm' = 0\n"
ENDS = {"final(a.r[0])": 1e3, "final(a.r[1])": 2e3, "final(a.m)": 7}


def two(first="", second="", after=""):
    return f"{HEAD}phase a for 2\n{first}\nend\nphase b for 1\n{second}\nend\n{after}"


@pytest.mark.parametrize(
    ("first", "second", "values"),
    [
        ("", "jump m = 5", {"m": [5]}),
        ("", "jump r = 3", {"r": [3e3, 3e3]}),
        ("", "jump r[1] = -r[0]", {"r": [1e3, -1e3]}),
        ("", "jump (r, m) = (2 * r, m * t / 1 [s])", {"r": [2e3, 4e3], "m": [14]}),
        ("", "jump r, m", {"r": [], "m": []}),
        ("let drop = 1 [kg]", "let drop = 2 [kg]\njump m = m - drop", {"m": [6]}),
        ("", "let drop = 2 [kg]\njump m = m - drop", {"m": [5]}),
    ],
)
def test_a_jump_uses_the_end_of_the_phase_before(first, second, values):
    model = parse(two(first, second))
    jumps = model.phases[1].jumps
    assert {j.state: [by_name(model, it, **ENDS) for it in j.values or ()] for j in jumps} == values


def test_beside_a_freed_component_the_others_carry_over():
    model = parse(two(second="jump r[1]"))
    ((relation,),), names = (it.relations for it in model.constraints), symbol_names(model)
    assert (names[relation.left], names[relation.right]) == ("initial(b.r[0])", "final(a.r[0])")


def test_check_lists_every_link():
    third = "phase c for 1\njump r\nend\nrequire initial(m) = final(m)"
    model = parse(two("state p\np' = 0", "state q\nq' = 0\njump m = 1", third))
    found = [(*it["phases"], it["kind"], *it["names"]) for it in describe_json(model)["links"]]
    assert found == [
        *(("a", "b", "continuous", "t", "r"), ("a", "b", "jump", "m")),
        *(("a", "b", "ends", "p"), ("a", "b", "begins", "q")),
        *(("b", "c", "continuous", "t", "m"), ("b", "c", "freed", "r"), ("b", "c", "ends", "q")),
        ("a", "c", "constraint"),
    ]
    assert "a -> b  jump        jump m = 1" in describe(model)
    assert any("start in phase b" in note for note in describe_json(model)["notes"])


FLYBY = "time t [day] from date(\"2034-01-01\")\nstate v[3] [km/s]\nstate m\nv' = 0\nm' = 0\n"
FLYBY += "phase a for 10\nend\nphase b for 10\njump {}\nend"


@pytest.mark.parametrize("radius", [24000, 25000, 26000])
def test_a_flyby_agrees_with_the_published_turn(radius):
    """A turn of 40.832° at 4.9251 km/s passes Venus at 25,000 km."""
    model = parse(FLYBY.format(f'v by flyby("Venus", {radius} [km])'))
    own = body_state("venus", by_name(model, model.phases[1].start), 1)
    sides = {"final(a": (-2.29736, -2.26575, -3.72090), "initial(b": (-4.02237, -2.73121, -0.78589)}
    at = {
        f"{end}.v[{axis}])": speed
        for end, relative in sides.items()
        for axis, speed in enumerate(own + 1e3 * np.array(relative))
    }
    (flyby,) = model.phases[1].flybys
    found = [by_name(model, it, **at) for it in (flyby.speed, flyby.turn, flyby.periapsis)]
    assert found == pytest.approx([4925.1, math.radians(40.832), 25e6], rel=1e-4)
    speed, turn = (
        by_name(model, it.left - it.right, **at) / 4925.1**2
        for entry in model.constraints
        for it in entry.relations
    )
    assert abs(speed) < 1e-5
    assert np.sign(round(turn, 4)) == np.sign(radius - 25000)
    assert (model.bodies, describe_json(model)["links"][1]["kind"]) == (("venus",), "flyby")


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (two("§jump m = 1"), "nothing comes before the first phase"),
        (two(after="§jump m = 1"), "inside the phase that starts with it"),
        (two(second="jump §mm = 1"), "unknown state 'mm' in phase 'b'; did you mean 'm'?"),
        (two(second="control u\njump §u = 1"), "only a state jumps"),
        (two(second="jump §2 * m = 1"), "expected a state"),
        (two(second="jump m = 1\njump §r, m"), "'m' already jumps"),
        (two(second="jump m = §r[0]"), "unit mismatch"),
        (two(second="jump m = §(1, 2)"), "shape mismatch"),
        (two(second="jump m = §inf"), "finite"),
        (two(second="control u [kg]\njump m = §u"), "'u' is not defined in phase 'a'"),
        (two(second="state §m [s]"), "unit mismatch across a link: 'm' is [kg] in phase 'a'"),
        (two(second="state §r[3] [km]"), "shape mismatch across a link"),
        (two("final m = 1", "§initial m = 2"), "m does not jump"),
        (two("final m = 1", "state §m [g] in 0 .. 999"), "m does not jump"),
        (two(second="state m [kg] in 0 .. 1\n§jump m = 2"), "contradictory bounds"),
        (FLYBY.format("v by §fly(1)"), "did you mean 'flyby'?"),
        (FLYBY.format('v by §flyby("venus")'), "takes two arguments"),
        (FLYBY.format('v by flyby(§"venis", 1 [km])'), "did you mean 'venus'?"),
        (FLYBY.format('v by flyby(§"sun", 1 [km])'), "moves about the Sun"),
        (FLYBY.format('v by flyby("venus", §7000)'), "unit mismatch"),
        (FLYBY.format('v by flyby("venus", §-1 [km])'), "not negative"),
        (FLYBY.format('§m by flyby("venus", 1 [km])'), "a velocity of 3 components"),
    ],
)
def test_errors(text, words):
    assert_fault(text, words)
