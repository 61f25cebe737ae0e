import pickle
from dataclasses import replace

import numpy as np
import pytest
import sympy
from scipy.interpolate import CubicSpline, PchipInterpolator, RegularGridInterpolator
from support.language import assert_located, numbers_of, values_of, with_base

from quscp_dsl.kernels.codegen import make_kernel
from quscp_dsl.kernels.function import Function
from quscp_dsl.language.tables.fitting import fit, with_rounded_corners

DRAW = np.random.default_rng(1)
X, Y = np.cumsum(DRAW.uniform(0.2, 1, 7)), np.cumsum(DRAW.uniform(0.2, 1, 5))
GRID = DRAW.normal(size=(7, 5))
A, B = DRAW.uniform(X[0], X[-1], 200), DRAW.uniform(Y[0], Y[-1], 200)
METHODS = ("pchip", "spline", "linear", "held")
SCIPY = {
    "pchip": lambda x, y, at: PchipInterpolator(x, y)(at),
    "spline": lambda x, y, at: CubicSpline(x, y)(at),
    "linear": lambda x, y, at: np.interp(at, x, y),
    "held": lambda x, y, at: y[np.searchsorted(x, at, "right") - 1],
}


@pytest.mark.parametrize("method", METHODS)
def test_one_argument_and_the_lines_of_a_grid_agree_with_scipy(method):
    at, grid = np.append(A, X), fit(method, (X, Y), GRID)
    assert fit(method, (X,), GRID[:, 0])(at) == pytest.approx(SCIPY[method](X, GRID[:, 0], at))
    assert grid(at, Y[2]) == pytest.approx(SCIPY[method](X, GRID[:, 2], at))
    assert grid(X[3], B) == pytest.approx(SCIPY[method](Y, GRID[3], B))
    assert grid(A, B) == pytest.approx(fit(method, (Y, X), GRID.T)(B, A))


def test_grids_agree_with_tensor_products():
    bilinear = RegularGridInterpolator((X, Y), GRID)((A, B))
    assert fit("linear", (X, Y), GRID)(A, B) == pytest.approx(bilinear)
    twice = [CubicSpline(Y, row)(b) for row, b in zip(CubicSpline(X, GRID)(A), B, strict=True)]
    assert fit("spline", (X, Y), GRID)(A, B) == pytest.approx(np.array(twice))


def test_beyond_its_range_a_table_follows_its_tangent_or_stays_level():
    curve, ends, out = CubicSpline(X, GRID[:, 0]), X[[0, -1]], np.array([-2.0, 3.0])
    assert fit("spline", (X,), GRID[:, 0])(ends + out) == pytest.approx(
        curve(ends) + out * curve(ends, 1)
    )
    assert fit("held", (X,), GRID[:, 0])(ends + out) == pytest.approx(GRID[[0, -1], 0])


def test_empty_cells_of_a_plane_are_filled_with_that_plane():
    plane = 2 * X[:, None] - 3 * Y
    holed = np.where(DRAW.random(plane.shape) < 0.3, np.nan, plane)
    holed[0] = np.nan
    assert fit("spline", (X, Y), holed)(A, B) == pytest.approx(2 * A - 3 * B)


@pytest.mark.parametrize("method", METHODS)
def test_bounds_enclose_and_shrink(method):
    table, shares = fit(method, (X, Y), GRID), np.linspace(-1, 1, 9)
    for size in (2.0, 0.1, 1e-6):
        low, high = table.bounds(A - size, A + size, B - size, B + size)
        inside = table(A + size * shares[:, None, None], B + size * shares[:, None])
        assert (low <= inside + 1e-12).all() and (inside <= high + 1e-12).all()
    assert (high - low).max() < 1e-3


