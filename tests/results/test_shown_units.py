import random

import pytest
from support.command import solved

import quscp_dsl as quscp
from quscp_dsl.language.units.parser import parse_unit
from quscp_dsl.results.shown_units import per, simplified

# A constant power of 5 kW fills the store at the least loss: 5² × 2 / 10 = 5 kWh. The loss is
# E² / 20, so its slope at E = 10 is 1.
STORE = """
param rated = 10 [kW]
time t [h] from 0 to 2
state E [kWh]
control P [kW]
E' = P
initial E = 0
final full: E = 10
minimize integral(P^2 / rated)
option segments = 2
"""
# u = 3 N throughout: the effort is p² / 2 = 18 N² s, and its slope in p is 6 N.
PUSH = """
time t [s] from 0 to 2
state p [N*s]
control u [N]
p' = u
initial p = 0
final kick: p = 6
minimize integral(u^2)
option segments = 2
"""


def shown(result):
    return {line.split()[0]: line.split()[1:3] for line in result.summary().splitlines() if line}


def test_the_objective_is_shown_in_the_users_units_and_kept_in_si():
    result = solved(STORE + "output loss [kWh] = integral(P^2 / rated)")
    assert (result.objective, result.data["objective"]["unit"]) == (
        pytest.approx(18e6),
        "kg*m^2/s^2",
    )
    assert shown(result)["objective"] == ["5", "kWh"]
    assert repr(result).endswith("objective 5 kWh>")
    assert shown(result)["full"] == ["1", "kWh/kWh"]
    assert "objective [kWh]" in [axes.get_title("left") for axes in result.plot().axes]
    assert shown(solved(STORE))["objective"] == ["5", "kWh"]


def test_a_multiplier_has_a_short_unit_also_in_an_old_file():
    result = solved(PUSH)
    for _ in range(2):
        assert shown(result)["objective"] == ["18", "N^2*s"]
        assert shown(result)["kick"] == ["6", "N"]
        result.data["objective"].pop("shown", None)


def test_only_an_inferred_unit_is_shortened():
    result = solved(PUSH + "output work = u * 2 [m/s] * 1000 [ms]\noutput push [kg*m/s^2] = u")
    assert result.units["work"] == "kg*m^2/s^2"
    assert (shown(result)["work"], shown(result)["push"]) == (["6", "J"], ["3", "kg*m/s^2"])
    assert "work [J]" in [axes.get_title("left") for axes in result.plot().axes]


def test_rewritten_units_mean_the_same():
    draw = random.Random(0)

    def unit(names):
        return "*".join(
            f"{name}^{draw.choice([-3, -2, -1, 1, 2])}" for name in draw.sample(names, 3)
        )

    for _ in range(100):
        in_si, below = unit(["kg", "m", "s", "A"]), unit(["N", "km", "s", "kg"])
        short = simplified(in_si)
        for written, meant in ((short, in_si), (per(short, f"({below})"), f"{in_si}/({below})")):
            first, second = parse_unit(written), parse_unit(meant)
            assert first.dimension == second.dimension
            assert first.unit.factor == pytest.approx(second.unit.factor)
    assert [simplified(it) for it in ("kg*m^2/s^2", "m/s^2", "m^(1/2)", "")] == [
        "J",
        "m/s^2",
        "m^(1/2)",
        "",
    ]


def test_a_sweep_shows_the_objective_as_its_points_do_and_tabulates_it_in_si():
    model = quscp.parse(STORE + "output loss [Wh] = integral(P^2 / rated)")
    results = quscp.sweep(model, {"rated": [10, 20]})
    assert "objective [Wh]" in results.summary()
    assert results.plot().axes[1].lines[0].get_ydata() == pytest.approx([5000, 2500])
    assert results.table[0]["objective"] == pytest.approx(18e6)
