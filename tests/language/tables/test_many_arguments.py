"""Tables of three and four arguments, against SciPy and closed forms."""

import itertools

import numpy as np
import pytest
from scipy.interpolate import RegularGridInterpolator

import quscp_dsl as quscp
from quscp_dsl.language.load import parse
from quscp_dsl.language.tables.fitting import fit

AXES = tuple(
    np.array(it) for it in ([0, 1, 2.5, 3], [-1, 0, 2, 3, 4], [0, 0.3, 1, 2], [1, 2, 4, 5])
)


def cubic(a, b, c, d=1.0):
    return a**3 * b - 2 * b**2 * c**3 + a * b * c * d**2 + d**3


def points(count, seed=0):
    random = np.random.default_rng(seed)
    return [random.uniform(axis[0], axis[-1], 200) for axis in AXES[:count]]


@pytest.mark.parametrize("count", [3, 4])
def test_linear_is_scipy_s(count):
    values = np.random.default_rng(1).normal(size=[len(it) for it in AXES[:count]])
    expected = RegularGridInterpolator(AXES[:count], values)(np.transpose(points(count)))
    assert fit("linear", AXES[:count], values)(*points(count)) == pytest.approx(expected)


@pytest.mark.parametrize("count", [3, 4])
def test_a_spline_reproduces_a_cubic_and_its_derivatives(count):
    table = fit("spline", AXES[:count], cubic(*np.meshgrid(*AXES[:count], indexing="ij")))
    a, b, c, *rest = at = points(count)
    assert table(*at) == pytest.approx(cubic(*at))
    mixed = -12 * b * c**2 + a * (rest[0] ** 2 if rest else 1)
    assert table.derivative(1).derivative(2)(*at) == pytest.approx(mixed)


@pytest.mark.parametrize("method", ["pchip", "linear"])
def test_an_enclosure_holds_every_value_in_its_box(method):
    table = fit(method, AXES, np.random.default_rng(2).normal(size=[len(it) for it in AXES]))
    first, second = np.array(points(4, 3)), np.array(points(4, 4))
    lows, highs = np.minimum(first, second), np.maximum(first, second)
    least, most = table.bounds(*itertools.chain(*zip(lows, highs, strict=True)))
    for shares in np.random.default_rng(5).uniform(size=(30, 4, 1)):
        inside = table(*(lows + shares * (highs - lows)))
        assert (least <= inside).all() and (inside <= most).all()


def test_an_empty_cell_of_a_plane_is_filled_on_that_plane():
    a, b, c = np.meshgrid(*AXES[:3], indexing="ij")
    values = a + 2 * b - c
    values[1, 2, :], values[3, 4, 3] = np.nan, np.nan
    assert fit("pchip", AXES[:3], values)(a, b, c) == pytest.approx(a + 2 * b - c)


def test_a_deck_of_four_arguments_solves_as_its_formula_does():
    rows = [f"{d},{a},{b},{c},{cubic(a, b, c, d)}" for a, b, c, d in itertools.product(*AXES)]
    text = """
        time t from 0 to 1
        state x
        control u in 0 .. 2
        {}
        x' = 0.05 * f(t, x, u, 2 + x)
        initial x = 0
        minimize integral((u - 1)^2) - final(x)
        option segments = 12
    """
    files = {"f.csv": "\n".join(["d,a,b,c,f", *rows[::-1]])}
    deck = quscp.solve(parse(text.format('table f(a, b, c, d) = "f.csv" spline'), files=files))
    formula = "let f(a, b, c, d) = a^3 * b - 2 * b^2 * c^3 + a * b * c * d^2 + d^3"
    assert deck.status == "converged"
    assert deck.objective == pytest.approx(quscp.solve(parse(text.format(formula))).objective)
    assert any("table f, c = " in str(it.get_title("left")) for it in deck.plot().axes)
