"""`or` and `when`: the rows must allow exactly the points that the written logic allows."""

from itertools import product

import pytest
from support.language import assert_located, by_name, with_base

from quscp_dsl.language.diagnostics.notes import misreading_warnings
from quscp_dsl.language.printing.describe import describe
from quscp_dsl.language.printing.latex import latex_lines

NAMES = "control u in -3 .. 3\ncontrol v\ncontrol w in {0, 1, 2}\nparam p = 1\n"


def allows(model, **values):
    """Whether some value of the added choice meets every row."""

    def holds(relation, values):
        excess = by_name(model, relation.left - relation.right, **values)
        return abs(excess) <= 1e-12 if relation.sense == "=" else excess <= 1e-12

    added = [it for it in (*model.controls, *model.frees) if it.name.startswith("or_")]
    windows = {it: [by_name(model, end) for end in it.window or ()] for it in model.constraints}
    applying = (it for it, ends in windows.items() if not ends or ends[0] <= values["t"] <= ends[1])
    rows = [row for it in applying for row in it.relations]
    return any(
        all(
            holds(row, values | {it.name: k for it, k in zip(added, own, strict=True)})
            for row in rows
        )
        for own in product(*(range(len(it.choices)) for it in added))
    )


@pytest.mark.parametrize(
    ("line", "truth", "choices"),
    [
        ("u = 0 or 1 <= u <= 2", "u == 0 or 1 <= u <= 2", 1),
        ("v = 0 or v >= 2", "v == 0 or v >= 2", 1),
        ("u = 1 or v = 2 or u = v", "u == 1 or v == 2 or u == v", 1),
        ("((u, v) <= (0, 1)) or x >= 2 or v = 2", "(u <= 0 and v <= 1) or x >= 2 or v == 2", 1),
        ("u >= 1 when w = 1", "u >= 1 or w != 1", 0),
        ("(u, v) = 0 when w >= p", "u == v == 0 or w < 1", 0),
        ("2 * norm(u, v) + 1 <= 3 when (w < 2)", "u * u + v * v <= 1 or w == 2", 0),
        ("max(u, v) <= 0 when 0.2 < t <= 0.5", "max(u, v) <= 0 or t != 0.5", 0),
        ("t <= 0.7 or u <= 0 or v <= 0", "t < 1 or u <= 0 or v <= 0", 1),
        ("u <= 0 when t < (p - 1) * 1 [s]", "True", 0),
        ("u <= 0 when 2 * t > 1 [s]", "u <= 0 or t < 1", 0),
        ("v = 0 when w = 1", "v == 0 or w != 1", 0),
        ("w = 0 or t <= 0.4 or v >= 1", "w == 0 or t <= 0.4 or v >= 1", 0),
        ("u <= -1 or v >= 1 when w = 2", "u <= -1 or v >= 1 or w != 2", 1),
        ("w = 0 or w = 2", "w != 1", 0),
        ("u <= 0 when p < 0", "True", 0),
        ("u <= inf or v <= 0", "True", 0),
    ],
)
def test_rows_allow_what_the_logic_does(line, truth, choices):
    model = with_base(f"{NAMES}require {line}")
    assert len(model.controls) == 3 + choices
    for u, v, w, t in product((-1, 0, 1, 3), (-2, 0, 1, 2), (0, 1, 2), (0, 0.5, 1)):
        values = {"u": u, "v": v, "w": w, "x": 2 * t, "t": t}
        assert allows(model, **values) == eval(truth, values.copy()), values


def test_a_choice_that_does_not_vary_is_a_free_variable():
    model = with_base("free a\nfinal far: x <= a * 1 [m] or x >= 1\nparam or_far = 1")
    assert [it.name for it in model.frees] == ["a", "or_far_2"]


def test_each_pass_has_its_own_choice_and_may_be_ruled_out():
    loop = "for i in 0 .. 2\nrequire u[i] <= 0 or u[i + 1] <= 0 when i < 2\nend"
    model = with_base(f"control u[3]\n{loop}")
    assert [it.name for it in model.controls] == ["u", "or_6", "or_6_2"]


def test_controls_step_with_the_choice():
    model = with_base("control a, b, c\nrequire a = 0 or b >= 1\nrequire b' <= 1 [1/s]")
    assert [it.held for it in model.controls] == [True, True, False, True]


def test_the_words_are_not_reserved():
    model = with_base("param when = 1\ncontrol or\nrequire or <= when or or >= 2 when when = 1")
    assert allows(model, **{"or": 2}) and not allows(model, **{"or": 1.5})


@pytest.mark.parametrize(
    ("lines", "words"),
    [
        ("require x <= 1 or x >= §2 [s]", "unit mismatch"),
        ("require x <= 1 when §x > 0", "or OPPOSITE_OF_THE_CONDITION"),
        ("require x <= 1 when §t = 0.5", "only at single instants"),
        ("require x <= 1 when t > 0 §and t < 1", "one comparison or chain"),
        ("require x <= 1 when t§", "takes a comparison"),
        ("require x <= 1 §if t < 1", "RELATION when CONDITION"),
        ("require x <= 1 or x >= 2 §and x <= 3", "a chain, or compares vectors"),
        ("control w in {0, 1}\noutput n = starts(§w)", "as in starts(w = 1)"),
        ("control w in {0, 1}\noutput n = starts(w = §2)", "never takes the value"),
        ("require x <= 1 when §0 < t < inf", "inf can stand only alone"),
        ("for i in 1 .. §m\nrequire x <= 1 when i > 1\nend", "unknown name 'm'"),
        ("final x <= 1 when §t > 0.5", "holds at one time"),
        ("control w in {0, 1}\n§require dwell(w) >= 0.1 or x <= 1", "without 'during', 'when'"),
    ],
)
def test_faults(lines, words):
    assert_located(lines, words)


def test_check_latex_and_notes():
    line = "require abs(A) <= 30 or (x >= 1) when t > 0.5"
    model = with_base(f"control A [deg]\n{line}")
    assert line in describe(model)
    assert "30 rad" in misreading_warnings(model)[0]
    assert any(
        r"\mathrm{or}" in it and r"\mathrm{when} \; t > 0.5" in it for it in latex_lines(model)
    )
