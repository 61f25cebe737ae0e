import numpy as np
import pytest
from support.language import assert_located, values_of, with_base

from quscp_dsl.language.diagnostics.notes import misreading_warnings

U = np.array([3.0, -1, 4, 1.5, -9])
DECLARED = """param n = 5
param N = 2
param order = (4, 0, 2)
control u[n]
let twice(a) = 2 * a
let beside(i) = if(i < 0, 7, if(i >= n, 8, u[i]))
let sin(x) = x + n
let gain(u, t) = twice(u) * t"""
FORMS = {
    "(u[i + 1] - u[i] for i in 0 .. n - 2)": np.diff(U),
    "(u[1:n], u[n - 1], u[N], u[:N + 1:2])": [*U[1:], U[4], U[2], U[0], U[2]],
    "(u[mod(i + 1, n)] for i in 0..n-1)": np.roll(U, -1),
    "(u[order[k]] for k in 0 .. 2)": U[[4, 0, 2]],
    "(u[k] for k in order)": U[[4, 0, 2]],
    "((2 * u)[s] for s in 0 .. 1)": 2 * U[:2],
    "sum(i * j for i in 1 .. 4 for j in i + 1 .. 4)": 35,
    "sum((i, 1) for i in 1 .. 3)": 9,
    "(max(u[i] for i in 0 .. 1), min(u[i] for i in 2 .. 3), norm(i for i in 3 .. 4))": [3, 1.5, 5],
    "(1, (9 for i in n .. 1), sum(9 for i in n .. 1))": [1, 0],
    "(t for t in 1 .. 2)": [1, 2],
    "(i [km] for i in 1 .. 2)": [1000, 2000],
    "(beside(i) for i in -1 .. n)": [7, *U, 8],
    "(if(mod(i, 2) = 0, u[i / 2], 0) for i in 0 .. 3)": [3, 0, -1, 0],
    "(gain(u, 3), sin(1))": [*6 * U, 6],
    "sum(gain(i, n) for i in 1 .. 2)": 30,
    "(mod(49, 7 * 7), floor(49 / (n + 44)), mod(-1, n), floor(-0.5), sign(-n))": [0, 1, 4, -1, -1],
}


@pytest.mark.parametrize("form", FORMS)
def test_values(form):
    assert values_of(DECLARED, form, u=U) == pytest.approx(np.ravel(FORMS[form]))


def test_sizes_and_the_params_that_decide_them():
    model = with_base(
        "param k = 2\nparam n = k + 1\nparam p = 1\ncontrol a[n], b[2 * n] [m] in 0 .. p * x"
    )
    assert [(len(it.symbols), it.unit.text) for it in model.controls] == [(3, "m"), (6, "m")]
    assert model.structural_params == ("k", "n")


def test_text_that_is_a_unit_stays_one():
    model = with_base("param N = 4\ncontrol F[N]\ncontrol G[N] [N]\ncontrol a[N], b[N]")
    assert [(len(it.symbols), it.unit.text) for it in model.controls] == [
        *((1, "N"), (4, "N"), (4, ""), (4, ""))
    ]
    (warning,) = misreading_warnings(model)
    assert "Line 5 reads [N] as a unit" in warning
    assert not misreading_warnings(with_base("param N = 0.5\nparam m = 2 [kg]\ncontrol F [N]"))


def test_new_words_are_not_reserved():
    names = ["table", "data", "for", "during", "held", "if", "at", "eye", "linear", "mod", "sign"]
    lines = "".join(f"param {name} = {index}\n" for index, name in enumerate(names))
    assert values_of(lines, f"{' + '.join(names)} + sign(-sign)") == [54]
    model = with_base("state table\ntable' = 0\ncontrol held held\nrequire held <= 1 during 0 .. 1")
    assert model.controls[0].held
    assert values_of("let if(a, b) = a - b", "if(3, 1)") == [2]


@pytest.mark.parametrize(
    ("lines", "words"),
    [
        ("control u[2]\nlet a = (§u[i + 1] for i in 0 .. 1)", "(in the pass with i = 1)"),
        ("control u[2]\nlet a = u[§1 / 2]", "whole number, but this is 0.5"),
        ("control u[2]\nlet a = u[§u[0]]", "only params and loop names"),
        ("control u[2]\nlet a = u[§j]", "unknown name 'j'"),
        ("control u[2]\nlet a = u[1 +§]", "expected a number"),
        ("param n = 0\ncontrol u§[n]", "which is 0"),
        ("param n = 2 [m]\ncontrol u[§n]", "without a unit"),
        ("param §n[n] = 1", "circular"),
        ("control u§[m], w [kg]", "share one unit"),
        ("let a = §(i for i in 3 .. 1)", "counts upwards"),
        ("param n = 0\nlet a = §(i for i in 1 .. n)", "never runs"),
        ("let a = (i for i in §3)", "runs over"),
        ("let a = (i for i in 1 .. 2) + §i", "unknown name 'i'"),
        ("let §f(a) = g(a)\nlet g(a) = f(a)", "f -> g -> f"),
        ("let f(a) = a\nlet b = §f(1, 2)", "takes one argument, not 2: f(a)"),
        ("let f(a) = a\nlet b = §f", "is a function"),
        ("let f(a) = a + §x\nlet b = f(t)", "(in the call 'f(t)' on line 5)"),
        ("let f(a) = §b", "unknown name 'b'"),
        ("let f(a) = §i\nlet b = (f(1) for i in 0 .. 1)", "unknown name 'i'"),
        ("control u[2]\nminimize sum(max(§u[i], 0) for i in 0 .. 1)", "must be one value"),
        ("let f(a, §a) = a", "named twice"),
    ],
)
def test_errors(lines, words):
    assert_located(lines, words)
