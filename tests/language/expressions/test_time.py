"""Rates, conditions, values at a time, and sums over data."""

import math

import numpy as np
import pytest
from support.language import BASE, assert_located, numbers_of, values_of, with_base
from support.solving import converged, solve_text

from quscp_dsl.language.load import parse
from quscp_dsl.language.model import Norm
from quscp_dsl.language.values.numeric import Numbers

HOURS = "time t [h] from 0 to 48\nstate x\nx' = 0\nparam p = 2\nfree q [h]\n"


@pytest.mark.parametrize(
    ("form", "expected"),
    [
        ("if(t < 3, 1, 2)", [1, 2, 2, 2]),
        ("if(t <= 3, 1, 2)", [1, 1, 2, 2]),
        ("if(3 > t, 1, 2) + if(t >= 180 [min], 10, 0) + if(t = 3, 100, 0)", [1, 112, 12, 12]),
        ("if(2 <= mod(t, 24) < 7, p, 0)", [0, 2, 0, 2]),
        ("if(t < q, 1, 0)", [1, 1, 0, 0]),
        ("floor(t / 3 [h]) + sign(t - 3 [h])", [-1, 1, 3, 10]),
        ("if(t > 2, sqrt(t / 1 [h] - 2), -1)", [-1, 1, math.sqrt(5), 5]),
        ("if(p = 2, 1, 1 / (p - 2))", [1, 1, 1, 1]),
    ],
)
def test_jumps(form, expected):
    model = parse(f"{HOURS}output y = {form}")
    found = [
        numbers_of(model, model.outputs[0].expressions, t=3600 * hour, q=5 * 3600)[0]
        for hour in (1, 3, 7, 27)
    ]
    assert found == pytest.approx(expected)


def test_second_order_dynamics_give_a_state_in_the_unit_of_the_rate():
    result = converged(
        solve_text(
            """
            time t [min] from 0 to 2
            state x[2] [deg]
            control u[2] [deg/min^2]
            x'' = u
            initial (x, x') = (0, 0, 3, 0)
            final x = (6, 8)
            final x' = (3, 0)
            guess x' from 0 to 1
            output push [deg/min^2] = x[1]''
            minimize integral(dot(u, u))
            """,
            segments=8,
        )
    )
    share = result.time / 2
    assert result.data["states"]["x'"]["unit"] == "deg/min"
    assert (
        pytest.approx(np.array([3 + 0 * share, 24 * share * (1 - share)]), abs=1e-5)
        == result.states["x'"].T
    )
    assert result.outputs["push"] == pytest.approx(12 - 24 * share, abs=1e-4)


def test_a_rate_is_the_right_side_of_its_dynamics():
    lines = "state y, z [km]\nz' = 2 * y'\ny' = x / 4 [s]"
    assert values_of(lines, "z'", x=6) == pytest.approx([3])
    (relation,) = with_base(f"{lines}\nrequire y' <= 2").constraints[0].relations
    assert (relation.right, relation.unit.text) == (2000, "km/s")


def test_slopes_windows_and_plain_times():
    model = parse(
        f"{HOURS}control u [kW]\ncontrol w held\nrequire u' <= 36 during 2 .. inf\n"
        "require at(0.5, u) = 3\nrequire at(q + 1 [h], norm(x, w)) <= 1\nrequire at(48, x) = 1"
    )
    (u, w), (ramp, fixed, cone, last) = model.controls, model.constraints
    assert (u.held, w.held, w.slopes) == (False, True, ())
    assert (ramp.relations[0].left, float(ramp.relations[0].right)) == (
        u.slopes[0],
        pytest.approx(10),
    )
    assert ramp.window == (7200, 48 * 3600)
    assert (float(model.samples[0].time), fixed.relations[0].right) == (1800, 3000)
    assert cone.relations[0].left == Norm(*(sample.symbol for sample in model.samples[1:]))
    assert last.relations[0].left == model.states[0].final[0]


ROWS = "label,time [ms],a [cm],b [m],weight\np,100,50,2,1\nq,400,,3,2\nr,,1,1,1\ns,900,150,,4\n"


def objective_on_a_line(text):
    """Its value where x = 2 t, and the number of samples that it took."""
    model = parse(f'{BASE}data d = "d.csv"\nminimize {text}', files={"d.csv": ROWS})
    values = {}
    for sample in model.samples:
        values[sample.symbol] = 0.0
        for row in sample.rows:
            cells = dict(zip(sample.columns, row, strict=True))
            cells[model.states[0].symbols[0]] = 2 * Numbers(cells)(sample.time)
            values[sample.symbol] += Numbers(cells)(sample.expression)
    return Numbers(values)(model.objective.expression), len(model.samples)


A, B = np.array([0.2 - 0.5, 1.8 - 1.5]), np.array([0.2 - 2, 0.8 - 3])
E, F = "at(row.time, x) - row.a", "at(row.time, x) - row.b"


