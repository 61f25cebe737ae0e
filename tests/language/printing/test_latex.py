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


def test_mathtext_draws_every_line():
    models = [parse(AWKWARD), load(shipped_folder("models") / "earth_mars.ocp")]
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
    ],
)
def test_meaning_is_kept(expression, typeset):
    assert f"y = {typeset}" in latex_lines(with_base(f"let y = {expression}"))


def test_a_plain_number_shows_the_unit_it_took():
    lines = latex_lines(with_base("control A [deg]\nrequire A <= 30"))
    assert r"A \leq 30 \quad \left[ \mathrm{deg} \right]" in lines
