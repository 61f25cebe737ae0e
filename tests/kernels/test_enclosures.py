"""Enclosures against dense samples of the functions that they enclose."""

import numpy as np
import pytest

import quscp_dsl as quscp
from quscp_dsl.compiler.compile import compile_model
from quscp_dsl.compiler.instance import Instance
from quscp_dsl.kernels.enclosing import enclosing
from quscp_dsl.kernels.enclosures import rule_for
from quscp_dsl.kernels.function import NAMESPACE
from quscp_dsl.kernels.intervals import Affine, Interval, interval_of
from quscp_dsl.kernels.tape import OF_SYSTEMS
from quscp_dsl.language.primitives import ELEMENTARY

NOT_IN_VALUES = {"number", "inf", "nan", "__builtins__"}
IN_DERIVATIVES_ONLY = {"exceeds", "guarded_sign", "guarded_reciprocal", "gated"}
EXPRESSIONS = [
    *(f"{name}(a * b)" for name in ELEMENTARY if name != "atan2"),
    "atan2(a, b)",
    "a * b - a^2 + b^3",
    "1 / a + 1 / (1 + b^2)",
    "sqrt(a) + a^1.5 + b^11 + b^12 + a^-9 + 2^b + a^b",
    "abs(a - b) + norm((a, b)) + max(a, b, 0.3) + min(a, 2 * b)",
    "1 / (1 + exp(900 * a))",
    "if(t < 0.4, a, sqrt(t - 0.4)) + floor(7 * t) + mod(t, 0.3) + sign(t - 0.6)",
    "cubic(a) + straight(b) + steps(t)",
]
TABLES = """
table cubic(x) = (-2, 1; -0.5, 3; 0, -1; 0.1, 2; 2, 0) spline
table straight(x) = (-2, 1; -0.5, 3; 0, -1; 0.1, 2; 2, 0) linear
table steps(x) = (0, 1; 0.3, 5; 0.31, -2; 1, 0) held
"""


def function_of(expression):
    text = f"{TABLES}time t from 0 to 1\nstate a, b\na' = {expression}\nb' = 0"
    model = compile_model(quscp.parse(text))
    return Instance(model).function(model.rates)


def test_every_function_of_generated_code_has_a_rule():
    names = NAMESPACE.keys() - NOT_IN_VALUES - IN_DERIVATIVES_ONLY - {"lookup", *OF_SYSTEMS}
    assert [name for name in names if rule_for(name, NAMESPACE[name]) is None] == []


@pytest.mark.parametrize("expression", EXPRESSIONS)
@np.errstate(all="ignore")
def test_samples_lie_inside(expression):
    function, generator = function_of(expression), np.random.default_rng(0)
    centres = generator.uniform([[-2], [-2], [0]], [[2], [2], [1]], (3, 400))
    slopes = generator.normal(size=(3, 400)) * 10 ** generator.uniform(-4, 0, 400)
    radii = np.abs(slopes) * generator.uniform(0, 0.1, (3, 400))
    along = np.linspace(-1, 1, 41)[:, None, None]
    points = (centres + slopes * along + radii * np.cos(7 * along)).swapaxes(0, 1)
    values = function.value(np.concatenate([points[:2], np.zeros((4, 41, 400))]), points[2])[0]
    slack = 1e-12 * (1 + np.abs(values))
    forms = [Affine(*parts) for parts in zip(centres, slopes, radii, strict=True)]
    line = enclosing(function)([*forms[:2], 0, 0, 0, 0], forms[2])[0]
    box = enclosing(function)([forms[0].range, forms[1].range, 0, 0, 0, 0], forms[2].range)[0]
    assert np.isfinite(values).mean() > 0.2
    assert not np.any(np.abs(values - line.centre - line.slope * along[:, 0]) > line.radius + slack)
    for bounds in (line.range, box):
        assert not np.any((values < bounds.low - slack) | (values > bounds.high + slack))
    assert np.nanmedian(line.range.width / (np.ptp(values, axis=0) + 1e-12)) < 5


def test_an_affine_form_tightens_with_the_square_of_its_length():
    enclose = enclosing(function_of("cos(a)^2 + sin(a)^2"))
    halves = np.array([1e-2, 1e-3])
    line = enclose([Affine(np.ones(2), halves, 0.0), 0, 0, 0, 0, 0], 0.0)[0]
    box = enclose([Interval(1 - halves, 1 + halves), 0, 0, 0, 0, 0], 0.0)[0]
    assert np.divide(*interval_of(line).width) == pytest.approx(100, rel=0.05)
    assert np.divide(*box.width) == pytest.approx(10, rel=0.05)
