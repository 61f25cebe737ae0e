"""Solutions of systems in kernels: against NumPy and SciPy, differences, and native code."""

import numpy as np
import pytest
from scipy.optimize import brentq
from support.native import numpy_only, rates_of

from quscp_dsl.kernels.enclosing import enclosing
from quscp_dsl.kernels.intervals import Affine, Interval
from quscp_dsl.kernels.native import program
from quscp_dsl.kernels.native.code import Code, Program, prepare, run
from quscp_dsl.kernels.native.machine import compiled
from quscp_dsl.kernels.native.subset import LANES, Vectors, vectors

HEAD = "time t from 0 to 1\nstate q[3]\nparam k = 2\n"
SIDE = "(q[0] * q[1], sin(q[2]), 1 + t)"
SYSTEMS = {
    "a matrix that needs pivots": f"(0, 2 + q[0], 1; 3, q[1], 1; q[2], 1, 4) * q' = {SIDE}",
    "a constant matrix": f"(k, 1, 0; 1, k, 1; 0, 1, k) * q' = {SIDE}",
    "a scalar root": "algebraic z\nz^3 + k * z = q[0] + exp(q[1] * z)\nq' = z * q",
    "coupled roots": f"algebraic z[3]\nz + 0.3 * tanh(z[::-1] .* q) + z^3 = {SIDE}\nq' = z",
    "a root with a table and a corner": (
        "table f(a) = (-3, -4; 0, 0; 1, 3; 4, 5) spline\nalgebraic z\n"
        "f(z) + 0.2 * abs(z - 9) = q[0] * q[1]\nq' = (z, z^2, t)"
    ),
    "a root in a matrix": (
        f"algebraic z\nz + sinh(z) = q[0]\n(3, z, 1; z, 4, q[1]; 1, 1, 5) * q' = {SIDE}"
    ),
    "a branch without a root": (
        "algebraic z\nz^2 = if(t < 2, -1, 1) - q[0]^2\nq' = if(t < 2, q .* q, z * q)"
    ),
}
each_system = pytest.mark.parametrize("kind", SYSTEMS)


def evaluate(rates: Program, code: Code, registers: Vectors) -> None:
    prepare(rates, registers)
    run(code, registers)


def points(seed=0):
    random = np.random.default_rng(seed)
    return random.uniform(-0.7, 0.7, (3, LANES)), random.uniform(0, 1, LANES)


def test_a_linear_system_is_numpy_s():
    q, t = points()
    found = rates_of(HEAD + SYSTEMS["a matrix that needs pivots"]).value(q, t)
    for (a, b, c), time, rates in zip(q.T, t, found.T, strict=True):
        matrix = [[0, 2 + a, 1], [3, b, 1], [c, 1, 4]]
        assert rates == pytest.approx(np.linalg.solve(matrix, [a * b, np.sin(c), 1 + time]))


@pytest.mark.parametrize(
    ("lines", "residual", "bracket"),
    [
        ("algebraic z\nz^3 + z = 5 + q[0]", lambda z, a: z**3 + z - 5 - a, (0, 3)),
        ("algebraic z in -9 .. 0\nz^2 = 2 + q[0]", lambda z, a: z * z - 2 - a, (-9, 0)),
        ("algebraic z\nguess z = -1\nz^2 = 2 + q[0]", lambda z, a: z * z - 2 - a, (-9, 0)),
        (
            "algebraic z in 4 .. 5\nsin(3 * z) = q[0] / 2",
            lambda z, a: np.sin(3 * z) - a / 2,
            (4, 4.5),
        ),
        ("algebraic z\nlog(z) + z = q[0] - 30", lambda z, a: np.log(z) + z + 30 - a, (1e-20, 1)),
        ("algebraic z\natan(z - 40) = q[0]", lambda z, a: np.arctan(z - 40) - a, (0, 99)),
        (
            "algebraic z\n1e-14 * (exp(z / 0.025) - 1) = 2 + q[0]",
            lambda z, a: 1e-14 * np.expm1(z / 0.025) - 2 - a,
            (0, 2),
        ),
    ],
)
def test_a_root_is_brent_s_to_the_last_digits(lines, residual, bracket):
    q, t = points()
    function = rates_of(f"{HEAD}{lines}\nq' = (z, 0, 0)")
    expected = [brentq(residual, *bracket, (a,), xtol=1e-300, maxiter=500) for a in q[0]]
    np.testing.assert_allclose(function.value(q, t)[0], expected, rtol=1e-13)
    with numpy_only():
        np.testing.assert_allclose(function.value(q, t)[0], expected, rtol=1e-13)


@each_system
@np.errstate(all="ignore")
def test_derivatives_are_those_of_differences(kind):
    function, (q, t), weights = rates_of(HEAD + SYSTEMS[kind]), points(), points(1)[0]
    jacobian, hessian = function.dense_jacobian(q, t), function.dense_hessian(q, t, weights)
    assert np.isfinite(hessian).all()
    for index, step in enumerate(1e-6 * np.eye(3)[..., None]):
        slope = (function.value(q + step, t) - function.value(q - step, t)) / 2e-6
        np.testing.assert_allclose(jacobian[..., index], slope.T, atol=1e-8)
        change = function.dense_jacobian(q + step, t) - function.dense_jacobian(q - step, t)
        curvature = np.einsum("ip,pij->pj", weights, change) / 2e-6
        np.testing.assert_allclose(hessian[..., index], curvature, atol=1e-7)


@each_system
@np.errstate(all="ignore")
def test_native_code_agrees_with_numpy(kind):
    function, (q, t), weights = rates_of(HEAD + SYSTEMS[kind]), points(), points(1)[0]
    kernel = program.native_kernel(function)
    rates = kernel.program(function)
    with numpy_only():
        wanted = function.value(q, t), function.jacobian(q, t), function.hessian(q, t, weights)
    for number, (code, expected) in enumerate(zip(kernel.codes, wanted, strict=True)):
        registers = vectors(rates.registers)
        for _ in range(1 + (kind == "a root in a matrix")):  # interpreted, and then compiled
            registers[:7] = np.vstack([q, t, weights])
            compiled(evaluate)(rates, code, registers)
            np.testing.assert_allclose(registers[code.outputs], expected, rtol=1e-11, atol=1e-13)
            if kind == "a root in a matrix":
                kernel.compile(number)


@each_system
@np.errstate(all="ignore")
def test_enclosures_hold_and_tighten_with_the_square_of_the_length(kind):
    function, (q, t), (direction, _) = rates_of(HEAD + SYSTEMS[kind]), points(), points(2)
    radii = []
    for length in (0.02, 0.002):
        slope = length * direction
        clock = Affine(t, 0 * t, 0 * t)
        forms = enclosing(function)(list(map(Affine, q, slope, 0 * q)), clock)
        boxes = enclosing(function)(
            list(map(Interval, q - abs(slope), q + abs(slope))), clock.range
        )
        for place in np.linspace(-1, 1, 9):
            for value, form, box in zip(
                function.value(q + place * slope, t), forms, boxes, strict=True
            ):
                assert (abs(value - form.centre - form.slope * place) <= form.radius + 1e-13).all()
                assert ((box.low - 1e-13 <= value) & (value <= box.high + 1e-13)).all()
        radii.append(max(form.radius.max() for form in forms))
    assert radii[1] < radii[0] / 50 < np.inf
