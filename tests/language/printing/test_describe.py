import pytest
from support.language import with_base

from quscp_dsl.core.shipped import shipped_folder
from quscp_dsl.language.load import load, parse
from quscp_dsl.language.printing.describe import describe, describe_json
from quscp_dsl.language.printing.printer import ModelPrinter


def test_earth_mars_in_its_declared_units():
    model = load(shipped_folder("models") / "earth_mars.ocp")
    facts = describe_json(model)
    assert {p["name"]: (p["value"], p["unit"]) for p in facts["params"]}["tof"] == (240, "day")
    assert (facts["time"]["end"], facts["notes"]) == (240, [])
    assert [(s["size"], s["lower"]) for s in facts["states"]][1:] == [(2, [None, None]), (1, -1.6)]
    lines = [" ".join(line.split()) for line in describe(model).splitlines()]
    assert lines[0] == "problem earth_mars: 5 states, 2 controls, 6 params, 10 constraints"
    assert "Gamma [mm/s^2] in 0 .. inf guess 0.5 * Tmax / m0" in lines
    assert "thrust [N] series = Gamma * m" in lines
    assert "require thrust_limit: Gamma <= Tmax / m" in lines


@pytest.mark.parametrize(
    ("lines", "words"),
    [
        ("control u\noutput y = integral(u)", "uses the control u"),
        ("param k = 1", "nothing uses the param k"),
        ("control A [deg]\nrequire abs(A) <= 30", "write 30 [deg]"),
        ("param n = 2\noutput y = x^n", "--set cannot change it"),
        ("param pi = 3\noutput y = pi", "hides the built-in"),
        ("state y\ny' = 0", "no constraint holds y"),
    ],
)
def test_notes(lines, words):
    (note,) = describe_json(with_base("initial x = 0\n" + lines))["notes"]
    assert words in note


def test_a_free_end_of_time():
    model = parse("free tf\ntime t from 0 to tf\nstate x\nx' = 1\ninitial x = 0")
    assert "from 0 to tf (free)" in describe(model)
    assert "no guess and no upper bound" in describe(model)


def test_an_integral_over_a_falling_span():
    model = parse("time h from 9 to 0\nstate x\nx' = 1\ninitial x = 0\nminimize integral(x^2)")
    assert "h runs downwards" in describe(model)


def test_tables_data_matrices_and_second_order_dynamics():
    text = """param A = (1, 2; 0, 4) [kg]
    table f(a [km]) [N] = "f.csv" linear
    data runs = "f.csv"
    time t [s] from 0 to 1
    state x [cm]
    control u in 0 .. 1 held
    x'' = u * f(x) / A[0, 0]
    initial (x, x') = 0"""
    model = parse(text, files={"f.csv": "a [m],f\n0,1\n500,\n2000,5"})
    lines = [" ".join(line.split()) for line in describe(model).splitlines()]
    expected = {
        *("A = (1, 2; 0, 4) [kg]", "f [N] 1 .. 5 linear, from f.csv, 1 empty cell"),
        *("a [km] 0 .. 2 3 values", "runs 3 rows from f.csv a [m], f"),
        *("x' [cm/s]", "u in 0 .. 1 held", "nothing uses the data runs"),
    }
    assert expected <= set(lines)
    assert lines.count("x'' = u * f(x) / A[0, 0]") == 1


def test_expressions_are_printed_in_the_models_own_terms():
    model = with_base(
        "param A = (1, 2; 3, 4)\ntable f(d [m]) = (0, 1; 1, 2)\n"
        "output y = if(1 <= t < 2, A[1, 0] * f(x), if(t = 3, 5, 6))"
    )
    (y,), text = model.outputs[0].expressions, ModelPrinter(model).text
    assert text(y) == "if(1 <= t and t < 2, A[1, 0]*f(x), if(t = 3, 5, 6))"
    assert text(y.diff(model.states[0].symbols[0])) == "if(1 <= t and t < 2, A[1, 0]*f_d(x), 0)"
