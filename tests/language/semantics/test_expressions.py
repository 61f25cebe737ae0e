import math
import random

import pytest
import sympy
from support.language import assert_only_agreed_operations, evaluate, with_base

from quscp_dsl.core.errors import ModelError
from quscp_dsl.language.model import Largest, Norm

CONTROLS = "control a, b, c[3]\n"
AT = {"a": 0.7, "b": -1.3, "c[0]": 1.0, "c[1]": -2.0, "c[2]": 2.0}


def output(expression):
    model = with_base(f"{CONTROLS}output y = {expression}")
    assert_only_agreed_operations(model)
    return model, model.outputs[0].expressions


@pytest.mark.parametrize(
    ("expression", "expected"),
    [
        ("-2^2", [-4]),
        ("2^3^2", [512]),
        ("2**-1", [0.5]),
        ("8 / 4 / 2 - 1 - 2", [-2]),
        ("1 / 2 * 4", [2]),
        (".5 + 1e-3 + 2.5E+4 + 3.", [25003.501]),
        ("a - -b * +2", [0.7 - 2.6]),
        ("b² + 10⁻¹", [1.69 + 0.1]),
        ("2 * π", [2 * math.pi]),
        ("c[-1] + c[0]", [3]),
        ("c[1:3]", [-2, 2]),
        ("c[:2]", [1, -2]),
        ("c[::-1]", [2, -2, 1]),
        ("(a, c[1:], b)", [0.7, -2, 2, -1.3]),
        ("(c + (1, 1, 1))[1]", [-1]),
        ("2 * c / 4 - 0", [0.5, -1, 1]),
        ("norm(c)^3", [27]),
        ("norm(3, 4)", [5]),
        ("dot(c, (1, 2, 3))", [3]),
        ("cross(c, (0, 0, 1))", [-2, -1, 0]),
        ("cross((a, b), (1, 2))", [2.7]),
        ("sum(c^2)", [9]),
        ("abs(c)", [1, 2, 2]),
        ("max(c)", [2]),
        ("min(c, a, -5)", [-5]),
        ("min(a, inf)", [0.7]),
        ("max(0, b)", [0]),
        ("atan2(0, b)", [math.pi]),
        ("atan2(b, 0)", [-math.pi / 2]),
        ("atan2(1, -1)", [0.75 * math.pi]),
        ("tan(a + pi/2)", [math.tan(0.7 + math.pi / 2)]),
        ("sqrt(b^2)", [1.3]),
        ("(b^2)^0.3", [1.69**0.3]),
        ("sqrt(b^2 * a)", [1.3 * math.sqrt(0.7)]),
        ("(b^2)^(3/2)", [1.3**3]),
        ("a * b / a - b + 3 * a - a - a", [0.7]),
        ("sqrt(a * a * a) * sqrt(a^3) / (2 * a)^2", [0.7 / 4]),
        ("-(a - (b - a)) + 2 * a", [-1.3]),
        ("max(a, -2 * pi * inf)", [0.7]),
        ("sqrt(-b)", [math.sqrt(1.3)]),
        ("2^a * exp(1)", [2**0.7 * math.e]),
        ("(\n a + # first\n b\n)", [-0.6]),
    ],
)
def test_value(expression, expected):
    assert evaluate(*output(expression), AT) == pytest.approx(expected, rel=1e-14)


def test_roots_of_sums_of_squares_become_norms():
    model, expressions = output("(sqrt(a^2 + 4*b^2), (a*a + 9)^0.5, (a^2 + b^2)^1.5, abs(a))")
    a, b = (control.symbols[0] for control in model.controls[:2])
    assert [set(part.args) for part in expressions[:2]] == [{a, 2 * b}, {a, 3}]
    assert {type(part) for part in expressions[:2]} == {Norm}
    assert expressions[2:] == (Norm(a, b) ** 3, Norm(a))


def test_exponents_stay_exact_and_min_is_a_largest():
    model, expressions = output("(a^2.0, a^0.5, a^(3/2), a^-1.5, min(a, b), cos(pi/2))")
    a, b = (control.symbols[0] for control in model.controls[:2])
    assert [part.exp for part in expressions[:4]] == [sympy.Rational(n, 2) for n in (4, 1, 3, -3)]
    assert expressions[4:] == (-Largest(-a, -b), 0)


def test_literals_keep_every_bit():
    _, (value,) = output("0.1234567890123456789")
    assert float(value) == 0.1234567890123456789


def random_expression(draw, depth):
    if depth == 0 or draw.random() < 0.1:
        return draw.choice(["a", "b", "a", "b", "2", "0.3", "pi", "1.5", "1"])
    first, second = (random_expression(draw, depth - 1) for _ in range(2))
    unary = ["sin", "cos", "tan", "atan", "tanh", "exp", "log", "sqrt", "abs", "asin", "acos"]
    return draw.choice(
        [
            f"({first} {draw.choice('+-*/')} {second})",
            f"{first} {draw.choice('+-*/')} {second}",
            f"(-{first})",
            f"({first})**{draw.choice(['2', '2', '0.5', '-1', '(3/2)', '0.3', '4'])}",
            f"{draw.choice(unary)}({first})",
            f"{draw.choice(['min', 'max', 'atan2'])}({first}, {second})",
        ]
    )


def test_random_expressions_agree_with_python():
    draw, compared = random.Random(1), 0
    for _ in range(400):
        text = random_expression(draw, 4)
        try:
            expected = eval(text, {**vars(math), "a": 0.7, "b": -1.3})
            nudged = eval(
                text, {**vars(math), "a": 0.7 + 1e-12, "b": -1.3 + 1e-12, "pi": 3.141592653589}
            )
            model, expressions = output(text)
        except (ValueError, TypeError, ArithmeticError):
            continue
        except ModelError as error:  # what Python takes to complex numbers, or rounds past a pole
            assert any(word in error.reason for word in ("real", "tan has", "zero")), text
            continue
        if not isinstance(expected, complex) and abs(nudged - expected) < 1e-8:
            assert evaluate(model, expressions, AT) == pytest.approx([expected], 1e-9, 1e-7), text
            compared += 1
    assert compared > 250
