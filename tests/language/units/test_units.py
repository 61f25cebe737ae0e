import math

import pint
import pytest
from support.language import BASE, error_of, evaluate, with_base

from quscp_dsl.core.shipped import shipped_folder
from quscp_dsl.core.unit import Unit
from quscp_dsl.language.load import parse
from quscp_dsl.language.units.names import named_unit

DEGREE = math.pi / 180


@pytest.mark.parametrize(
    ("spellings", "factor", "si_text"),
    [
        (["day", "days", "d"], 86400, "s"),
        (["h", "hr", "hrs", "hours"], 3600, "s"),
        (["min", "mins", "minutes"], 60, "s"),
        (["s", "sec", "secs", "seconds"], 1, "s"),
        (["ms", "msec", "milliseconds"], 1e-3, "s"),
        (["year", "yr", "years"], 31557600, "s"),
        (["AU", "au"], 149597870700, "m"),
        (["km", "kilometers", "kilometre"], 1000, "m"),
        (["µm", "μm", "um"], 1e-6, "m"),
        (["ft", "feet"], 0.3048, "m"),
        (["nmi"], 1852, "m"),
        (["furlong", "furlongs"], 201.1684023368, "m"),
        (["g", "grams"], 1e-3, "kg"),
        (["ounce"], 0.028349523125, "kg"),
        (["slug"], 14.593902937, "kg"),
        (["deg", "degrees", "°", "º"], DEGREE, ""),
        (["rad", "radians", "-", "m/m", ""], 1, ""),
        (["%", "percent"], 0.01, ""),
        (["deg/s", "°/s"], DEGREE, "1/s"),
        (["1/s", "/s", "Hz", "s^-1", "s-1", "s⁻¹", "s**-1", "s^(-1)", "s^{-1}"], 1, "1/s"),
        (["rpm", "rev/min"], 2 * math.pi / 60, "1/s"),
        (["m/s^2", "m/s²", "m/s2", "m/s/s", "m s-2", "m·s⁻²", "m.s^-2", "N/kg"], 1, "m/s^2"),
        (["g0", "gn", "g_0"], 9.80665, "m/s^2"),
        (["kg m^2", "kg*m^2", "kg·m²", "kg-m2"], 1, "kg*m^2"),
        (["N*m", "N m", "Nm", "J"], 1, "kg*m^2/s^2"),
        (["lbf"], 4.4482216152605, "kg*m/s^2"),
        (["kWh"], 3.6e6, "kg*m^2/s^2"),
        (["J/(kg K)", "J/kg/K"], 1, "m^2/s^2/K"),
        (["km^0.5", "km^(1/2)"], math.sqrt(1000), "m^(1/2)"),
        (["kΩ", "kohm"], 1000, "kg*m^2/s^3/A^2"),
    ],
)
def test_spellings(spellings, factor, si_text):
    for text in spellings:
        model = with_base(f"param p = 2 [{text}]")
        (param,) = model.params
        assert (param.unit.factor, param.unit.si_text) == (pytest.approx(factor, 1e-9), si_text)
        assert evaluate(model, param.value) == pytest.approx([2 * factor], 1e-9)


def test_our_table_agrees_with_pints():
    theirs = pint.UnitRegistry()
    theirs.define("newton_meter = N * m")
    theirs.define("newton_second = N * s")
    theirs.define("newton_meter_second = N * m * s")
    theirs.define("pound_force_per_square_foot = lbf / ft ** 2")
    lines = (shipped_folder("grammars") / "units.txt").read_text(encoding="utf-8").splitlines()
    names = [line.split()[0] for line in lines if "=" in line and not line.split()[0].endswith("-")]
    assert len(names) > 60
    for name in names:
        ours = named_unit(name)
        bases = zip(("kg", "m", "s", "A", "K", "mol", "cd"), ours.dimension, strict=True)
        si = " * ".join(f"{base} ** {power}" for base, power in bases)
        assert ours.factor == pytest.approx(theirs.Quantity(1, name).to(si).magnitude, 1e-12), name


@pytest.mark.parametrize(
    ("unit", "words"),
    [
        ("degC", "use K"),
        ("°F", "use K"),
        ("degree_Celsius", "use K"),
        ("decibel", "cannot be multiplied"),
        ("G", "g0"),
        ("ton", "ambiguous"),
        ("kms", "did you mean 'km'"),
        ("Kg", "did you mean 'kg'"),
        ("KM", "did you mean 'km'"),
        ("mh", "unknown unit"),
        ("J/kg K", "ambiguous"),
        ("1000 m", "cannot read the unit"),
        ("x", "a size or an index"),
        ("km^999", "too large"),
        ("m^(1/0)", "division by zero"),
        ("__import__(os)", "unknown unit"),
    ],
)
def test_refused_units(unit, words):
    assert words in error_of(f"{BASE}param p = 2 [{unit}]").reason


def test_g_as_gravity_is_not_misread():
    reason = error_of(BASE + "control a [m/s^2]\nrequire a <= 3 [g]").reason
    assert "[m/s^2]" in reason and "gram" in reason and "[g0]" in reason


