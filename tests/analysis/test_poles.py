"""A guess or an iterate that passes through a pole is named, in place of the usual advice."""

import pytest
from support.solving import solve_text

MODEL = """time t from 0 to 1
state x, y
control u
x' = u
y' = {rate}
initial (x, y) = 0
minimize integral((u - 1)^2) + final(y)
{more}
"""


def stopped(rate, more):
    result = solve_text(MODEL.format(rate=rate, more=more), max_iterations=0)
    assert result.status == "limit"
    return result.message


@pytest.mark.parametrize(
    ("rate", "guess", "named"),
    [
        ("1 / (2.03 - x)", "x from 0 to 4", "`2.03 - x` (line 5) changes sign at 51%"),
        ("1 / (2.03 - x)^2", "x = 3", "`2.03 - x` (line 5) changes sign at "),
        ("tan(u)", "u from 0 to 3", "`cos(u)` (line 5) changes sign at 52%"),
    ],
)
def test_a_guess_beyond_a_pole_is_named(rate, guess, named):
    message = stopped(rate, f"guess {guess}")
    assert f"The guess passes through a pole of the model: the divisor {named}" in message
    assert "raise it" not in message


@pytest.mark.parametrize(
    ("rate", "guess"),
    [
        ("1 / (2.03 - x)", "x from 0 to 2"),
        ("log(x + 0.5)", "x from 0 to 4"),  # it changes sign, but divides nothing
        ("1 / (x + if(t < 0.5, -9, 9))", "x from 0 to 4"),  # by a jump, not through zero
    ],
)
def test_a_guess_that_meets_no_pole_gets_the_usual_advice(rate, guess):
    assert stopped(rate, f"guess {guess}").endswith("raise it, and use --resume to go on.")


def test_a_goal_beyond_a_pole_is_named():
    result = solve_text(MODEL.format(rate="1 / (2.03 - x)", more="final x = 3"), max_iterations=5)
    assert result.status != "converged"
    assert "This trajectory passes through a pole of the model" in result.message
    assert "`2.03 - x` (line 5) changes sign at t = " in result.message
