import random

import numpy as np
import pytest
from scipy.optimize import linprog
from support.language import assert_fault, by_name

import quscp_dsl
from quscp_dsl.core.errors import ModelError
from quscp_dsl.language.load import parse


def timed(span, *headers, more=""):
    blocks = "".join(
        f"phase {name} {it}\nend\n" for name, it in zip("abcde", headers, strict=False)
    )
    return f"time t [min] from {span}\nstate x\nx' = 0\n{blocks}{more}"


def test_each_kind_of_header():
    model = parse(
        timed("1 to 20", "for 2", "for 1 .. 3", "until 5 .. 9\nguess duration = 2", "", "")
    )
    frees = [it.free and (it.free.name, *it.free.lower, *it.free.upper) for it in model.phases]
    assert frees == [
        None,
        ("b.duration", 60, 180),
        ("c.end", 300, 540),
        ("d.duration", 0, np.inf),
        None,
    ]
    at = {"b.duration": 90, "c.end": 400, "d.duration": 50}
    assert [by_name(model, it.end, **at) for it in model.phases] == [180, 270, 400, 450, 1200]
    assert by_name(model, model.phases[2].free.guess[0], **at) == 390
    assert [it.text for it in model.constraints] == [
        f"phase {name} ends no earlier than it starts" for name in "ce"
    ]


def test_unguessed_phases_share_the_span_within_their_ranges():
    model, at = parse(timed("0 to 12", "for 0 .. 1", "for 2", "for 1 .. 9", "for 6 .. 9")), {}
    for phase in (it for it in model.phases if it.free):
        at[phase.free.name] = by_name(model, phase.free.guess[0], **at)
    assert at == pytest.approx({"a.duration": 60, "c.duration": 180})


def test_ranges_are_refused_exactly_where_a_linear_program_finds_no_times():
    draw, refused = random.Random(3), 0
    for _ in range(80):
        count, end = draw.randint(1, 4), draw.choice([None, draw.randint(1, 14)])
        lengths, rows, limits, headers = np.eye(count) - np.eye(count, k=-1), [], [], []
        for index in range(count):
            by_end, low = draw.random() < 0.5, draw.randint(1, 4)
            low += by_end * draw.randint(0, 6)
            high = low + draw.choice([0, 1, 4])
            headers.append(f"{'until' if by_end else 'for'} {low} .. {high}")
            row = np.eye(count)[index] if by_end else lengths[index]
            rows += [row, -row, -lengths[index]]
            limits += [high, -low, 0]
        bounds = [(None, None)] * (count - 1) + [(end, end)]
        text = timed(f"0 to {end}" if end else "0", *headers)
        if linprog(np.zeros(count), rows, limits, bounds=bounds).success:
            parse(text)
        else:
            refused += 1
            with pytest.raises(ModelError, match="cannot meet"):
                parse(text)
    assert 15 < refused < 65


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (timed("0 to 10", "for 6", "for 5").replace("phase b", "§phase b"), "missed by 1 min"),
        (timed("0", "for -1").replace("phase a", "§phase a"), "ends no earlier than it starts"),
        (timed("0", "for 3 .. 1").replace("phase a", "phase §a"), "contradictory bounds"),
        (timed("0", "for §inf"), "a phase must end"),
        (timed("0", "for §1 [m]"), "unit mismatch"),
        (timed("0", "for §t"), "only params and free variables"),
        (timed("0", 'for §date("2030-01-01")'), "write 'until'"),
        (timed("0", "for duration(b)", "for duration(a)").replace("e a", "e §a"), "circular"),
        (timed("0", "until §final(b.t)", "for 1").replace("§final(", "final(§"), "not known until"),
        (timed("0", "for 1 .. 2", "for 2 .. 3", more="§final t <= 2.5"), "missed by 0.5 min"),
        (timed("0", "for 1 .. 2\nguess duration = §-1"), "cannot be negative"),
        (timed("0", "for 1 .. 2\nrequire §at(3, x) = 1", "for 5"), "outside phase a"),
        (timed("0", "for 4", "for 5\n§require x <= 1 during 1 .. 2"), "outside phase b"),
    ],
)
def test_errors(text, words):
    assert_fault(text, words)


def test_limits_on_time_in_different_phases_do_not_contradict():
    assert parse(timed("0", "for 1 .. 9\nrequire t <= 5", "for 1", "for 1\nrequire t >= 6")).phases


@pytest.mark.parametrize(("closes", "outcome"), [(1, 1.5), (1.5, None)])
def test_a_window_over_a_phase_in_which_the_relation_is_constant(closes, outcome):
    text = (
        "time t from 0\nstate x\ncontrol u in -1 .. 1\nx' = u\ninitial x = 0\nmaximize final(x)\n"
    )
    text += (
        f"require u <= 0 during 0.5 .. {closes}\nphase a for 1\nend\nphase b for 1\nlet u = 1\nend"
    )
    if outcome is None:
        with pytest.raises(ModelError, match="can never hold"):
            parse(text)
    else:
        assert quscp_dsl.solve(parse(text)).objective == pytest.approx(outcome, abs=1e-6)


def test_a_setting_that_puts_phases_out_of_order_is_refused():
    model = parse(timed("0", "until first", "until 3", more="param first = 1 [min]"))
    with pytest.raises(ModelError, match="phase 'b' would end before it starts"):
        quscp_dsl.solve(model, params={"first": 4})