def test_a_unit_binds_tighter_than_any_operator():
    model = with_base("output y = x / 100 [ft]\noutput z [m^2] = 3 [km]^2\nparam a = 30°")
    values = evaluate(model, [o.expressions[0] for o in model.outputs], {"x": 30.48})
    assert values == pytest.approx([1, 9e6])
    assert evaluate(model, model.params[0].value) == pytest.approx([math.pi / 6])


VARIABLES = "control A [deg]\ncontrol r[2] [km]\nfree T [h]\nparam P = 1 [kN]\n"


@pytest.mark.parametrize(
    ("statement", "constants"),
    [
        ("require A <= 30", [30 * DEGREE]),
        ("require 30 >= A", [30 * DEGREE]),
        ("require -5 <= A <= +30", [-5 * DEGREE, 30 * DEGREE]),
        ("require A <= pi/2", [math.pi / 2]),
        ("require A <= 1/2", [0.5]),
        ("require A <= 1 [rad]", [1]),
        ("require 2 * A <= 1", [1]),
        ("require abs(A) <= 1", [1]),
        ("let limit = 1\nrequire A <= limit", [1]),
        ("require final(A) <= 30", [30 * DEGREE]),
        ("final A = 30", [30 * DEGREE]),
        ("require r[1] <= 3", [3000]),
        ("require initial(r)[0] <= 3", [3000]),
        ("require r <= 3", [3000, 3000]),
        ("initial r = (1, -2)", [1000, -2000]),
        ("initial r = (1, 2 [m])", [1000, 2]),
        ("final (r, A) = (1, 2, 3)", [1000, 2000, 3 * DEGREE]),
        ("final (r, A) = (1 [m], 0)", [1, 1, 0]),
        ("require (A, T) <= 2", [2 * DEGREE, 7200]),
        ("output y [cm] = x\nrequire y <= 2", [0.02]),
    ],
)
def test_plain_numbers_take_the_unit_of_a_lone_variable(statement, constants):
    relations = with_base(VARIABLES + statement).constraints[0].relations
    sides = [side for relation in relations for side in (relation.left, relation.right)]
    assert [float(side) for side in sides if side.is_number] == pytest.approx(constants)


def test_plain_numbers_in_ranges_guesses_and_time():
    model = parse(
        "time t [day] from 1 to 240\nstate r[2] [km] in (-1, 0) .. 5\nr' = 0\n"
        "guess r from 1 to (2, 3)\nfree T [h] in 1 .. inf\nguess T = 2"
    )
    (r,), (free,) = model.states, model.frees
    assert (model.time.start, model.time.end) == (86400, 240 * 86400)
    assert (r.lower, r.upper, free.lower, free.guess) == ((-1000, 0), (5000,) * 2, (3600,), (7200,))
    assert evaluate(model, r.guess, {"t": 86400}) == pytest.approx([1000, 1000])
    assert evaluate(model, r.guess, {"t": 240 * 86400}) == pytest.approx([2000, 3000])


@pytest.mark.parametrize(
    ("value", "text", "factor"),
    [
        ("-3 [km]", "km", 1000),
        ("2 * 3 [km] + 1 [m]", "km", 1000),
        ("(1 [km], 0, 500 [m])", "km", 1000),
        ("100 [km] / 2 [h]", "km/h", 1 / 3.6),
        ("1 [km] * 1 [ft]", "m^2", 1),
        ("1 [km] / 1 [ft]", "", 1),
        ("2 * 30 [deg]", "deg", DEGREE),
        ("sin(30 [deg])", "", 1),
        ("(1 [km], 2 [km/s])", "m, m/s", 1),
    ],
)
def test_a_params_unit_is_the_one_it_is_written_in(value, text, factor):
    unit = with_base(f"param p = {value}").params[0].unit
    assert (unit.text, unit.factor) == (text, pytest.approx(factor))


def test_an_omitted_unit_comes_from_the_ends():
    model = parse(
        "param m0 = 2 [t]\nfree tf [day]\ntime t from 0 to tf\nstate m in 0 .. m0\n"
        "control a in -1 [deg] .. 1 [deg]\nm' = 0"
    )
    units = model.time.unit, model.states[0].unit, model.controls[0].unit
    assert units == (Unit("day", 86400, "s"), Unit("t", 1000, "kg"), Unit("", 1, ""))


def test_an_integral_has_the_dimension_of_time_too():
    assert with_base("minimize integral(x^2)").objective.unit == Unit("m^2*s", 1, "m^2*s")


def test_a_violation_is_reported_in_the_variables_unit():
    model = with_base(VARIABLES + "require 5 [m] >= r[0]\nrequire 2 * x <= 1 [ft]")
    assert [entry.relations[0].unit.text for entry in model.constraints] == ["km", "ft"]


def test_a_param_that_sets_a_dimension_cannot_be_set():
    model = with_base(
        "param half = 1\nparam n = 2 * half\nparam k = 3\noutput y [m^2] = x^n * (x / 1 [m])^k"
    )
    assert [p.name for p in model.params] == ["k"]
    assert [p.name for p in model.fixed_params] == ["half", "n"]
    assert evaluate(model, model.outputs[0].expressions, {"x": 2.0}) == [32]
