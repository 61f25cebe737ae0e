import pytest
from matplotlib.mathtext import MathTextParser
from support.language import with_base

from quscp_dsl.core.shipped import shipped_folder
from quscp_dsl.language.load import load, parse
from quscp_dsl.language.printing.latex import latex_lines

AWKWARD = """
time input [min] from -1 to sqrt(4) [h]
param a_b_c = 5 [%]
param _ = 1e-3 [kg·m²/s-1]
param T_max = 2 [g0]
param θ₀ = 30° + 1 [µrad]
param énergie = 1.5e3^2 * 2 [m^(1/2)]^2
state Δv[3], x1, def [1]
control u__[2] in -inf .. (1, 2)
Δv' = cross(Δv, -Δv + (1, 2, 3)) / 1 [s]
x1' = -(x1 - -def)^2^2 / 2 / 3 * 4 [1/s]
def' = Δv[1:][0] * abs(u__[-1]) * max(u__) * atan2(x1, 2) * 1 [°/s]
require my_label: -1 <= final(Δv)[0] <= 2
final (x1, def) = 0
minimize integral(x1 + norm(x1, def)^2)^2 * final(x1 + def)^2 * final(x1)^2
"""
NEWER = """
param n = 2
param A[n, n] = (0, 1; -1, 0)
table f(a [km], b) [N] = (0, 0, 1; 0, 1, 2; 1, 3, 4) linear
data runs = "a_1 $x$.csv"
time t from 0 to 1
state x[n], long_name
control u[n] held
control w
let g(a, b) = a .* b ./ b
x'' = solve(A, g(u, x')) + inv(A * A) * transpose(A) * eye(n) * (x[n - 1 - i] for i in 0 .. n - 1)
long_name''' = if(0 < t <= 0.5, floor(2 * t), mod(t, 0.3)) * sum(i * j for i in 0 .. 1 for j in u)
require w' <= clip(x'[0], 0, 1) during 0.1 .. 0.2
minimize sum((at(row.time, x[0] + x[1]) - row.y)^2 for row in runs)^2 + at(0.5, w)
"""


def test_mathtext_draws_every_line():
    models = [parse(AWKWARD), load(shipped_folder("models") / "earth_mars.ocp")]
    models.append(parse(NEWER, files={"a_1 $x$.csv": "time,y\n0.5,1"}))
    for line in (line for model in models for line in latex_lines(model)):
        assert line.isascii()
        assert MathTextParser("path").parse(f"${line}$").width > 0


def test_earth_mars_keeps_its_names_and_vectors():
    lines = latex_lines(load(shipped_folder("models") / "earth_mars.ocp"))
    assert r"\dot{r} = v" in lines
    assert r"\dot{w} = -\frac{\Gamma}{\mathrm{Isp} \, g_{0}}" in lines
    assert r"\Gamma \leq \frac{\mathrm{Tmax}}{m} \qquad (\mathrm{thrust\_limit})" in lines


@pytest.mark.parametrize(
    ("expression", "typeset"),
    [
        ("1 / 2 * x", r"\frac{1}{2} \, x"),
        ("x / 2 / 3", r"\frac{x}{2 \cdot 3}"),
        ("x - (x - x)", r"x - \left( x - x \right)"),
        ("x * -2", r"x \, \left( -2 \right)"),
        ("2e3^2", r"\left( 2 \times 10^{3} \right)^{2}"),
        ("3 [km]^2", r"\left( 3\;\mathrm{km} \right)^{2}"),
        ("5 [%]", r"5\;\mathrm{\%}"),
        ("x'", r"\dot{x}"),
        ("at(0.5, x)", r"x\left( 0.5 \right)"),
        ("(1, 2; 3, 4)", r"\left[ 1,\; 2;\quad 3,\; 4 \right]"),
        ("inv(2 * x)", r"{\left( 2 \, x \right)}^{-1}"),
        ("2 * x .* x / 3", r"\frac{2 \, x \odot x}{3}"),
        ("x ./ x / 3", r"\frac{x \oslash x}{3}"),
        ("sum(i + 1 for i in 0 .. 3)", r"\sum_{i = 0}^{3} \left( i + 1 \right)"),
        ("sum(i for i in 0 .. 3) * 2", r"\left( \sum_{i = 0}^{3} i \right) \cdot 2"),
    ],
)
def test_meaning_is_kept(expression, typeset):
    assert f"y = {typeset}" in latex_lines(with_base(f"let y = {expression}"))


def test_a_plain_number_shows_the_unit_it_took():
    lines = latex_lines(with_base("control A [deg]\nrequire A <= 30"))
    assert r"A \leq 30 \quad \left[ \mathrm{deg} \right]" in lines


def test_a_document_has_real_matrices_and_cases():
    lines = latex_lines(with_base("let y = if(t < 1, (1, 2; 3, 4), 0)"), environments=True)
    matrix = r"\begin{bmatrix} 1 & 2 \\ 3 & 4 \end{bmatrix}"
    assert rf"y = \begin{{cases}} {matrix} & t < 1 \\ 0 & \text{{otherwise}} \end{{cases}}" in lines
