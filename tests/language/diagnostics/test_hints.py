"""Forms from other languages stay errors, and what each message says to write is valid."""

import pytest
from support.language import error_of, evaluate

from quscp_dsl.language.load import parse

BASE = "time t from 0 to 1\nstate x, r[2]\ncontrol u, w[2]\nx' = u\nr' = w\n"
SWITCH = "a + (b - a) * (1 + tanh(x / width)) / 2"
IF, MATRIX, TABLE = "if(t < 5, a, b)", "(1, 0; 0, 1)", "table f(x) = (0, 1; 2, 3)"

# What was written, the cause, the advice, and the advice put to use ('§' stands for it).
CASES = [
    ("let a = interp(t, (0, 1), (2, 3))", "declare a table", TABLE, "§\nlet a = f(x)"),
    ("let a = clamp(x, 0, 1)", "unknown function", "clip(x, lo, hi)", None),
    ("let a = step(t - 0.5)", "unknown function", "if(t < 5, 0, 1)", "let a = §"),
    ("let a = sign(x)", "depends on 'x'", SWITCH, None),
    ("let a = if(x < 0.5, 1, 0)", "phases", SWITCH, None),
    ("let a = if(t, 1, 0)", "expected a comparison", "t < 5", None),
    ("let a = 1 if t < 0.5 else 0", "a condition is written", IF, None),
    ("let a = if t < 0.5 then 1 else 0", "a condition is written", IF, None),
    ("let a = if(t > 0 and t < 1, 1, 0)", "in a chain", IF, None),
    ("let a = (t > 0.5) * u", "a condition is written", IF, None),
    ("require u <= where(t < 1, 1, 0)", "a condition is written", IF, None),
    ("if t < 1", "a condition is written", IF, None),
    ("param A[2][2] = 0", "a matrix is written", "A[2, 2]", "param § = 0"),
    ("param A = [[1, 0], [0, 1]]", "a matrix is written", MATRIX, "param A = §"),
    ("param A = [1, 0; 0, 1]", "a matrix is written", MATRIX, None),
    ("param A = ((1, 0), (0, 1))\nlet a = A * r", "a matrix is written", MATRIX, None),
    ("control v [-1, 1]", "cannot read the unit", "in LO .. HI", None),
    ("let a = r / w", "cannot divide", "r ./ w", "let a = §"),
    ("let a = 1 / r", "cannot divide", "1 ./ r", "let a = §"),
    ("let a = r^2 * w", "cannot multiply", "(r^2) .* w", "let a = §"),
    ("let a = r - 1", "shape mismatch", "(1, 1)", "let a = r - §"),
    ("let a = 2 * x + r", "does not repeat a scalar", "(2 * x, 2 * x)", "let a = § + r"),
    ("minimize max(x)", "not over time", "require x <= peak", "free peak\n§\nminimize peak"),
    ("minimize max(abs(u))", "not over time", "'free peak'", None),
    ("minimize 1 + max(x, u)", "not over time", "require (x, u) <= peak", "free peak\n§"),
    ("maximize min(x)", "not over time", "require x >= lowest", "free lowest\n§"),
    ("control h [km]\nminimize max(h)", "not over time", "free peak [km]", "§"),
    ("param peak = 1\nminimize max(x)", "not over time", "free peak_", "§"),
    ("minimize tf", "'free tf'", "time t from 0 to tf", None),
    ("minimize T", "'free T'", "time t from 0 to T", None),
    ("guess r[0] = 1", "whole vector", "guess r = (1, 0)", "§"),
    ("require x in 0 .. 1", "belongs to declarations", "require 0 <= x <= 1", "§"),
    ("final box: 2 * x in [-1, 1]", "declarations", "final box: -1 <= 2 * x <= 1", "§"),
    ("state y >= 0", "as a range", "state y in 0 .. inf", "§\ny' = u"),
    ("control v [m] < 2", "as a range", "control v [m] in -inf .. 2", "§"),
    ("initial x = 0, r = 0", "one relation a line", "'initial'", None),
    ("require x >= 0 and u <= 1", "one relation a line", "'require'", None),
]


@pytest.mark.parametrize(("lines", "cause", "advice", "mended"), CASES)
def test_the_message_names_the_cause_and_what_to_write(lines, cause, advice, mended):
    reason = error_of(BASE + lines).reason
    assert cause in reason
    assert advice in reason
    assert "did you mean" not in reason
    if mended:
        parse(BASE + mended.replace("§", advice))


@pytest.mark.parametrize(
    ("formula", "values"),
    [(SWITCH, [3, 7, 7]), ("clip(x, lo, hi)", [0, 2, 3])],
)
def test_the_formulas_offered_do_what_they_say(formula, values):
    params = "a=3 b=7 width=0.01 lo=0 hi=3"
    declared = "".join(f"param {entry}\n" for entry in params.split())
    model = parse(f"{BASE}{declared}output y = {formula}")
    found = [evaluate(model, model.outputs[0].expressions, {"x": x})[0] for x in (-1, 2, 6)]
    assert found == pytest.approx(values)


@pytest.mark.parametrize("name", ["tf", "T", "duration"])
def test_an_undeclared_end_of_time(name):
    rest = f"time t [s] from 0 to {name}\nstate x\nx' = 0\nminimize {name}"
    reason = error_of(rest).reason
    assert f"'free {name} [s]'" in reason
    assert f"'param {name} [s] = ...'" in reason
    assert parse(f"free {name} [s]\n{rest}").frees[0].name == name


@pytest.mark.parametrize(
    ("lines", "words"),
    [
        ("free t_f\nminimize tf", "did you mean 't_f'"),
        ("let a = sin(T)", "did you mean 't'"),
        ("minimize x + integral(max(u, 0))", "depends on 'x'"),
        ("require max(x, 1 <= 3", "')'"),
        ("require x <= 0,5", "0.5"),
        ("require x < 1", "write '<='"),
    ],
)
def test_other_mistakes_keep_their_own_hints(lines, words):
    assert words in error_of(BASE + lines).reason


def test_a_unit_in_the_time_span_is_not_taken_for_a_free_variable():
    assert "[day]" in error_of("time t from 0 to 10 * day\nstate x\nx' = 0").reason
