from pathlib import Path

import pytest
import sympy
from support.language import assert_fault, by_name

from quscp_dsl.language.load import load, parse
from quscp_dsl.language.model import ByPhase
from quscp_dsl.language.printing.names import symbol_names

ROCKET = load(Path(__file__).parent / "models" / "rocket.ocp")
HEAD = "time t from 0\nstate x\ncontrol u\nx' = u\n"


def two(first="", second="", after=""):
    return f"{HEAD}phase a for 1 .. 2\n{first}\nend\nphase b for 1 .. 2\n{second}\nend\n{after}"


def named(model, expression):
    return str(expression.xreplace({s: sympy.Symbol(n) for s, n in symbol_names(model).items()}))


def test_an_equation_from_outside_uses_each_phase_s_names():
    rates = [by_name(ROCKET, it.dynamics[1].rates[0], T=4e3, m=400) for it in ROCKET.phases]
    assert rates == pytest.approx([10 - 9.81, -9.81])
    assert [[control.name for control in it.controls] for it in ROCKET.phases] == [["T"], []]


def test_a_plain_number_against_a_let_is_in_the_unit_of_its_namesake():
    limits = [it.relations[0].right for it in ROCKET.constraints if it.text == "require T <= 18"]
    assert limits == [18000, 18000]


def test_a_series_has_a_part_for_each_phase():
    model = parse(two("output y = x", "let z = 2", "output w = z * x\noutput v = a.x + 1"))
    shown = {it.name: named(model, it.expressions[0]) for it in model.outputs}
    assert shown == {"y": "ByPhase(x, nan)", "w": "ByPhase(nan, 2*x)", "v": "ByPhase(x + 1, nan)"}


@pytest.mark.parametrize(
    ("written", "outside", "in_a", "in_b"),
    [
        ("initial(x)", "initial(a.x)", "initial(a.x)", "initial(b.x)"),
        ("final(x)", "final(b.x)", "final(a.x)", "final(b.x)"),
        ("final(t)", "a.duration + b.duration", "a.duration", "a.duration + b.duration"),
        ("start", *["initial(a.x)"] * 3),  # a let keeps the meaning of where it stands
        ("initial(b.t)", *["a.duration"] * 3),
        ("final(b.twice)", *["2*final(b.x)"] * 3),
        ("initial(b.x')", *["initial(b.u)"] * 3),
        ("duration(b)", *["b.duration"] * 3),
    ],
)
def test_what_an_end_refers_to(written, outside, in_a, in_b):
    lets = "let start = initial(x)\nlet twice = 2 * x\n"
    model = parse(
        two(f"output p = {written}", f"output q = {written}", f"{lets}output r = {written}")
    )
    assert [named(model, it.expressions[0]) for it in model.outputs] == [in_a, in_b, outside]


def test_integrals_and_samples_cover_where_they_stand_or_what_they_name():
    outside = "minimize integral(u) + integral(b.u) + at(1.5, x) + at(2.5, b.x)"
    model = parse(two("output p = integral(u^2)", after=outside))
    assert {it.text: it.phase for it in (*model.integrals, *model.samples)} == {
        **{"integral(u^2)": 0, "integral(u)": None, "integral(b.u)": 1},
        **{"at(1.5, x)": None, "at(2.5, b.x)": 1},
    }
    whole = next(it for it in model.integrals if it.phase is None)
    assert whole.integrand == ByPhase(*(it.controls[0].symbols[0] for it in model.phases))


def test_path_constraints_are_repeated_and_others_are_not():
    lines = "require x <= 1\nrequire b.x <= 2\nrequire final(x) >= initial(x)"
    assert [it.phase for it in parse(two(after=lines)).constraints] == [0, 1, 1, None]


@pytest.mark.parametrize("lines", [("guess u from 0 to 1", ""), ("", "guess b.u from 0 to 1")])
def test_a_guess_runs_over_where_it_stands(lines):
    model = parse(two(second=lines[0], after=f"{lines[1]}\nguess u from 0 to 8"))
    at = {"a.duration": 1, "b.duration": 3, "t": 2.5}
    assert [by_name(model, it.controls[0].guess[0], **at) for it in model.phases] == [5, 0.5]


