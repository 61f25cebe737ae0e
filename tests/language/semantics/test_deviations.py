import pytest
from support.language import assert_located, with_base

from quscp_dsl.compiler.compile import compile_model
from quscp_dsl.compiler.loading import instantiate, overrides_from
from quscp_dsl.core.errors import ModelError, OptionError
from quscp_dsl.language.diagnostics.notes import misreading_warnings
from quscp_dsl.language.printing.describe import describe
from quscp_dsl.language.printing.latex import latex_lines


def instance_of(lines, **params):
    model = compile_model(with_base(lines))
    return instantiate(model, overrides_from(model, params))


@pytest.mark.parametrize(
    ("value", "means", "deviations"),
    [
        ("= 5 ± 0.1 [km]", [5000], [100]),
        ("= -5+/-0.1 [km]", [-5000], [100]),
        ("= (5 ± 0.1) [km]", [5000], [100]),
        ("= 5 [km] ± 0.1", [5000], [100]),
        ("= 5 [m] ± 2 [cm]", [5], [0.02]),
        ("[km] = 5 ± 0.1", [5000], [100]),
        ("[km] = 5 ± 0.1 [km]", [5000], [100]),
        ("= -200 [kg] ± 5 [%]", [-200], [10]),
        ("= 0.3 [-] ± 10 [%]", [0.3], [0.03]),
        ("= 90 ± 2 [%]", [0.9], [0.02]),
        ("= 3 ± p / 10", [3], [0.3]),
        ("= (1, 2) ± 0.1 [km]", [1000, 2000], [100, 100]),
        ("= (1 ± 0.1, 2) [km]", [1000, 2000], [100, 0]),
        ("= (1 ± 0.1 [km], 2 [s], 3 [s] ± 10 [%])", [1000, 2, 3], [100, 0, 0.3]),
        ("= (i ± i / 10 for i in 1 .. 2)", [1, 2], [0.1, 0.2]),
        ("= (0 ± 0.5, 1; -1, 0)", [0, 1, -1, 0], [0.5, 0, 0, 0]),
        ('= date("2000-01-02T12:00") ± 2', [86400], [172800]),
    ],
)
def test_mean_and_deviation_in_si(value, means, deviations):
    instance = instance_of(f"param p {value}")
    assert instance.constants == pytest.approx(means)
    assert instance.deviations == pytest.approx(deviations)


def test_setting_moves_the_mean_and_what_follows_it():
    lines = "param s = 1\nparam a = 5 ± s\nparam b = 5 [kg] ± 10 [%]"
    assert instance_of(lines, a=7, b=20, s=0.5).deviations == pytest.approx([0, 0.5, 2])
    with pytest.raises(ModelError, match="standard deviation of 'a' is negative"):
        instance_of(lines, s=-1)
    with pytest.raises(OptionError, match="only the mean can be set"):
        instance_of(lines, a="5 ± 1")


@pytest.mark.parametrize(
    ("lines", "words"),
    [
        ("param p = 5 [m] ± §1 [s]", "unit mismatch"),
        ("param p = 5 ± §-1", "not negative"),
        ("param p = 5 ± §x / 1 [m]", "only params"),
        ("param p = (1, 2) ± §(1, 2, 3)", "shape mismatch"),
        ("param p [m] = §5 ± 1 [cm]", "could be in [m] or in [cm]"),
        ("let p = 5 §± 1", "follows only a param's whole value"),
        ("param p = 2 * (5§ ± 1)", "follows only a param's whole value"),
        ("param n = 2 ± §1\ncontrol u[n]", "cannot be uncertain"),
        ("param n = 2 ± §1\noutput y = x^n", "cannot be uncertain"),
        ("param p = 5 +§- 0.1 [m]", "'+-' subtracts"),
    ],
)
def test_faults(lines, words):
    assert_located(lines, words)


def test_plus_minus_subtracts_with_a_warning():
    assert instance_of("param p = 5 +- 0.1").constants == pytest.approx([4.9])
    assert "as a subtraction" in misreading_warnings(with_base("param p = 5 +- 0.1"))[0]
    assert not misreading_warnings(with_base("param p = 5 + -0.1"))
    assert "0.3 [-] ±" in misreading_warnings(with_base("param p = 0.3 ± 10 [%]"))[0]


def test_check_and_latex_show_it():
    model = with_base("param p = 5 [m] ± 2 [cm]")
    assert "= 5 ± 0.02 [m]" in describe(model)
    assert r"p = 5\;\mathrm{m} \pm 2\;\mathrm{cm}" in latex_lines(model)
