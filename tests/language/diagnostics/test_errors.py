import pytest
from support.language import BASE, error_of, with_base

# '§' marks where the caret belongs.
CASES = [
    ("param a = 1 +§", "expected a number, a name or '('"),
    ("param a = 0§,2", "0.2"),
    ("param a = 1§,500.5", "1500.5"),
    ("param a = 2§x", "2 * x"),
    ("param a = 250 §kg", "250 [kg]"),
    ("param a = 9.81 §m/s^2", "9.81 [m/s^2]"),
    ("param a = 2§(3)", "needs '*'"),
    ("param a = 20 °§C", "[K]"),
    ("param a = §[1, 2]", "parentheses"),
    ("param a = §(1 + 2\nparam b = 1", "never closed"),
    ("param a = §(1 + 2", "never closed"),
    ("param a = 1 + 2§)", "no '('"),
    ("param a = 1 §[km\nparam b = 1 [m]", "never closed"),
    ("param a = 1§;", "one statement a line"),
    ("param a = 1 §€", "euro sign"),
    ("§State y", "did you mean 'state'"),
    ("§contrl u", "did you mean 'control'"),
    ("§minimise final(x)", "did you mean 'minimize'"),
    ("§g = 9.81", "param g ="),
    ("§dx/dt = 1", "x' ="),
    ("§x'' = 0", "already has its dynamics"),
    ("state y §km", "[km]"),
    ("state y §= 1", "initial y"),
    ("control u in §[0, 1]", "in LO .. HI"),
    ("control u in 0§...5", "two dots"),
    ("control u in 0 §to 1", "in LO .. HI"),
    ("require x §< 1", "'<='"),
    ("require x§", "'=', '<=' or '>='"),
    ("§// comment", "'#'"),
    ("param Tmax = 1\nlet a = 2 * §Tmx", "did you mean 'Tmax'"),
    ("let a = §sine(1)", "did you mean 'sin'"),
    ("let a = §ln(2)", "log(x)"),
    ("let a = §x(0)", "not a function"),
    ("let a = §atan2(1)", "two arguments"),
    ("control §x", "already declared, by 'state' on line 2"),
    ("let a = x + §1 [kg]", "'x' is [m], but '1 [kg]' is [kg]"),
    ("initial x = §3 [km/s]", "'x' is [m], but '3 [km/s]' is [km/s] (m/s)"),
    ("initial x = §0 [kg]", "unit mismatch"),
    ("require 2 * x <= §3", "is [m], but '3' is dimensionless"),
    ("state y [kg]\ny' = §x", "y' is [kg/s], but 'x' is [m]"),
    ("state y\ny' = §x", "'y' is declared without a unit"),
    ("output y [kg] = §x", "'y' is [kg], but 'x' is [m]"),
    ("let a = §sin(x)", "dimensionless argument, but this one is [m]"),
    ("let a = §max(x, t)", "[m], but another is [s]"),
    ("let a = §10^3 [m]", "1e3 [m]"),
    ("control u\nlet a = §x^u", "exponent must be constant"),
    ("let a = §(1 [m]) [km]", "already has the unit"),
    ("let a = x §[km]", "a unit follows only"),
    ("let a = (1, 2) + §(1, 2, 3)", "is a vector of 2, but '(1, 2, 3)' is a vector of 3"),
    ("let a = (1, 2) + §1", "is a scalar"),
    ("let a = (1, 2) * §(1, 2)", "dot()"),
    ("let a = 1 / §(1, 2)", "norm()"),
    ("let a = §(1, 2)[2]", "0 to 1"),
    ("let a = §(1, 2)[0:3]", "0 to 1"),
    ("let a = §(1, 2)[1:1]", "empty"),
    ("let a = §x[0]", "is a scalar"),
    ("let a = §norm((1, 2), 1)", "takes no order"),
    ("state r[2]\nr' = §1 [1/s]", "'r' is a vector of 2"),
    ("guess x = §(0,2)", "a decimal takes a point"),
    ("minimize §final((x, x))", "must be a scalar"),
    ("state §y", "has no dynamics"),
    ("§x' = 0", "already has its dynamics, on line 3"),
    ("control u\n§u' = 0", "declared by 'control'"),
    ("§xx' = 0", "did you mean 'x'"),
    ("let §a = b\nlet b = c + 1\nlet c = a", "a -> b -> c -> a"),
    ("param §a = a", "a -> a"),
    ("free a, b\nguess §a = b\nguess b = a", "circular"),
    ("param a = 2 * §x", "only other params"),
    ("control u [m]\nguess u = §x", "a guess may use only"),
    ("minimize 2 * §x", "one value"),
    ("minimize final(x)\n§maximize final(x)", "only one objective"),
    ("§time s from 0 to 1", "only one 'time'"),
    ("require a: x <= 1\nrequire §a: x <= 2", "already used on line 4"),
    ("control §u [km] in 2 .. 1", "u cannot be both >= 2 km and <= 1 km"),
    ("param p = 5\ncontrol §u in p .. 1", "contradictory bounds"),
    ("control u in 0 .. 1\n§final u = 2", "final(u) cannot be both <= 1 (line 4) and = 2"),
    ("initial x = 1\n§initial x = 2 [km]", "= 1 m (line 4) and = 2000 m"),
    ("§require 3 [m] <= 2 * x <= 1 [m]", "contradictory bounds"),
    ("param p = 5\n§require p <= 1", "can never hold"),
    ("control §u in inf .. inf", "no value reaches inf"),
    ("require x = §inf", "can never hold"),
    ("let a = §x * inf", "inf"),
    ("guess x = §inf", "finite"),
    ("let a = 1 / §(2 - 2)", "division by zero"),
    ("let a = §log(-1)", "not a real number"),
    ("let a = §log(0)", "not a real number"),
    ("let a = §sqrt(-1)", "not a real number"),
    ("let a = §asin(2)", "not a real number"),
    ("let a = §tan(pi/2)", "tan has no value"),
    ("let a = §final(log(1 - t / 1 [s]))", "not a real number"),
    ("param a = 0\nparam §b = 1 / a", "no finite real value"),
    ("param a = §1e999", "too large"),
    ("param a = §1e-999", "too small"),
    ("option §segmnts = 3", "did you mean 'segments'"),
    ("option segments = §2.5", "whole number"),
    ("option method = §publishd", "did you mean 'published'"),
    ("option §backend = qpu", "cannot be set in a model"),
    ('option §sampler = "os:system"', "cannot be set in a model"),
    ("option seed = 1\noption §seed = 2", "already set"),
]