@pytest.mark.parametrize(
    ("text", "expected", "samples"),
    [
        (f"sum(({E})^2 for row in d)", A @ A, 1),
        (f"sum({F} for row in d)", B.sum(), 1),
        (f"sum(row.weight * (({E})^2 + ({F})^2) for row in d)", A**2 @ [1, 4] + B**2 @ [1, 2], 3),
        (f"sum(norm({E}, {F})^2 for row in d)", A @ A + B @ B, 3),
        (f"sum(({E}, {F})^2 for row in d)", A @ A + B @ B, 3),
        (f"sum(({E}) * ({F}) for row in d)", A[0] * B[0], 1),
        (f"sum(abs({E}) + abs({F}) for row in d)", abs(A).sum() + abs(B).sum(), 3),
        (f"norm({F} for row in d)", np.linalg.norm(B), 2),
        (f"max({E} for row in d)", A.max(), 2),
        ("norm((at(row.time, x) for row in d) - (row.a for row in d))", np.linalg.norm(A), 2),
        ("sum(row.b for row in d) + sum(max(row.a, 1 [m]) for row in d)", 6 + 3.5, 0),
        ("sum(at(row.time, t * x / 1 [s]) for row in d)", 2 * (0.01 + 0.16 + 0.81), 1),
    ],
)
def test_an_empty_cell_drops_its_term_and_no_other(text, expected, samples):
    assert objective_on_a_line(text) == (pytest.approx(expected), samples)


def test_a_relation_over_data_leaves_out_empty_cells():
    text = f'{BASE}data d = "d.csv"\nrequire ({E} for row in d) <= 0'
    assert len(parse(text, files={"d.csv": ROWS}).constraints[0].relations) == 2


def test_a_large_sum_over_data_is_one_sample():
    rows = "time,y\n" + "".join(f"{n / 30000},{n % 7}\n" for n in range(30000))
    text = f'{BASE}data d(y [km]) = "d.csv"\nminimize sum((at(r.time, x) - r.y)^2 for r in d)'
    (sample,) = parse(text, files={"d.csv": rows}).samples
    assert len(sample.rows) == 30000
    assert dict(zip(sample.column_names, sample.rows[3], strict=True)) == {"time": 1e-4, "y": 3000}


def test_cells_without_a_unit_against_an_angle_are_warned_of():
    text = f'{BASE}control A [deg]\ndata d = "d.csv"\n'
    text += "minimize sum((at(0.5, A) - r.weight)^2 for r in d)"
    ((note, _),) = parse(text, files={"d.csv": ROWS}).misreadings
    assert "write r.weight [deg]" in note


@pytest.mark.parametrize(
    ("lines", "words"),
    [
        ("let a = if(§x > 0, 1, 2)", "depends on 'x'"),
        ("free q\nlet a = §floor(q)", "depends on 'q'"),
        ("control u\nlet a = §mod(u, 2)", "smooth step"),
        ("let a = §floor(t)", "dimensionless"),
        ("let a = if(t < §1 [m], 1, 2)", "unit mismatch"),
        ("param p = 1\nlet a = §if(p > 0, 1 [m], 2 [s])", "one branch is [m]"),
        ("require x <= §if(t < 0.5, 1, inf)", "during"),
        ("let a = at(§t - 1 [s], x)", "only params and free variables"),
        ("let a = at(§1 [m], x)", "unit mismatch"),
        ("require §at(2, x) = 1", "2 s is outside the span of t, 0 s to 1 s"),
        ("§require x <= 1 during 0.6 .. 0.4", "is empty"),
        ("§require x <= 1 during 2 .. 3", "outside the span"),
        ("final x <= 1 during §0 .. 1", "'require'"),
        ("require §final(x) <= 1 during 0 .. 1", "does not vary"),
        ("state y §held\ny' = 0", "only a control"),
        ("control u\nrequire §u'' <= 1", "make that control a state"),
        ("let a = §y'", "unknown name 'y'"),
        ("let a = (2 * x)§'", "only the name of a variable"),
        ("state y\n§y' = y'", "its unknowns cancel"),
        ("guess §x' = 1", "only where it is a state"),
        ("state y [m]\ny'' = §y", "y'' is [m/s^2]"),
        ('data d = "d.csv"\nlet a = (§r.c for r in d)', "d.csv, row 1: there is no column 'c'"),
        ('data d = "d.csv"\nlet a = (§r.label for r in d)', "row 2, column 'label': expected a"),
        ('data d = "d.csv"\nlet a = (§r for r in d)', "expected a column"),
        ('data d = "d.csv"\nlet a = §d.a', "(row.a for row in d)"),
        ('data d = "d.csv"\n§minimize (r.a for r in d)[1]', "the empty a in row 3 of d.csv"),
        (
            'data d = "d.csv"\nminimize sum(at(r.time, x) / §(r.weight - 2) for r in d)',
            "division by zero (in the pass for row 3 of d.csv)",
        ),
    ],
)
def test_errors(lines, words):
    assert_located(lines, words, {"d.csv": ROWS})
