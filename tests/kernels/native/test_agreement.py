"""Native kernels against NumPy's, for every operation, and compiled against interpreted."""

from itertools import product

import numpy as np
import pytest
from support.native import rates_of

from quscp_dsl.kernels.enclosing import enclosing
from quscp_dsl.kernels.function import NAMESPACE
from quscp_dsl.kernels.intervals import Interval
from quscp_dsl.kernels.native import enclosures, program
from quscp_dsl.kernels.native.machine import compiled
from quscp_dsl.kernels.native.program import Code, Program, prepare, run
from quscp_dsl.kernels.native.subset import LANES, Vectors, vectors
from quscp_dsl.kernels.tape import OF_SYSTEMS
from quscp_dsl.language.primitives import ELEMENTARY

TABLES = """
table cubic(x) = (-2, 1; -0.5, 3; 0, -1; 0.1, 2; 2, 0) spline
table straight(x) = (-2, 1; -0.5, 3; 0, -1; 0.1, 2; 2, 0) linear
table steps(x) = (0, 1; 0.3, 5; 0.31, -2; 1, 0) held
table surface(x, y) = "surface.csv"
table deck(x, y, z, w) = "deck.csv"
table cut(x) = (0, 1; 0.3, 5; 0.3, -2; 0.6, 1; 1, 0)
"""
SURFACE = "x/y,-1,0,0.5,2\n-2,1,3,2,0\n0,4,-1,0,2\n0.3,0,1,5,1\n1,2,2,-3,1\n"
DECK = "x,y,z,w,deck\n" + "\n".join(
    f"{x},{y},{z},{w},{np.sin(x + 2 * y * z + 3 * w)}"
    for x, y, z, w in product([-0.8, 0, 0.7], [0, 0.4, 1], [-1, -0.2, 0.3, 1], [-1, 0.1, 0.5])
)
EXPRESSIONS = [
    *(f"{name}(a * b)" for name in ELEMENTARY if name != "atan2"),
    "atan2(a, b)",
    "a * b - a^2 + b^3",
    "1 / a + 1 / (1 + b^2)",
    "sqrt(a) + a^1.5",
    "b^11 + b^12 + a^-9",
    "a^-0.5 + 2^b + a^b",
    "abs(a - b) + norm((a, b, t)) + max(a, b, 0.3) + min(a, 2 * b)",
    "1 / (1 + exp(900 * a))",
    "sin(1e6 * a) + cos(1e6 * b)",
    "if(t < 0.4, a, sqrt(b * (t - 0.4))) + floor(7 * t) + mod(t, 0.3) + sign(t - 0.6)",
    "cubic(a) + straight(b) + steps(t)",
    "surface(a, b)",
    "deck(sin(a), t, sin(b), sin(a) * t) + a * cut(t)",
]
AWKWARD = [0.0, -0.0, 1.0, -1.0, 0.1, 0.3, 1e-200, -1e-200, 1e200, np.inf, -np.inf, np.nan]
_enclose = enclosures.enclosing()


def evaluate(rates: Program, code: Code, registers: Vectors) -> None:
    prepare(rates, registers)
    run(code, registers)


def enclose(rates: Program, box: Vectors) -> None:
    _enclose(rates, box)


@pytest.fixture
def function_of(tmp_path):
    (tmp_path / "surface.csv").write_text(SURFACE)
    (tmp_path / "deck.csv").write_text(DECK)
    text = TABLES + "time t from 0 to 1\nstate a, b\na' = {}\nb' = 0"
    return lambda expression: rates_of(text.format(expression), tmp_path)


def natively(function, points, weights):
    """The value, Jacobian and Hessian at (a, b, t) `points`."""
    kernel = program.native_kernel(function)
    rates, found = kernel.program(function), []
    for code in kernel.codes:
        registers, results = vectors(rates.registers), np.empty((code.count, points.shape[1]))
        for first in range(0, points.shape[1], LANES):
            own = slice(first, first + LANES)
            registers[:5] = np.vstack([points[:, own], weights[:, own]])
            compiled(evaluate)(rates, code, registers)
            results[:, own] = registers[code.outputs]
        found.append(results)
    return found


