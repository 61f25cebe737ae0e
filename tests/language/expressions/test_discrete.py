import itertools
import random

import pytest
from support.language import BASE, assert_located, by_name, values_of, with_base

from quscp_dsl.language.load import parse
from quscp_dsl.language.printing.describe import describe

DECLARED = "control w in {0, 1}\ncontrol g in {1 .. 3}\ncontrol u\n"


@pytest.mark.parametrize(
    ("written", "unit", "values"),
    [
        ("[kN] in {0, 0.1, 500 [N]}", "kN", [0, 100, 500]),
        ("in {2, -1,} [km]", "km", [2000, -1000]),
        ("in {0, top}", "N", [0, 3]),
        ("[N] in {0,\n 2 .. n}", "N", [0, 2, 3, 4]),
        ("in {i / n for i in 0 .. 2}", "", [0, 0.25, 0.5]),
    ],
)
def test_lists_of_values(written, unit, values):
    model = with_base(f"control c {written}\nparam top = 3 [N]\nparam n = 4")
    (control,) = model.controls
    found = [by_name(model, it) for it in (*control.lower, *control.upper, *control.choices)]
    assert (control.unit.text, control.held) == (unit, True)
    assert found == pytest.approx([min(values), max(values), *values])


def test_a_param_that_ends_a_run_decides_the_structure():
    model = with_base("param n = 3\nfree k in {1 .. n}")
    assert model.structural_params == ("n",) and "in {1, 2, 3}" in describe(model)


@pytest.mark.parametrize(
    ("written", "meant"),
    [
        ("(5, 7, 11)[g - 1]", lambda w, g: [(5, 7, 11)[g - 1]]),
        ("(0, 5, 7, 11)[g]", lambda w, g: [(0, 5, 7, 11)[g]]),  # not grams
        ("(5, 7)[w] [km]", lambda w, g: [(5e3, 7e3)[w]]),
        ("(1, 2; 3, 4)[w]", lambda w, g: [(1, 2), (3, 4)][w]),
        ("(1, 2, 3; 4, 5, 6)[w, g - 1]", lambda w, g: [3 * w + g]),
        ("(1, 2, 3; 4, 5, 6)[:, g - 1]", lambda w, g: [g, 3 + g]),
        ("(i^2 for i in 0 .. 6)[3 * w + g]", lambda w, g: [(3 * w + g) ** 2]),
        ("if(g = 2, 5, w)", lambda w, g: [5 if g == 2 else w]),
        ("if(w < g <= 2, 1, 0) + mod(g, 2)", lambda w, g: [(w < g <= 2) + g % 2]),
        ("f(g)", lambda w, g: [(4, 9, 2)[g - 1]]),  # its corners are not rounded
    ],
)
def test_choices_at_every_value(written, meant):
    lines = DECLARED + "table f(a) = (1, 4; 2, 9; 3, 2) linear"
    for w, g in itertools.product((0, 1), (1, 2, 3)):
        assert list(values_of(lines, written, w=w, g=g)) == pytest.approx(list(meant(w, g)))


def test_a_long_uneven_list_chooses_the_right_component():
    values = random.Random(1).sample(range(400), 200)
    listed = ", ".join(map(str, values))
    model = with_base(f"free k in {{{listed}}}\noutput y = (7 * i for i in 0 .. 399)[k]")
    assert all(by_name(model, model.outputs[0].expressions[0], k=k) == 7 * k for k in values)


@pytest.mark.parametrize(
    ("relation", "records"),
    [
        ("dwell(w) >= 0.2", [(None, 0.2, True)]),
        ("100 [ms] <= dwell(w = 1) <= 0.5", [(1, 0.1, True), (1, 0.5, False)]),
        ("0.5 >= dwell(g == 3)", [(3, 0.5, False)]),
        ("dwell(w) = 0.2", [(None, 0.2, True), (None, 0.2, False)]),
    ],
)
def test_dwell(relation, records):
    model = with_base(f"{DECLARED}require {relation}")
    assert [(it.value, float(it.time), it.is_least) for it in model.dwells] == records
    assert not model.constraints


def test_rules_from_outside_apply_in_each_phase_that_has_the_control():
    phases = "phase a\ncontrol w in {0, 1}\nend\nphase b\nlet w = 0\nend\nphase c\nend\n"
    phases += "phase d\ncontrol w in {0, 2}\nend\n"
    model = parse(f"{BASE}{phases}require dwell(w) >= 0.1\nminimize switches(w)")
    assert [it.phase for it in model.dwells] == [it.phase for it in model.switches] == [0, 3]
    assert model.objective.expression == sum(it.symbol for it in model.switches)


@pytest.mark.parametrize(
    ("lines", "words"),
    [
        ("state y in §{0, 1}", "a state is continuous"),
        ("control c in {0, 1, §1.0}", "listed twice"),
        ("control c in {§3 .. 1}", "is empty"),
        ("control c in {§0.5 .. 2}", "whole number"),
        ("control c in {§1 .. 1e9}", "limited to 1,000"),
        ("control c in {0, §inf}", "finite"),
        ("control c in {0, §u}", "only params"),
        ("control c [N] in {0, §1 [m]}", "unit mismatch"),
        ("control c in §{0, 1\nrequire c <= 1", "never closed"),
        ("control c in {§}", "values are listed as in"),
        ("§initial w = 0.5", "leaves 'w' none of its values"),
        ("§require 1.2 <= g <= 1.8", "leaves 'g' none of its values"),
        ("control c in (0, 1)§", "expected '..'"),
        ("require u §in {0, 1}", "'control w in {0, 1}'"),
        ("let y = §{1, 2}", "group with parentheses"),
        ("let y = §(1, 2, 3)[g]", "[3] is outside"),
        ("let y = (1, 2, 3)[§w - 1]", "counts from 0"),
        ("let y = (1, 2, 3)[§g / 2]", "whole number"),
        ("let y = (1, 2, 3)[§w + u]", "may use only params"),
        ("let y = §((1, 2), (3, 4))[w]", "rows of a matrix"),
        ("let y = §(1 [m], 2 [s])[w]", "unit mismatch"),
        ("let y = if(§w < u, 1, 0)", "depends on 'u'"),
        ("require §w' <= 1", "no slope"),
        ("require dwell(§u) >= 1", "takes a discrete control"),
        ("require dwell(w = §2) >= 1", "never takes the value"),
        ("require dwell(§w < 1) >= 1", "dwell(w = 1)"),
        ("require dwell(w) >= §t", "only params"),
        ("require dwell(w) >= §-1", "negative"),
        ("require dwell(w) >= §1 [m]", "unit mismatch"),
        ("require 2 * §dwell(w) >= 1", "stands alone"),
        ("§require dwell(w) >= 1 during 0 .. 1", "without 'during'"),
        ("free n in {1, 2}\nminimize switches(§n)", "takes a discrete control"),
        ("§require u <= switches(w)", "does not vary in time"),
    ],
)
def test_errors(lines, words):
    assert_located(DECLARED + lines, words)