@pytest.mark.parametrize(("lines", "words"), CASES)
def test_error_names_its_place_and_cause(lines, words):
    before = (BASE + lines).partition("§")[0].split("\n")
    error = error_of(BASE + lines.replace("§", ""))
    assert words in error.reason
    assert (error.location.line, error.location.column) == (len(before), len(before[-1]) + 1)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("# nothing\n", "empty"),
        ("state x\nx' = 1", "time t from 0 to 1"),
        ("time t from 0 to 1", "at least one state"),
        ("time t from 1 to 1\nstate x\nx' = 1", "starts and ends at one value"),
        ("time t from 0 to inf\nstate x\nx' = 1", "finite"),
        ("time t from 0 to x\nstate x\nx' = 1", "only params and free variables"),
    ],
)
def test_incomplete_models(text, words):
    assert words in error_of(text).reason


def test_the_message_shows_the_line_with_a_caret():
    assert str(error_of(BASE + "param Tmax = 1\nlet a = Tmx  # thrust")) == (
        "m.ocp:5:9: unknown name 'Tmx'; did you mean 'Tmax'?\n"
        "    let a = Tmx  # thrust\n"
        "            ^"
    )


def test_one_value_in_two_units_is_no_contradiction():
    model = with_base("control u [deg] in 0 .. 60\ninitial u = pi/3\ninitial u = 3600 [arcmin]")
    assert len(model.constraints) == 2
