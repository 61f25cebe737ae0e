"""`for` blocks and indexed phases mean what the same lines do when written out."""

import numpy as np
import pytest
from matplotlib.mathtext import MathTextParser
from support.language import assert_fault

import quscp_dsl as quscp
from quscp_dsl.editor.completion import candidates
from quscp_dsl.editor.document import Document
from quscp_dsl.language.printing.describe import describe
from quscp_dsl.language.printing.latex import latex_lines

HEAD = """param n = 10
let gate(i) = (3 * cos(2 * pi * i / n), 2 * sin(2 * pi * i / n))
time t from 0
state r[2]
control a[2]
r'' = a
initial r = gate(0)
require initial(r') = final(r')
minimize final(t) + integral(dot(a, a))
option segments = 30
"""
LEG = "phase {0} for 0.1 .. 10\n  final r = gate({1})\nend\n"
LAP = f"{HEAD}for i in 1 .. n\n{LEG.format('leg[i]', 'i')}end\n"
RODS = """param n = 3
time t from 0 to 1
state x[n]
x[0]' = 1
for k in 1 .. n - 1
  x[k]' = k * x[k - 1]
  for j in 0 .. k - 1
    require below[j]: x[k] <= x[j] + 1
  end
end for
initial x = 0
"""


def lines(text):
    return text.replace(" | ", "\n")


def test_a_lap_through_ten_gates_is_one_loop_of_phases():
    outputs = "output total = sum(duration(leg[i]) for i in 1 .. n)\noutput v = final(leg[2].r')"
    looped = quscp.solve(quscp.parse(LAP + outputs))
    written = quscp.solve(quscp.parse(HEAD + "".join(LEG.format(f"p{i}", i) for i in range(1, 11))))
    assert looped.status == "converged"
    assert looped.objective == pytest.approx(written.objective, rel=1e-9)
    assert list(looped.phases) == [f"leg[{i}]" for i in range(1, 11)]
    assert looped.outputs["total"] == pytest.approx(looped.time[-1])
    assert looped.outputs["v"] == pytest.approx(
        looped.states["r'"][looped.phases["leg[2]"]["nodes"]][-1]
    )


def test_setting_the_end_of_a_loop_changes_the_model():
    """Each x[k] is t^(k + 1) / (k + 1)."""
    result = quscp.solve(quscp.parse(RODS), params={"n": 5})
    assert result.states["x"][-1] == pytest.approx(1 / np.arange(1, 6))
    assert "below[4, 3]" in result.multipliers
    assert len(quscp.solve(quscp.parse(LAP), params={"n": 4}).phases) == 4


def test_each_phase_of_a_loop_has_its_own_names_and_may_read_the_one_before():
    text = lines(
        "time t from 0 | state x | initial x = 0 | phase first for 1 | x' = 1 | end | "
        "for i in 1 .. 3 | phase s[i] for i | let k = if(i > 1, final(s[i - 1].x), 1) | "
        "x' = k + sum(i for i in 1 .. 1) | end | guess s[i].x = i | end | "
        "phase last for 1 | x' = 0 | end | guess last.x = 4"
    )
    model = quscp.parse(text)
    assert [phase.states[0].guess for phase in model.phases] == [None, (1,), (2,), (3,), (4,)]
    assert quscp.solve(model).states["x"][-1] == pytest.approx(47)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("§for i in 1 .. 2 | require x <= i", "this 'for' has no 'end'"),
        ("for i in 1 .. 2 | §let y = i | end", "repeats constraints, equations and phases"),
        ("for i in 1 .. 2 | §phase a | end | end", "write 'phase a[i]'"),
        ("for i in 1 .. 2 | phase a[i] | §free p | end | end", "write it outside"),
        ("for i in 1 .. 2 | phase §a[1] | end | end", "already a phase 'a[1]'"),
        ("for i in 1 .. 101 | §phase a[i] | end | end", "limited to 100 phases"),
        ("for i in 1 .. §x | require x <= i | end", "only params and loop names"),
        ("for i in 1 .. §2.5 | require x <= i | end", "whole number"),
        ("for i in §2 .. 1 | require x <= i | end", "never runs"),
        ("for i in §1 .. 1e9 | require x <= i | end", "100,000 passes"),
        ("for i §from 1 to 2 | end", "for i in 1 .. n"),
        ("for i in 0 .. 2 | require x <= §(1, 2)[i] | end", "(in the pass with i = 2)"),
        ("phase a[1] | end | output y = §duration(a[2])", "there is no phase a[2]"),
        ("phase a[1] | end | output y = final(§a.x)", "name one, as in a[1]"),
        ("phase a[1] | end | let f(k) = final(a[§k].x)", "only params and loop names"),
    ],
)
def test_errors(text, words):
    assert_fault(lines(f"time t from 0 to 1 | state x | x' = 1 | {text}"), words)


def test_check_latex_and_the_editor_know_loops():
    listed = describe(quscp.parse(RODS))
    assert "x[k]' = k * x[k - 1] for k in 1 .. n - 1" in listed and "notes" not in listed
    assert "phase leg[10]" in describe(quscp.parse(LAP))
    formulas = latex_lines(quscp.parse(RODS))
    assert sum(r"k = 1, \ldots, n - 1" in formula for formula in formulas) == 2
    for formula in (*formulas, *latex_lines(quscp.parse(LAP + "output y = final(leg[n].r)"))[:14]):
        MathTextParser("path").parse(f"${formula}$")
    document, place = Document(RODS, "m.ocp"), RODS.index("k * x")
    assert not document.problems
    assert document.definition_of(document.word_at(place))[0] == RODS.index("k in")
    assert "k" in [it.text for it in candidates(document, place + 4)]
