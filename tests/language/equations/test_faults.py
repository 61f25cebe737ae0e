"""Equations that cannot be solved get a located error, and those that can are shown as written."""

import pytest
from support.language import assert_fault

from quscp_dsl.editor.document import Document
from quscp_dsl.editor.hover import hover_text
from quscp_dsl.language.load import parse
from quscp_dsl.language.printing.describe import describe
from quscp_dsl.language.printing.latex import latex_lines
from quscp_dsl.studies.emit.equations import jacobians_text

CIRCUIT = """time t [s] from 0 to 1
state q [C]
algebraic I [mA] in 0 .. 5
guess I = 1
2 * q' = I
0 = I^2 - 4 [mA^2]
initial q = 0
"""


@pytest.mark.parametrize(
    ("lines", "words"),
    [
        ("state x, y | §x' + y' = 1", "too few equations: x' and y' need 1 more"),
        ("state x | algebraic §z | x' = z", "too few equations: z needs 1 more"),
        ("state x | 2 * x' = 1 | §3 * x' = x", "too many equations"),
        ("state x | x' = 1 | §3 * x' = x", "already has its dynamics, on line 3"),
        ("state x | algebraic a, b | x' = a + b | a = 1 | §a^2 = x", "structurally singular"),
        ("state x, y | x' + y' = 1 | §2 * x' + 2 * y' = x", "one follows from the others"),
        ("param m = 0 | state x | §m * x'' = -x", "singular with these params"),
        ("state a, b | algebraic i | 2 * a' = 1 - i | 3 * b' = i | §a = b", "index 2"),
        ("state r[2] | algebraic l | 2 * r'' = -l * r | §dot(r, r) = 1", "index 3"),
        ("state x | x' = -at(§t - 1, x)", "there are no delays"),
        ("state x | algebraic z | z = x | §2 * x' = z' + 1", "declare 'z' a state"),
        ("state x | algebraic z | z = §integral(z) + x | x' = 1", "at another time"),
        ("state x | 2 [kg] * x' = §3 [J]", "unit mismatch"),
        ("state x[2] | 2 * x' = §(1, 2, 3)", "shape mismatch"),
        ("state x | x' = 1 | §x = 3", "expected a keyword before 'x'"),
        ("state x | x' = z | algebraic z | z = 1 | §k = 3 * x", "expected a keyword before 'k'"),
        ("state x | x' = 1 | §2 * x = 3", "a constraint starts with 'require'"),
        ("state x | 2 §x' = 1", "a product needs '*'"),
        ("state x | x' = z | algebraic z in §{0, 1} | z = 1", "only a control is discrete"),
        (
            "state x | x' = z | algebraic z | z^2 = 1 | guess z = §z",
            "cannot use what the equations",
        ),
        ("state x | x' = z | algebraic z | z = if(§z > 0, 1, 2)", "depends on 'z'"),
        ("state x | x' = 1 | let A = (x, 1; 2, 3) | output y = §A'", "transpose(A)"),
        ("state x | x' = u | control u in {0, 1} | let e = x * u | output y = §e'", "is discrete"),
    ],
)
def test_errors(lines, words):
    assert_fault(f"time t from 0 to 1 | {lines}".replace(" | ", "\n"), words)


def test_check_latex_and_the_editor_show_the_equations():
    model = parse(CIRCUIT)
    listed = " ".join(describe(model).split())
    assert "algebraic I [mA] in 0 .. 5 guess 1 dynamics 2 * q' = I 0 = I^2 - 4 [mA^2]" in listed
    assert "1 algebraic variable" in listed and "notes" not in listed
    assert r"2 \, \dot{q} = I" in latex_lines(model)
    document = Document(CIRCUIT, "m.ocp")
    assert not document.problems
    hover = hover_text(document, document.word_at(CIRCUIT.index("I^2")))
    assert "algebraic variable, in mA" in hover


@pytest.mark.parametrize(
    ("lines", "written"),
    [
        ("state x | algebraic z | x' = 2 * z | z^3 + z = x", "d x' / d x = 2*(d z / d x)"),
        ("state q[3] | (q[0], 1, 0; 1, 2, 1; 0, 1, 2) * q' = q", "d _r1 / d q'[0] = q[0]"),
    ],
)
def test_emitted_derivatives_state_a_system_by_its_residuals(lines, written):
    assert written in jacobians_text(parse(f"time t from 0 to 1 | {lines}".replace(" | ", "\n")))