def test_a_phase_replaces_a_rate_a_range_or_a_control():
    a, b = parse(two("x' = 3\nlet u = 1", "control u in 0 .. 5\noption segments = 7")).phases
    assert (a.dynamics[0].rates, a.controls, a.segments) == ((3,), (), None)
    assert (b.controls[0].upper, b.segments) == ((5,), 7)


@pytest.mark.parametrize(
    "word", ["end", "phase", "jump", "by", "until", "duration", "date", "dwell", "gm", "flyby"]
)
def test_no_word_is_reserved(word):
    text = f"time t from 0\nstate {word}\n{word}' = -{word}\ninitial {word} = 1\n"
    text += f"phase {word} for 1\nend\nphase b until 3\njump {word} = 2 * {word}\nend\n"
    model = parse(f"{text}output y = final({word}.{word}) + duration({word})\nguess {word} = 1")
    assert by_name(model, model.outputs[0].expressions[0], **{f"final({word}.{word})": 4}) == 5


def test_a_size_or_function_with_a_new_word_keeps_its_meaning():
    text = "param date = 2\ntime t from 0 to 1\nstate x[date]\nlet dwell(a) = 2 * a\nx' = 0\n"
    model = parse(text + "require dwell(x[i] for i in 0 .. 1) >= (1, 2, 3)[date]")
    assert (len(model.constraints[0].relations), model.dwells) == (2, ())


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (two(after="output y = final(a.x * u)"), "reads u at the end of b, not of a"),
        (two(second="jump x = final(x) - 1"), "reads final(x) at the end of b, not of a"),
    ],
)
def test_an_end_that_may_be_the_wrong_one_gets_a_warning(text, words):
    assert words in parse(text).misreadings[0][0]
    assert not parse(two(after="output y = final(x - a.x)")).misreadings


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (HEAD + "§phase a for 1\nfinal x = 1", "'a' has no 'end'"),
        (HEAD + "§phase a for 1\nphase b\nend", "expected that line before line 6"),
        (HEAD + "phase a\nend\n§end", "no 'phase' for this 'end'"),
        (HEAD + "phase a §from 0 to 5\nend", "'for 1 .. 5' for its duration"),
        (HEAD + "phase a\nend §b", "closes phase 'a', not 'b'"),
        (HEAD + "phase a\nend\nphase §a\nend", "already a phase 'a'"),
        ("time t from 0§\nstate x\nx' = 0", "expected 'to'"),
        (two("§time s from 0"), "stands outside the phases"),
        (two("option §tolerance = 1e-3"), "only 'option segments'"),
        (two("param k = 1", "param §k = 2"), "all phases share params"),
        (two("let §x = 1"), "already declared, by 'state'"),
        (two("state §y"), "no dynamics in phase 'a'"),
        ("time t from 0\nstate x\nphase a\nx' = 1\nend\nphase §b\nend", "no dynamics in phase 'b'"),
        (two("let k = 1", after="require x <= §k"), "'k' is not defined in phase 'b'"),
        (two("let k = 1", "let k = 2", "param p = §k"), "has a value in each phase"),
        (two("let k = 1", "let j = 2", "let s = k + §j"), "'j' is not defined in phase 'a'"),
        (two(after="guess §c.x = 1"), "unknown phase 'c'"),
        (two(after="minimize §x"), "use initial(), final()"),
        (two(after="minimize §a.x"), "only along phase 'a'"),
        (two(after="minimize final(§aa.x)"), "did you mean 'a'"),
        (two(after="minimize final(§a.y)"), "unknown name 'y'"),
        (two(after="minimize duration(§c)"), "expected the name of a phase"),
        (two("let k = 1 [m]", "let k = 1 [s]", "minimize §integral(k)"), "unit mismatch"),
        (two("output y = final(x)", "output §y = final(x)"), "already an output"),
        (two("output y = x", "output §y = x * 1 [m]"), "differs in size or unit"),
        (two("output §y = x", "control y"), "already a control of phase 'b'"),
        (two("output y = f(x)", after="let f(p) = §final(p)"), "of one phase in another"),
    ],
)
def test_errors(text, words):
    assert_fault(text, words)