@pytest.mark.parametrize("method", ["pchip", "spline", "linear"])
def test_derivatives_agree_with_differences_even_beside_a_branch_without_a_value(method):
    rows = "; ".join(", ".join(map(str, [x, *row])) for x, row in zip(X, GRID, strict=True))
    model = with_base(
        f"control a, b\ntable f(a, b) = ({', '.join(map(str, Y))}; {rows}) {method}\n"
        f"table g(a) = (0, 1; 1, 3; 2, 2; 4, 5) {method}\n"
        "output y = f(a, a * b)^2 * if(t < 1, g(b) * a, sqrt(-a) * log(-b))"
    )
    symbols = [control.symbols[0] for control in model.controls]
    kernel = make_kernel(model.outputs[0].expressions, symbols, [model.time.symbol], sympy.Dummy())
    # A linear table's derivatives are those of its rounded twin.
    kernel = replace(kernel, tables=tuple(table.rounded or table for table in kernel.tables))
    function, points = Function(kernel, np.zeros(1)), np.array([A, B / A])
    with np.errstate(invalid="ignore"):
        hessian = function.dense_hessian(points, 0.0, np.ones((1, len(A))))
        for axis, step in enumerate(1e-7 * np.eye(2)[:, :, None]):
            slope = (function.value(points + step) - function.value(points - step))[0] / 2e-7
            bend = function.dense_jacobian(points + step) - function.dense_jacobian(points - step)
            assert function.dense_jacobian(points)[:, 0, axis] == pytest.approx(
                slope, rel=1e-5, abs=1e-6
            )
            assert hessian[:, axis] == pytest.approx(bend[:, 0] / 2e-7, rel=1e-4, abs=1e-4)


def test_tables_in_place_have_units_and_params():
    lines = """param top = 3 [kN]
    table f(d [km]) [kN] = (2, top; 0, 1; 1000 [m], 2) linear
    table g(angle [deg]) = (0, 0; pi / 2, 1; 180, 4) linear
    table k(d, s [min]) [cm] = (0, 1, 2; 0 [m], 1, 2; 4 [m], 3, 8) linear"""
    found = values_of(lines, "(f(x), f(0.5), g(135), g(pi / 4), k(2 [m], 1.5), f((0, 2)))", x=1500)
    assert found == pytest.approx([2500, 1500, 2.5, 0.5, 0.035, 1000, 3000])
    assert with_base(lines).structural_params == ("top",)


def test_a_model_with_a_table_can_be_pickled():
    model = with_base("table f(d [m]) = (0, 1; 1, 3)\noutput y = f(x)")
    copy = pickle.loads(pickle.dumps(model))
    assert numbers_of(copy, copy.outputs[0].expressions, x=0.5) == pytest.approx([2])


@pytest.mark.parametrize(
    ("lines", "words"),
    [
        ("table f(a) = (0, 1; 1, 2) §cubic", "pchip, linear, spline, held"),
        ("table f(a) = §(0, 1; 1, 2; 0, 2)", "entry 3: a = 0 is repeated from entry 1"),
        ("table f(a) = §(0, 1, 2)", "rows of one length"),
        ("table f(a) = §(0, x; 1, x)", "only params"),
        ("table f(a [m]) = §(0, 1; 1 [s], 2)", "unit mismatch"),
        ("table f(a, b, c, d, §e) = (0, 1; 1, 2)", "up to four arguments"),
        ("table f(a) = (0, 1; 1, 2)\nlet y = f(§x)", "as in a [m]"),
        ("table f(a [m]) = (0, 1; 1, 2) held\nlet y = §f(x)", "a held table may use only time"),
        ("table f(a) = (0, 1; 1, 2)\nlet y = §f(1, 2)", "takes one argument"),
        ('table f §= "f.csv"', "table f(x [unit])"),
    ],
)
def test_errors(lines, words):
    assert_located(lines, words)


@pytest.mark.parametrize("method", ["pchip", "linear"])
def test_a_dense_curve_keeps_the_knots_of_its_features_and_few_others(method):
    times = np.linspace(0, 10, 20_000)
    values = np.sin(times) + 0.01 * (np.arange(len(times)) == 7777)
    table = fit(method, (times,), values)
    assert table(times) == pytest.approx(values)
    assert set(times[7776:7779]) <= set(table.knots[0])
    assert len(table.knots[0]) < 400
    assert len(fit(method, (times,), np.random.default_rng(0).random(len(times))).knots[0]) > 19_900


def test_rounding_moves_a_linear_table_only_beside_its_corners():
    table = with_rounded_corners(fit("linear", (X, Y), GRID), (True, True))
    middles = np.meshgrid(X[:-1] + 0.01 * np.diff(X), Y[:-1] + 0.99 * np.diff(Y))
    assert table.rounded(*middles) == pytest.approx(table(*middles), abs=1e-12)
    assert table.rounded(X[:, None], Y) == pytest.approx(GRID, abs=2e-3)
    slope = table.rounded.derivative(0)
    assert slope(X - 1e-10, Y[1]) == pytest.approx(slope(X + 1e-10, Y[1]), abs=1e-4)