def samples():
    generator = np.random.default_rng(0)
    usual = generator.uniform([[-2], [-2], [0]], [[2], [2], [1]], (3, 256))
    awkward = [*np.reshape(np.meshgrid(AWKWARD, AWKWARD), (2, -1)), np.tile([0.3, 0.4, 0.6], 48)]
    return np.hstack([usual, awkward]), generator.normal(size=(2, 400))


def test_every_operation_is_native_and_is_tried_here(function_of):
    constants = {"number", "inf", "nan", "__builtins__", "norm"}
    assert set(program.CODES) == NAMESPACE.keys() - constants | {"add", "multiply", "kept"}
    tapes = [function_of(each).kernel.tape for each in EXPRESSIONS]
    tried = {name for tape in tapes for each in tape.functions for name, *_ in each.operations}
    assert tried == set(program.CODES) - set(OF_SYSTEMS)  # test_implicit.py tries those
    in_values = {name for tape in tapes for name, *_ in tape.value.operations}
    assert in_values <= set(enclosures.ENCLOSURES)


@pytest.mark.parametrize("expression", EXPRESSIONS)
@np.errstate(all="ignore")
def test_values_and_derivatives(function_of, expression):
    function, (points, weights) = function_of(expression), samples()
    at = points[:2], points[2]
    expected = function.value(*at), function.jacobian(*at), function.hessian(*at, weights)
    for found, wanted in zip(natively(function, points, weights), expected, strict=True):
        np.testing.assert_allclose(found, wanted, rtol=1e-11, atol=1e-13)


@pytest.mark.parametrize("name", ["sin", "cos", "tan", "exp"])
def test_the_vector_functions_are_good_to_a_few_last_places(function_of, name):
    generator = np.random.default_rng(1)
    x = generator.normal(size=4000) * 10 ** generator.uniform(-9, 2 if name == "exp" else 5, 4000)
    x[:200] = np.pi / 2 * np.arange(-100, 100)
    found = natively(function_of(f"{name}(a)"), np.tile(x, (3, 1)), np.zeros((2, 4000)))[0][0]
    np.testing.assert_array_max_ulp(found, getattr(np, name)(x), 4)


@np.errstate(all="ignore")
def test_compiling_a_kernel_changes_no_bit(function_of):
    function, given = function_of(" + ".join(EXPRESSIONS).replace("sqrt(a)", "a")), samples()
    points = np.abs(given[0]) / 2, given[1]
    interpreted, kernel = natively(function, *points), program.native_kernel(function)
    interpreter = kernel.codes[0].runner[0]
    kernel.compile_what_pays()
    assert [code.runner[0] for code in kernel.codes] == [interpreter] * 3
    for code in kernel.codes:
        code.runner[1] = 10**9
    kernel.compile_what_pays()
    assert interpreter not in [code.runner[0] for code in kernel.codes]
    assert np.isfinite(interpreted[2]).all(axis=0).mean() > 0.4
    for found, wanted in zip(natively(function, *points), interpreted, strict=True):
        np.testing.assert_array_equal(found, wanted)


@pytest.mark.parametrize("expression", EXPRESSIONS)
@np.errstate(all="ignore")
def test_enclosures(function_of, expression):
    function, generator = function_of(expression), np.random.default_rng(2)
    rates = program.native_kernel(function).program(function)
    box = vectors(2 * rates.registers + rates.value.tables.room)
    pairs = box[: 2 * rates.registers].reshape(-1, 2, LANES)
    pairs[rates.first_invariant : rates.first_result] = rates.invariants[:, None, None]
    for _ in range(25):
        low = generator.uniform([[-2], [-2], [0]], [[2], [2], [1]], (3, LANES))
        high = low + 10 ** generator.uniform(-4, 0.5, low.shape)
        pairs[:3, 0], pairs[:3, 1] = low, high
        compiled(enclose)(rates, box)
        *inputs, clock = map(Interval, low, high)
        wanted = enclosing(function)(inputs, clock)[0]
        found = pairs[rates.value.outputs[0]]
        np.testing.assert_allclose(found, [wanted.low, wanted.high], rtol=1e-9, atol=1e-11)
